"""A market as one vector: the log spot, a shift of the rate, and each expiry's log forward.

The forwards are known best. The rate shows in the slope of call less put across strikes, and the
spot only in what early exercise is worth. These coordinates keep the three apart.
"""

from typing import NamedTuple

import numpy as np

import jaxheston as jh
from calibration._quotes.black import forwards

SPOT, RATE, FORWARDS = 0, 1, slice(2, None)
# What is believed before any quote: standard deviations of the rate, of the mean yield, and of what
# dividends add to that over a year, since they come in lumps.
RATE_STD, _YIELD_STD, _LUMPS = 0.05, 0.1, 0.01


class Priors(NamedTuple):
    """More rows for a regression of a step, each with a noise of one."""

    matrix: np.ndarray
    target: np.ndarray


class Coordinates(NamedTuple):
    """`origin` has the cash dividends, and the rate that is shifted."""

    maturities: np.ndarray
    origin: jh.Market

    def market(self, z: np.ndarray) -> jh.Market:
        rate, times = self.origin.rate, self.maturities
        if isinstance(rate, jh.Curve):
            rate = jh.Curve(rate.times, rate.zero_rates + z[RATE])
        else:
            rate += float(z[RATE])
        yields, spot = np.zeros_like(times), float(np.exp(z[SPOT]))
        for _ in range(6):  # Yields move the value of cash dividends, but only a little.
            market = jh.Market(spot, rate, jh.Curve(times, yields), self.origin.dividends)
            yields = yields + (np.log(forwards(market, times)) - z[FORWARDS]) / times
        return market

    def of_origin(self) -> np.ndarray:
        return np.log([self.origin.spot, 1, *forwards(self.origin, self.maturities)])

    def likeliest(self, guesses: np.ndarray) -> np.ndarray:
        """The point with these forwards, the origin's rate, and the most even yields."""
        return self.evened(np.log([guesses[0], 1, *guesses]))

    def evened(self, z: np.ndarray) -> np.ndarray:
        """The same point, with the spot that makes the yields most even."""
        z = z.copy()
        for _ in range(2):
            matrix, target = self.priors(z)
            z[SPOT] += np.linalg.lstsq(matrix[:, [SPOT]], target)[0][0]
        return z

    def priors(self, z: np.ndarray) -> Priors:
        times, each = self.maturities, np.eye(len(z))
        # Each row below holds a quantity's derivatives, and then its value.
        rate = np.append(each[RATE], z[RATE])
        slopes = each[SPOT] + times[:, None] * each[RATE] - each[FORWARDS]
        paid = np.column_stack([slopes, times * self.market(z).dividend_yield.zero_rates])
        spans, lumps = np.diff(times, prepend=0)[:, None], np.diff(paid, axis=0, prepend=0)
        mean = paid[-1] / times[-1]
        typical = np.tile(mean, (len(times), 1))
        # Before the first expiry, the yield is likeliest to be that of the next quarter.
        if later := min(int(np.searchsorted(times, times[0] + 0.2)), len(times) - 1):
            typical[0] = (paid[later] - paid[0]) / (times[later] - times[0])
        uneven = (lumps - spans * typical) / (_LUMPS * np.sqrt(spans + 0.01))
        rows = np.vstack([rate / RATE_STD, mean / _YIELD_STD, uneven])
        return Priors(rows[:, :-1], -rows[:, -1])
