"""`Fit`: the public face of what a calibration found."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._record import Record, terms_of
from calibration._report.page import Item, Page
from calibration._report.summary import summary
from calibration._result import saved
from calibration._result.risk import Risk, doubts, risk_of
from calibration._risk.book import Book, market_vegas
from calibration._risk.response import Response, response_of
from calibration._search.routes.recipe import Recipe
from jaxheston._internal import enable_x64, read_saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Record, Page):
    """What `calibrate` and `load_fit` return. It prints as a summary.

    Attributes:
        model: The fitted parameters.
        market: The market, with the fitted yield if there is one.
        converged: Whether the optimiser reached a minimum, and any implied market settled.
        rmse: The root mean square price error over the quotes used.
        stderr: The standard error of each parameter; zero for a fixed one.
        dividend_yield_stderr: Likewise for the yield.
        correlation: The correlations of the free parameters' errors.
        frame: The quotes' frame, plus `model_price` (NaN for expired contracts and for a kind
            that was not fitted), `used`, the `reason` if not, and `outlier`.
        warnings: What to know before relying on the fit, with the notes on what was assumed.
        steps: How many steps the optimiser took, over all starts.
        method: The pricing method.
        date: The day of the quotes, if known.
        ticker: The underlying, if known.
        exercise: The style that the quotes were taken to have.
    """

    @functools.cached_property
    def _response(self) -> Response:
        with enable_x64(True):
            return response_of(self)

    def risk(self, book: Book, quantity: Any = 1.0) -> Risk:
        """A book's value, its deltas, and its vega against the quotes of this fit.

        It differentiates through the fit, and fits nothing again. It warns if the fit did not
        converge, or if the quotes leave open something that the book depends on.

        Args:
            book: An `Option`, which may hold arrays; or a JAX function from a model and a market
                to one number.
            quantity: How many of each option are held; negative if sold. Each is on one share.
        """
        with enable_x64(True):
            risk = risk_of(book, quantity, self, self._response)
        for text in risk._warnings:
            warnings.warn(text, jh.AccuracyWarning, stacklevel=2)
        return risk

    def table(self) -> pd.DataFrame:
        """`frame`, with every live contract's model price, implied volatilities and greeks.

        The volatilities, `market_vol` and `model_vol`, are those of `jaxheston.implied_vol`.
        `market_vega` is `Risk.vega` for each contract, and the one to hedge with.
        An `adjusted` contract is valued as if it were standard, since its terms are not known.
        """
        live, terms = self.frame[self.frame["maturity"] >= 0], terms_of(self)
        greeks = terms.greeks(self.model, live).set_axis(live.index)
        table = self.frame.assign(model_price=self.frame["model_price"].fillna(greeks.pop("price")))
        volatilities = {
            name: pd.Series(terms.volatilities(table[column][live.index], live), live.index)
            for name, column in (("market_vol", "price"), ("model_vol", "model_price"))
        }
        with enable_x64(True):
            vegas = market_vegas(terms.option(live), self, self._response)
        for text in doubts(self, self._response):
            warnings.warn(text, jh.AccuracyWarning, stacklevel=2)
        return table.assign(**volatilities).join(greeks.assign(market_vega=vegas[: len(live)]))

    def plot(self) -> "Figure":
        """Market and model smiles by expiry, the residuals, and any forwards and clock."""
        from calibration._report import plot  # Matplotlib is slow to import.

        return plot.draw(self, self.ticker or "A fit")

    def __repr__(self) -> str:
        return f"Fit({self.model!r}, rmse={self.rmse:.4g}, converged={self.converged})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the fit as JSON. An interruption leaves any earlier file as it was."""
        saved.write_json(saved.to_json(self), path)

    def _summary(self) -> Iterator[Item]:
        return summary(self, self.ticker or "A fit")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names no private class."""
        state = {name: x for name, x in vars(self).items() if name != "_response"}
        recipe = self._recipe and self._recipe._asdict()
        return state | {"_implied": tuple(map(tuple, self._implied)), "_recipe": recipe}

    def __setstate__(self, state: dict[str, Any]) -> None:
        implied, recipe = state.get("_implied", ()), state.get("_recipe")
        vars(self).update(state, _implied=tuple(Estimate(*x) for x in implied))
        vars(self).update(_recipe=recipe and Recipe(**recipe))


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Opens a fit that this release or an earlier one saved."""
    fields, pricing_error = read_saved(path, saved.from_json)
    fit = Fit(**fields)
    vars(fit)["pricing_error"] = pricing_error
    return fit
