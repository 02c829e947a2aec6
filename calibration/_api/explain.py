"""`explain`."""

from typing import Any

import pandas as pd

import jaxheston as jh
from calibration._quotes.book import Book
from calibration._readers import is_on
from calibration._result.fit import Fit, warn_of
from calibration._risk.stages import changes_of
from jaxheston._internal import enable_x64


def explain(book: Book | jh.Option, before: Fit, after: Fit, quantity: Any = 1.0) -> pd.DataFrame:
    """Why each position's value changed from one day's fit to a later one's.

    The book is repriced in stages, and each column is what one stage adds.

    Args:
        book: A `Book`; or an `Option`, with its maturities as on the day of `before`.
        before: The earlier fit.
        after: The later one.
        quantity: As in `Fit.risk`.

    Returns:
        A row for each option, and a last one for any stock, with its terms and these columns:

            - `time`: the model, the market and the option roll forward.
            - `spot`: the spot moves.
            - `carry`: the rate, the yield and the dividends become the later fit's.
            - `volatility`: the model does.
            - `residual`: what is left of the total.
            - `total`: the change in the mid if it is quoted on both days, else in the model price.
    """
    for name, fit in ("before", before), ("after", after):
        if not isinstance(fit, Fit):
            raise ValueError(f"{name} must be a Fit, as from load_fit, but is {fit!r:.80}")
    if before.ticker and after.ticker and not is_on(before.ticker, after.ticker):
        raise ValueError(f"before is a fit to {before.ticker}, but after is to {after.ticker}")
    if before.exercise != after.exercise:
        raise ValueError(
            f"before is a fit to {before.exercise} quotes, but after to {after.exercise}"
        )
    if (before.futures is None) != (after.futures is None):
        raise ValueError("only one of the two fits is to futures")
    with enable_x64(True):
        table, texts = changes_of(book, quantity, before, after)
    warn_of(texts)
    return table
