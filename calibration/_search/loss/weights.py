"""How much each quote counts."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black
from calibration._search.loss.objective import PerQuote, padded

WEIGHTINGS = ("spread", "price", "vega", "vol")
_LEAST_VEGA = 0.05


def weigh(
    frame: pd.DataFrame, choice: str, black: Black, spot: float
) -> tuple[np.ndarray, list[str]]:
    """What each price error is multiplied by, and warnings about that."""
    if choice == "price":
        return np.ones(len(frame)), []
    if choice in ("vega", "vol"):
        vega = black.vega(black.volatility(frame["price"].to_numpy(float)))
        # Without a floor, the tick size of the far wings would decide the fit.
        return 1 / np.fmax(vega, (_LEAST_VEGA if choice == "vega" else 1e-9) * black.peak_vega), []
    return by_spread(frame, spot)


def log_slope(frame: pd.DataFrame, choice: str, black: Black) -> np.ndarray:
    """The derivative of each weight's logarithm in its own quote, with the spread held."""
    if choice != "vega":
        return np.zeros(len(frame))
    volatility = black.volatility(frame["price"].to_numpy(float))
    vega = black.vega(volatility)
    slope = -black.volga_over_vega(volatility) / np.fmax(vega, 1e-300)
    return np.where(vega > _LEAST_VEGA * black.peak_vega, slope, 0)


def by_spread(frame: pd.DataFrame, spot: float) -> tuple[np.ndarray, list[str]]:
    spread = (frame["ask"] - frame["bid"]).to_numpy(float)
    missing = np.isnan(spread)
    if missing.all():
        return np.ones(len(frame)), ["the quotes have no bid and ask, so all have the same weight"]
    spread = np.maximum(np.where(missing, np.nanmax(spread), abs(spread)), 1e-4 * spot)
    warning = f"{missing.sum()} quotes lack a bid or an ask, and are weighted as the widest spread"
    return 1 / spread, [warning] if missing.any() else []


class VolatilityGaps(NamedTuple):
    """Turns prices into gaps in Black volatility.

    Beyond `low` and `high`, where a price may have no volatility, the gap goes on in a line.
    """

    forwards: jh.Market
    option: jh.Option
    quoted: np.ndarray
    low: np.ndarray
    high: np.ndarray
    vega: np.ndarray

    @staticmethod
    def of(frame: pd.DataFrame, black: Black) -> "VolatilityGaps":
        price = frame["price"].to_numpy(float)
        quoted, least = black.volatility(price), black.least
        low = np.maximum(black.price(quoted / 3), least + (price - least) / 100)
        high = black.price(np.minimum(3 * quoted, (quoted + 20) / 2))
        kind = np.where(padded(black.sign, "edge") > 0, "call", "put")
        stock, cash, maturity, *rest = (
            padded(x, "edge")
            for x in (
                black.stock,
                black.cash,
                black.maturity,
                quoted,
                low,
                high,
                black.vega(quoted),
            )
        )
        return VolatilityGaps(
            jh.Market(stock, 0.0), jh.Option(cash, maturity, kind, "european"), *rest
        )

    def __call__(self, prices: PerQuote) -> PerQuote:
        within = jnp.clip(prices, self.low, self.high)
        gap = jh.implied_vol(within, self.forwards, self.option) - self.quoted
        # A time value lost in the rounding of its price has no volatility.
        return jnp.nan_to_num(gap) + (prices - within) / self.vega
