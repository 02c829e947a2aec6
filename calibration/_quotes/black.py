"""Black's formula in NumPy: a rough yardstick for starts, weights and errors.

It treats quotes as European and needs no compilation. `jaxheston.implied_vol` is the exact one.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxheston import Market
from jaxheston._internal import delivered


class Black:
    """Converts between prices and volatilities for the rows of a frame."""

    def __init__(self, frame: pd.DataFrame, market: Market) -> None:
        self.maturity = maturity = frame["maturity"].to_numpy(float)
        if "future" in frame:
            market = dataclasses.replace(market, spot=spots_of(frame, market))
        self.stock, self.cash = delivered(market, frame["strike"].to_numpy(float), maturity, np)
        self.sign = np.where(frame["kind"] == "call", 1, -1)
        self.log_moneyness = np.log(self.stock / self.cash)

    def volatility(self, price: np.ndarray) -> np.ndarray:
        """By bisection between 0.1% and 2000%; NaN outside."""
        low, high = np.full_like(self.cash, 1e-3), np.full_like(self.cash, 20.0)
        fits = (self.price(low) < price) & (price < self.price(high))
        for _ in range(32):
            middle = np.sqrt(low * high)
            low, high = np.where(self.price(middle) < price, (middle, high), (low, middle))
        return np.where(fits, high, np.nan)

    def vega(self, volatility: np.ndarray) -> np.ndarray:
        return self.peak_vega * np.exp(-(self._d1(volatility) ** 2) / 2)

    def volga_over_vega(self, volatility: np.ndarray) -> np.ndarray:
        d1 = self._d1(volatility)
        return d1 * (d1 - volatility * np.sqrt(self.maturity)) / volatility

    def delta(self, volatility: np.ndarray) -> np.ndarray:
        return self.sign * ndtr(self.sign * self._d1(volatility))

    @property
    def least(self) -> np.ndarray:
        """The price at no volatility."""
        return np.maximum(self.sign * (self.stock - self.cash), 0)

    @property
    def most(self) -> np.ndarray:
        """The price at an endless volatility."""
        return np.where(self.sign > 0, self.stock, self.cash)

    @property
    def peak_vega(self) -> np.ndarray:
        return self.stock * np.sqrt(self.maturity / (2 * np.pi))

    def _d1(self, volatility: np.ndarray) -> np.ndarray:
        deviation = volatility * np.sqrt(self.maturity)
        return self.log_moneyness / deviation + deviation / 2

    def price(self, volatility: np.ndarray) -> np.ndarray:
        d1 = self._d1(volatility)
        d2 = d1 - volatility * np.sqrt(self.maturity)
        return self.sign * (self.stock * ndtr(self.sign * d1) - self.cash * ndtr(self.sign * d2))


def spots_of(frame: pd.DataFrame, market: Market) -> np.ndarray:
    """The price of each row's underlying: its `future`, if the frame has those, or the spot."""
    if "future" in frame:
        return frame["future"].to_numpy(float)
    return np.full(len(frame), market.spot, float)


def forwards(market: Market, maturity: np.ndarray) -> np.ndarray:
    return np.divide(*delivered(market, 1.0, maturity, np))
