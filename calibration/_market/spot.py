"""Which spot to believe: the one that was given, or the one that the pairs imply."""

import math

import numpy as np
import pandas as pd

from calibration._quotes.screening import is_sound

# By this many standard errors the pairs must differ from a given spot, to replace it.
_STRONG = 3.0


def bounds(frame: pd.DataFrame) -> tuple[float, float]:
    """The spots at which the fewest American asks would be below their payoffs.

    That is none of them, but for stale quotes.
    """
    quoted = frame[is_sound(frame) & frame["ask"].notna().to_numpy()]
    strike, ask = quoted[["strike", "ask"]].to_numpy(float).T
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
