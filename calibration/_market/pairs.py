"""Puts and calls at the same strike and expiry, near the money."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration._quotes import screening
from calibration._quotes.screening import spread_over

FEWEST = 4
_MOST = 256
# In standard deviations. Beyond, one of the two is too deep in the money to be quoted well.
_REACH = 1.5
_NEAREST = 3


class Pairs(NamedTuple):
    """The pairs, by expiry and strike.

    Attributes:
        legs: The rows of all the puts, and then those of all the calls.
        maturities: Each expiry's, increasing.
        forwards: A first guess at each expiry's forward, which ignores early exercise.
        deviations: Likewise, at the standard deviation of the log spot.
    """

    legs: pd.DataFrame
    maturities: np.ndarray
    forwards: np.ndarray
    deviations: np.ndarray

    @property
    def expiry(self) -> np.ndarray:
        """For each pair, the number of its expiry."""
        return np.searchsorted(self.maturities, self.legs["maturity"][: len(self.legs) // 2])


def call_less_put(values: np.ndarray) -> np.ndarray:
    puts, calls = np.split(np.asarray(values), 2)
    return calls - puts


def find_pairs(
    frame: pd.DataFrame, most_expiries: int = 64, shortest: float = screening.MATURITIES[0]
) -> Pairs | None:
    """`None` if there are too few. Expiries before the `shortest` count only for want of others."""
    if frame["kind"].nunique() < 2:
        return None
    sound = frame[screening.is_sound(frame)].drop_duplicates(["kind", "maturity", "strike"])
    puts, calls = (sound[sound["kind"] == kind].reset_index(drop=True) for kind in ("put", "call"))
    both = puts.merge(calls, on=["maturity", "strike"], suffixes=("_put", "_call"), sort=True)
    for rows in both[screening.within(both["maturity"].to_numpy(), (shortest, np.inf))], both:
        if (
            len(rows) >= FEWEST
            and len((pairs := _near_the_money(rows, most_expiries)).legs) >= 2 * FEWEST
        ):
            return pairs
    return None


def _near_the_money(both: pd.DataFrame, most_expiries: int) -> Pairs:
    maturity, strike, put, call = (
        both[name].to_numpy(float) for name in ("maturity", "strike", "price_put", "price_call")
    )
    maturities = spread_over(np.unique(maturity), most_expiries)
    chosen, forwards, deviations = [], [], []
    for time in maturities:
        rows = np.flatnonzero(maturity == time)
        nearest = rows[np.argsort(abs(call - put)[rows])[:_NEAREST]]
        forwards.append(max(np.median((strike + call - put)[nearest]), strike[nearest].min() / 2))
        # A straddle at the money is worth 0.8 standard deviations.
        deviations.append(np.median((call + put)[nearest]) / (0.8 * forwards[-1]))
        near = abs(np.log(strike[rows] / forwards[-1])) < _REACH * deviations[-1]
        chosen.append(spread_over(np.union1d(rows[near], nearest), _MOST // len(maturities)))
    kept = both.iloc[np.concatenate(chosen)]
    legs = [
        kept[["strike", "maturity"]].assign(
            kind=kind, **{name: kept[f"{name}_{kind}"] for name in ("bid", "ask", "price")}
        )
        for kind in ("put", "call")
    ]
    return Pairs(pd.concat(legs, ignore_index=True), maturities, *np.array([forwards, deviations]))
