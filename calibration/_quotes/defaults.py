"""Which quotes to fit, where the user has not said and the usual choice would leave too few."""

import math

import numpy as np
import pandas as pd

from calibration._quotes.screening import MATURITIES, MONEYNESS, Range, is_sound, within
from jaxheston._internal import named

_FEWEST_STRIKES = 3
# Each function returns its choice, and a note if that is not the usual one.


def kinds(frame: pd.DataFrame, has_rate: bool) -> tuple[tuple[str, ...], list[str]]:
    if not has_rate:
        return ("put", "call"), []
    if (frame["kind"] == "put").any():
        return ("put",), []
    return ("call",), ["The source has no puts, so its calls were fitted."]


def maturities(frame: pd.DataFrame) -> tuple[Range, list[str]]:
    if within(frame["maturity"].to_numpy(float)[is_sound(frame)], MATURITIES).any():
        return MATURITIES, []
    note = (
        "Nothing has seven days to run, so the shorter expiries were fitted, as with "
        f"{named('maturities', '0:')}. For those, the hour matters: see {named('time')}."
    )
    return (0.0, math.inf), [note]


def moneyness(frame: pd.DataFrame, spots: np.ndarray) -> tuple[Range, list[str]]:
    """A penny stock's strikes are far apart for its price."""
    ratios = np.unique((frame["strike"].to_numpy(float) / spots)[is_sound(frame) & (spots > 0)])
    inside = within(ratios, MONEYNESS).sum()
    nearest = ratios[np.argsort(abs(np.log(ratios)))[: _FEWEST_STRIKES + 1]]
    # With no strike at all in the range, the spot is more likely wrong.
    if not 0 < inside < min(_FEWEST_STRIKES, len(ratios)):
        return MONEYNESS, []
    low, high = min(nearest.min(), MONEYNESS[0]), max(nearest.max(), MONEYNESS[1])
    note = (
        f"Too few strikes lie within half of the spot, so those from {low:.2f} to {high:.2f} times "
        f"it were fitted; {named('moneyness')} sets the range."
    )
    return (low, high), [note]
