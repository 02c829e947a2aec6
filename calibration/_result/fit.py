"""`Fit`: the public face of what a calibration found."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._quotes.black import spots_of
from calibration._quotes.book import Book
from calibration._record import Record, terms_of
from calibration._report.page import Item, Page
from calibration._report.summary import summary
from calibration._result import saved
from calibration._result.risk import Risk, doubts, risk_of
from calibration._risk.function import Function
from calibration._risk.greeks import Nearby
from calibration._risk.positions import positions_of
from calibration._risk.response import Response, response_of
from calibration._risk.scenarios import scenarios_of
from calibration._search.routes.recipe import Recipe
from jaxheston._internal import enable_x64, in_parallel, read_saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Record, Page):
    """What `calibrate` and `load_fit` return. It prints as a summary.

    Attributes:
        model: The fitted parameters.
        market: The market, with the fitted yield if there is one. For futures its spot is the
            first, and its yield is the rate.
        converged: Whether the optimiser reached a minimum, and any implied market settled.
        rmse: The root mean square price error over the quotes used.
        stderr: The standard error of each parameter; zero for a fixed one.
        dividend_yield_stderr: Likewise for the yield.
        correlation: The correlations of the free parameters' errors.
        frame: The quotes' frame, plus `model_price` (NaN for expired contracts and for a kind
            that was not fitted), `used`, the `reason` if not, and `outlier`. With `futures`,
            it has each row's `future` too.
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

    def risk(self, book: Book | jh.Option | Function, quantity: Any = 1.0) -> Risk:
        """A book's value, its greeks, and its vega against the quotes of this fit.

        It differentiates through the fit, and fits nothing again. It warns if the fit did not
        converge, or if the quotes leave open something that the book depends on.

        Args:
            book: A `Book`; an `Option`, which may hold arrays; or a JAX function from a model and
                a market to one number.
            quantity: How many of each option are held; negative if sold. Each is on one share. A
                `Book` has quantities of its own, which this multiplies.
        """
        with enable_x64(True):
            risk = risk_of(book, quantity, self, self._response)
        warn_of(risk._warnings)
        return risk

    def scenarios(
        self,
        book: Book | jh.Option | Function,
        quantity: Any = 1.0,
        spot: Any = (0,),
        volatility: Any = (0,),
        days: Any = (0,),
    ) -> pd.DataFrame:
        """A row for each combination of the moves, with the book's `value` and its `change`.

        Args:
            book: As in `risk`, like `quantity`.
            spot: Relative moves, with the model held: `-0.1` is a fall of 10%.
            volatility: Added to every used quote's implied volatility, after which the model is
                fitted again: `0.05` is five points.
            days: Calendar days from now, by `jaxheston.rolled`. What has expired by then is worth
                its payoff at that row's spot, and dividends that were paid do not count.
        """
        moves = {"spot": spot, "volatility": volatility, "days": days}
        with enable_x64(True):
            table, texts = scenarios_of(book, quantity, self, lambda: self._response, **moves)
        warn_of(texts)
        return table

    def table(self) -> pd.DataFrame:
        """`frame`, with every live contract's model price, implied volatilities and greeks.

        The volatilities, `market_vol` and `model_vol`, are those of `jaxheston.implied_vol`.
        `market_vega` is `Risk.vega` for each contract, and the one to hedge with.
        An `adjusted` contract is valued as if it were standard, since its terms are not known.
        """
        live = self.frame[(self.frame["maturity"] >= 0) & (spots_of(self.frame, self.market) > 0)]
        terms = terms_of(self)

        def market_vegas() -> Any:
            held = positions_of(terms.option(live), 1, self)
            return Nearby(held, self, self._response).along(self._response.by_volatility)

        # Each compiles a program of its own.
        tasks: list[Callable[[], Any]] = [
            lambda: terms.greeks(self.model, live).set_axis(live.index),
            lambda: (terms.volatilities(live["price"], live), market_vegas()[: len(live)]),
        ]
        with enable_x64(True):
            greeks, (market_vol, vegas) = in_parallel(lambda i: tasks[i](), len(tasks))
        if self.futures is not None:  # As in `Risk`, they are held still.
            greeks = greeks.assign(rho=greeks["rho"] + greeks["dividend_rho"], dividend_rho=0.0)
        table = self.frame.assign(model_price=self.frame["model_price"].fillna(greeks.pop("price")))
        model_vol = terms.volatilities(table["model_price"][live.index], live)
        volatilities = pd.DataFrame({"market_vol": market_vol, "model_vol": model_vol}, live.index)
        warn_of(doubts(self, self._response))
        return table.join(volatilities).join(greeks.assign(market_vega=vegas))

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


def warn_of(texts: Iterable[str]) -> None:
    """As from the caller of a public function."""
    for text in texts:
        warnings.warn(text, jh.AccuracyWarning, stacklevel=3)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Opens a fit that this release or an earlier one saved."""
    fields, pricing_error = read_saved(path, saved.from_json)
    fit = Fit(**fields)
    vars(fit)["pricing_error"] = pricing_error
    return fit
