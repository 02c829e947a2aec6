"""Each used quote at its own implied volatility, with early exercise and dividends."""

import functools

import numpy as np
import pandas as pd

from calibration._quotes.black import Black
from calibration._quotes.terms import Terms
from jaxheston._internal import rough_flat_prices

# In the logarithm of the volatility: the longest step of Newton's method.
_LONGEST = 0.2


class OwnVolatility:
    """To about 1% of the vega, at a fraction of the cost of `implied_vol`.

    Attributes:
        volatility: NaN for a quote that has none. Its `vega` is zero.
    """

    def __init__(self, frame: pd.DataFrame, terms: Terms, guess: np.ndarray) -> None:
        self._frame, self._terms = frame, terms._replace(length=1)
        quoted, volatility = frame["price"].to_numpy(float), guess
        for _ in range(2):
            price, vega = self._priced(volatility)
            step = (quoted - price) / (vega * volatility + 1e-12)
            volatility = volatility * np.exp(np.clip(step, -_LONGEST, _LONGEST))
        self.volatility, self.vega = np.where(abs(step) < _LONGEST, volatility, np.nan), vega

    def rise(self, volatility: np.ndarray) -> np.ndarray:
        """Of each price, at these volatilities in place of its own."""
        return self._priced(volatility)[0] - self._unmoved

    @functools.cached_property
    def _unmoved(self) -> np.ndarray:
        return self._priced(self.volatility)[0]

    def _priced(self, volatility: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prices and their vegas."""
        known, market = np.isfinite(volatility), self._terms.market
        if not self._terms.has_grid:
            black = Black(self._frame, market)
            return black.price(volatility), np.nan_to_num(black.vega(volatility))
        # Those with no volatility count as expired, which keeps the program's shape.
        frame = self._frame.assign(maturity=self._frame["maturity"] * known)
        terms = self._terms.on(frame)
        stand_in = np.nan_to_num(volatility, nan=1)
        price, vega = rough_flat_prices(stand_in, terms.market, terms.option(frame))
        return np.where(known, price, np.nan), np.where(known, vega, 0)
