"""The record of a fit, and the figures that follow from it. `Fit` adds reports and risk to it."""

import dataclasses
import datetime
import functools

import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._quotes.black import Black, spots_of
from calibration._quotes.quotes import Exercise, is_inside
from calibration._quotes.screening import OTHER_KIND
from calibration._quotes.terms import Terms
from calibration._search.routes.recipe import Recipe
from jaxheston._internal import Method, Model


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """`Fit` documents the public fields. The rest are for this package alone.

    Attributes:
        _implied: What the pairs of puts and calls say of the market.
        _notes: Those of the warnings that only say what was assumed.
        _recipe: `None` if an earlier release made the fit.
    """

    model: Model
    market: jh.Market
    converged: bool
    rmse: float
    stderr: Model
    dividend_yield_stderr: float
    correlation: pd.DataFrame
    frame: pd.DataFrame
    warnings: tuple[str, ...]
    steps: int
    method: Method
    date: datetime.date | None
    ticker: str | None
    exercise: Exercise = "american"
    _implied: tuple[Estimate, ...] = ()
    _notes: tuple[str, ...] = ()
    _recipe: Recipe | None = None

    @property
    def inside_spread(self) -> float:
        """The share of the quotes used whose model price is inside bid and ask, or NaN."""
        return float(is_inside(rows_used(self)).mean())

    @property
    def by_expiry(self) -> pd.DataFrame:
        """By maturity: `quotes`, `rmse`, `inside_spread` and `vol_error`.

        The last is the median gap between the model's and the market's Black volatility, in
        percentage points.
        """
        black = Black(used := rows_used(self), self.market)
        model, market = (black.volatility(used[x].to_numpy()) for x in ("model_price", "price"))
        groups = used.assign(
            squared=(used["model_price"] - used["price"]) ** 2,
            inside=is_inside(used),
            vol=100 * abs(model - market),
        ).groupby("maturity")
        return groups.agg(
            quotes=("squared", "size"),
            rmse=("squared", lambda x: x.mean() ** 0.5),
            inside_spread=("inside", "mean"),
            vol_error=("vol", "median"),
        )

    @property
    def futures(self) -> pd.Series | None:
        """The price of each expiry's future, by maturity. `None` unless it is a fit to futures."""
        if "future" not in self.frame:
            return None
        return self.frame.groupby("maturity")["future"].first().dropna()

    @functools.cached_property
    def pricing_error(self) -> float:
        """The largest error that `jaxheston.price_with_error` estimates for a quote used.

        It is computed on first use. For `Fourier` it is zero, and for the paper's method it adds
        the gap from `PDE()`.
        """
        terms = terms_as_fitted(self)
        return float(terms.errors(self.model, rows_used(self)).max()) if terms.has_grid else 0.0


def rows_used(fit: Record) -> pd.DataFrame:
    return fit.frame[fit.frame["used"]]


def terms_of(fit: Record) -> Terms:
    return Terms(fit.market, fit.method, fit.exercise)


def terms_as_fitted(fit: Record) -> Terms:
    """These share the program that the fit compiled."""
    length = max(int((fit.frame["reason"] != OTHER_KIND).sum()), 2)
    return terms_of(fit)._replace(length=length, errors_follow=True)


def inside_out_of_the_money(fit: Record) -> float:
    """These are the quotes that trade, and have the tightest spreads."""
    used = rows_used(fit)
    is_above = used["strike"] >= spots_of(used, fit.market)
    return float(is_inside(used[is_above == (used["kind"] == "call")]).mean())
