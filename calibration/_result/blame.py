"""The likely cause of a poor fit."""

import numpy as np

from calibration._quotes.black import Black
from calibration._search.loss.objective import Evaluation, Objective, influence
from jaxheston._internal import named

_CAUSES = {
    "date": f"the date of the quotes, since errors in time would explain it; check {named('date')}",
    "spot": f"a stale spot; check {named('spot')}",
    "carry": "the carry; check the rate, the dividends and the cost of borrowing",
    "futures": f"an underlying that differs by expiry; pass {named('futures', value='True')}",
    "model": "the model, which is too stiff for this chain",
}
# The share of the squared error that an error in an input must explain.
_TELLING = 0.5


def likely_cause(at: Evaluation, objective: Objective, black: Black, suspect: str | None) -> str:
    """`suspect` is what the pairs contradict: `""` for nothing, and `None` without any pairs."""
    if suspect:
        return _CAUSES[suspect]
    rows = slice(len(black.maturity))
    volatility = black.volatility(np.asarray(at.prices)[rows])
    by_spot = black.delta(volatility) * black.stock
    # With one expiry, an error in time is just another level of volatility.
    has_term = np.ptp(black.maturity) > 0
    suspects = {"date": has_term * black.vega(volatility) * volatility / black.maturity}
    if suspect is None:
        suspects |= {"spot": by_spot, "carry": by_spot * black.maturity}

    errors = np.asarray(at.errors)[rows]
    robust = np.sqrt(influence((errors / at.scale) ** 2, objective.freedom)[0])
    weights = (robust * at.weights[rows])[:, None]
    fitted = weights * np.asarray(at.jacobian)[rows][:, objective.space.free]
    columns = np.column_stack([robust * errors, weights * np.nan_to_num([*suspects.values()]).T])
    # What the model's own parameters can imitate is no evidence.
    left, *slopes = (columns - fitted @ np.linalg.lstsq(fitted, columns)[0]).T
    shares = [(left @ x) ** 2 / ((left @ left) * (x @ x) + 1e-300) for x in slopes]
    return _CAUSES[list(suspects)[int(np.argmax(shares))] if max(shares) > _TELLING else "model"]
