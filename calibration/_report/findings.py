"""What a fit found, as plain data, and the figures that follow from it."""

import datetime
from typing import NamedTuple

import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._quotes.black import Black
from calibration._quotes.quotes import Exercise
from calibration._quotes.terms import Terms
from calibration._search.routes.recipe import Recipe
from jaxheston._door import Method, Model


class Findings(NamedTuple):
    """The fields that `Fit` documents, and more.

    Attributes:
        implied: What the pairs of puts and calls say of the market.
        notes: Those of the warnings that only say what was assumed.
        recipe: `None` if an earlier release made the fit.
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
    exercise: Exercise
    implied: tuple[Estimate, ...]
    notes: tuple[str, ...]
    recipe: Recipe | None = None

    @property
    def used(self) -> pd.DataFrame:
        return self.frame[self.frame["used"]]

    @property
    def terms(self) -> Terms:
        return Terms(self.market, self.method, self.exercise)

    @property
    def terms_as_fitted(self) -> Terms:
        """These share the program that the fit compiled."""
        length = max(int((self.frame["reason"] != "other kind").sum()), 2)
        return self.terms._replace(length=length, errors_follow=True)

    @property
    def inside_spread(self) -> float:
        return float(is_inside(self.used).mean())

    @property
    def inside_out_of_the_money(self) -> float:
        """These are the quotes that trade, and have the tightest spreads."""
        used = self.used
        is_out = (used["strike"] >= self.market.spot) == (used["kind"] == "call")
        return float(is_inside(used[is_out]).mean())

    @property
    def by_expiry(self) -> pd.DataFrame:
        used, black = self.used, Black(self.used, self.market)
        model, market = (black.volatility(used[x].to_numpy()) for x in ("model_price", "price"))
        errors = pd.DataFrame(
            {
                "squared": (used["model_price"] - used["price"]) ** 2,
                "inside": is_inside(used),
                "vol": 100 * abs(model - market),
            }
        ).groupby(used["maturity"])
        return pd.DataFrame(
            {
                "quotes": errors.size(),
                "rmse": errors["squared"].mean() ** 0.5,
                "inside_spread": errors["inside"].mean(),
                "vol_error": errors["vol"].median(),
            }
        )


def is_inside(frame: pd.DataFrame) -> pd.Series:
    """One where the model price is inside bid and ask, zero outside, and NaN without them."""
    inside = frame["model_price"].between(frame["bid"], frame["ask"]).astype(float)
    return inside.where(frame["bid"].notna() & frame["ask"].notna())
