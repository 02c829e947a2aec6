"""Prices the rows of a frame with the solver, in float64."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.quotes import Exercise
from jaxheston._internal import (
    Method,
    Model,
    compiled_prices,
    enable_x64,
    in_background,
    prepare,
    prices_and_errors,
    tolerance_of,
)


class Terms(NamedTuple):
    """All that prices depend on, but for the model and the rows.

    Attributes:
        length: Shorter frames are padded to it, so that they all share one compiled program.
        errors_follow: Whether `errors` may be asked for too. One program then serves both.
    """

    market: jh.Market
    method: Method
    exercise: Exercise
    length: int = 2
    errors_follow: bool = False

    @property
    def has_grid(self) -> bool:
        """Without one, prices are European, exact and quick."""
        return isinstance(self.method, jh.PDE)

    def option(self, frame: pd.DataFrame) -> jh.Option:
        """The padding has expired, so no solve is made for it."""
        extra = 0, max(self.length - len(frame), 0)
        return jh.Option(
            np.pad(frame["strike"].to_numpy(float), extra, "edge"),
            np.pad(frame["maturity"].to_numpy(float), extra),
            np.pad(np.where(frame["kind"] == "call", "call", "put"), extra, "edge"),
            self.exercise,
        )

    def prices(self, model: Model, frame: pd.DataFrame) -> np.ndarray:
        return self.on(frame).prices_of(model, self.option(frame))[: len(frame)]

    def prices_of(self, model: Model, option: jh.Option) -> np.ndarray:
        """With no check of their error: a fit measures its own at the end."""
        with enable_x64(True):
            return np.array(self._compiled(model, option)())

    def errors(self, model: Model, frame: pd.DataFrame) -> np.ndarray:
        """The estimate for each of `prices`. The paper's method has none, but errs far more."""
        terms = self if type(self.method) is jh.PDE else self._replace(method=jh.PDE())
        prices, errors = terms.on(frame).with_errors(model, self.option(frame))[:, : len(frame)]
        return errors if terms is self else errors + abs(self.prices(model, frame) - prices)

    def with_errors(self, model: Model, option: jh.Option) -> np.ndarray:
        with enable_x64(True):
            return np.array(prices_and_errors(self._prepared(model, option)))

    def on(self, frame: pd.DataFrame) -> "Terms":
        """With a spot for each of `option(frame)`, if the rows are on futures."""
        if "future" not in frame:
            return self
        extra = 0, max(self.length - len(frame), 0)
        return self.with_market(spot=np.pad(frame["future"].to_numpy(float), extra, "edge"))

    def _compiled(self, model: Model, option: jh.Option) -> Callable[[], Any]:
        return compiled_prices(self._prepared(model, option), self.errors_follow)

    def _prepared(self, model: Model, option: jh.Option) -> Any:
        market = self.market
        if market.dividends is not None and not isinstance(market.dividend_yield, jh.Curve):
            # Here a curve costs nothing, and lets the market that pairs imply share the program.
            flat = jh.Curve([1.0], [market.dividend_yield])
            market = dataclasses.replace(market, dividend_yield=flat)
        return prepare(model, market, option, self.method)

    def check(self, model: Model, frame: pd.DataFrame) -> None:
        """Raises if the method cannot price these, before anything is compiled."""
        prepare(model, self.market, self.option(frame), self.method)

    def greeks(self, model: Model, frame: pd.DataFrame) -> pd.DataFrame:
        with (
            enable_x64(True),
            warnings.catch_warnings(action="ignore", category=jh.AccuracyWarning),
        ):
            greeks = jh.greeks(model, self.on(frame).market, self.option(frame), self.method)
        return greeks.table()[: len(frame)]

    def volatilities(self, prices: pd.Series, frame: pd.DataFrame) -> np.ndarray:
        option = self.option(frame)
        quotes = np.resize(prices.to_numpy(float), len(option.strike))
        method = jh.PDE(tolerance=tolerance_of(self.method))
        with enable_x64(True):
            return np.array(jh.implied_vol(quotes, self.on(frame).market, option, method))[
                : len(frame)
            ]

    def compile_ahead(self, model: Model, frame: pd.DataFrame) -> None:
        """Starts on the program for `prices`. A failure will recur in use."""
        option = self.option(frame)
        in_background(lambda: self._compiled(model, option))

    def with_market(self, **changes: Any) -> "Terms":
        return self._replace(market=dataclasses.replace(self.market, **changes))


def method_for(method: Method, exercise: Exercise, market: jh.Market) -> Method:
    """Fourier wherever it applies, since it is both exact and quick."""
    if exercise == "european" and market.dividends is None:
        return jh.Fourier()
    if not isinstance(method, jh.PDE):
        raise ValueError(
            "method must be a PDE for American quotes or cash dividends, such as "
            f"jaxheston.PDE.fast(), but is {method!r}"
        )
    return method
