"""Whether a chain that is fitted as one stock's looks like options on several futures."""

import numpy as np

from calibration._market.implied import Implied
from calibration._market.pairs import call_less_put
from calibration._quotes.black import forwards

# No stock's forward rises faster, unless rates are higher still. The noise is a share of it.
_HIGH_RATE, _NOISE = 0.07, 0.01
_TICK = 2e-4


def why_futures(implied: Implied, rate: float | None) -> str | None:
    """The evidence, in words."""
    times, errors = implied.pairs.maturities, implied.forward_errors
    found = forwards(implied.market, times)
    rise, later = np.log(found / found[:, None]), times > times[:, None]
    noise = _NOISE + 3 * np.hypot(errors, errors[:, None])
    # The pairs' own rate counts only at its least, since such a rise inflates it.
    interest = max(_HIGH_RATE, rate or 0, implied.rate - 2 * implied.rate_error)
    if np.any(later & (rise > interest * (times - times[:, None]) + noise)):
        return "the forward rises by more than the interest, as no stock's does"
    if np.any(abs(rise) > noise) and _fits_a_line_better(implied):
        return "the puts and calls show little of the early exercise that one stock's would"
    return None


def _fits_a_line_better(implied: Implied) -> bool:
    """On futures, call less put is all but linear in the strike. On a stock, its carry bends it."""
    pairs, count = implied.pairs, len(implied.errors)
    strike, maturity = pairs.legs[["strike", "maturity"]].to_numpy(float)[:count].T
    basis = np.column_stack([np.eye(len(pairs.maturities))[pairs.expiry], strike * maturity])
    level = call_less_put(pairs.legs["price"].to_numpy(float)) + strike
    left = np.mean(abs(level - basis @ np.linalg.lstsq(basis, level)[0]))
    is_clear = np.mean(abs(implied.errors)) > 2 * left + _TICK * implied.market.spot
    return bool(is_clear and count >= 3 * basis.shape[1])
