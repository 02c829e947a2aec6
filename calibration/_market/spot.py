"""Which spot to believe: the one that was given, or the one that the pairs imply."""

import math

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.screening import is_sound

# By this many standard errors the pairs must differ from a given spot, to replace it.
_STRONG = 3.0
# Dividends are taken to be quarterly. A yield beyond this is the cost of borrowing.
_QUARTER, _MOST_PAID = 0.25, 0.06


def bounds(frame: pd.DataFrame, side: str = "ask") -> tuple[float, float]:
    """The spots at which the fewest American asks, or prices, would be below their payoffs.

    That is none of them, but for stale quotes.
    """
    quoted = frame[is_sound(frame) & frame[side].notna().to_numpy()]
    strike, ask = quoted[["strike", side]].to_numpy(float).T
    is_call = (quoted["kind"] == "call").to_numpy()
    edges = np.concatenate([[0.0], np.where(is_call, strike + ask, strike - ask), [math.inf]])
    order = np.argsort(edges, kind="stable")
    # Going up past an edge breaks a call's bound, or mends a put's.
    broken = np.cumsum(np.pad(np.where(is_call, 1, -1), 1)[order])[:-1]
    best = np.flatnonzero(broken == broken.min())
    return float(edges[order][best[0]]), float(edges[order][best[-1] + 1])


def choose(
    given: float | None, allowed: tuple[float, float], implied: float, error: float
) -> float:
    low, high = allowed
    if given is not None and low <= given <= high:
        is_ruled_out = not low * math.exp(-error) <= implied <= high * math.exp(error)
        if is_ruled_out or abs(math.log(given / implied)) < _STRONG * error:
            return given
    return min(max(implied, low), high)


def without_lump(
    found: float, error: float, evened: float, by_mids: tuple[float, float]
) -> tuple[float, float]:
    """The spot and its error, where the pairs ask for a burst of yield before the first expiry.

    A yield mimics the early exercise of calls before a cash dividend only by a spot far too high.
    If the burst were real, calls deep in the money would trade at their payoff at that spot.
    """
    low, high = by_mids
    if found <= evened or abs(math.log(high / found)) < _STRONG * error + 5e-4:
        return found, error
    taken = min(max(evened, low), found)
    return taken, max(error, math.log(found / taken) / 2)


def hidden_dividend(income: jh.Curve) -> float:
    """As a share of the spot, the error from a dividend that may precede the first expiry."""
    times, paid = np.append(0, income.times), np.append(0, income.times * income.zero_rates)
    # The later yields show its size, since it may itself have left no trace.
    since = 1 if times[-1] - times[1] > _QUARTER else 0
    spans = times - times[since]
    long = spans >= min(0.6 * _QUARTER, spans[-1])
    size = _QUARTER * np.clip(np.max((paid - paid[since])[long] / spans[long]), 0, _MOST_PAID)
    return float(size * math.sqrt(min(2 * times[1] / _QUARTER, 1)))
