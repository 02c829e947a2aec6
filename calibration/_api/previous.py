"""The earlier fit that a day's fit starts from."""

import datetime
import os
from typing import Any, NamedTuple

import jaxheston as jh
from calibration._quotes.quotes import DAYS_PER_YEAR, Quotes
from calibration._readers import is_on
from calibration._result.fit import Fit, load_fit
from calibration._search.routes.steady import Misfit
from jaxheston._internal import Model, named


class Previous(NamedTuple):
    """All of it that matters."""

    model: Model
    date: datetime.date | None
    ticker: str | None
    has_futures: bool
    misfit: Misfit

    def rolled_to(self, quotes: Quotes, futures: bool) -> tuple[Model, int, Misfit]:
        """Its model on their date, the days between, and how well it fitted its own quotes."""
        if self.ticker and quotes.ticker and not is_on(quotes.ticker, self.ticker):
            raise ValueError(
                f"the previous fit is to {self.ticker}, but the quotes are on {quotes.ticker}"
            )
        if self.has_futures and not futures:
            raise ValueError(
                f"the previous fit is to futures; pass {named('futures', value='True')}"
            )
        if self.date is None or quotes.date is None:
            lacking = "the quotes have" if self.date else "the previous fit has"
            raise ValueError(
                f"{named('previous')} needs both dates, but {lacking} none; read each chain with "
                f"{named('date')}"
            )
        if (days := (quotes.date - self.date).days) < 0:
            raise ValueError(
                f"the previous fit is of {self.date}, which is after the quotes' {quotes.date}"
            )
        return jh.rolled(self.model, days / DAYS_PER_YEAR), days, self.misfit


def as_previous(given: Any) -> Previous | None:
    if isinstance(given, str | os.PathLike):
        given = load_fit(given)
    if isinstance(given, Fit):
        misfit = Misfit(1 - given.inside_spread, given.rmse)
        return Previous(given.model, given.date, given.ticker, given.futures is not None, misfit)
    if not isinstance(given, Previous | None):
        raise ValueError(f"previous must be a Fit or its file, but is {given!r:.80}")
    return given
