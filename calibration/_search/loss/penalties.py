"""Light penalties that keep the extensions identified. `docs/models.md` lists them."""

import math
from collections.abc import Iterator

import numpy as np

from calibration._search.loss.objective import Penalty
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import Space

# Rare and large. From frequent small jumps, a search finds a worse minimum.
TYPICAL_JUMPS = {"jump_rate": 0.1, "jump_mean": -0.3, "jump_std": 0.2}
# Errors of a model are far from independent, so no chain counts as more quotes than this.
_MOST_QUOTES = 200
# A sum of parameters by their weights, its expected value, and its standard deviation.
Belief = tuple[dict[str, float], float, float]


def penalty(family: Family, space: Space, maturities: np.ndarray) -> Penalty | None:
    beliefs = list(_beliefs(family, maturities.max()))
    if not beliefs:
        return None
    rows = [
        np.array([*(weights.get(name, 0.0) for name in space.names), centre]) / doubt
        for weights, centre, doubt in beliefs
    ]
    scaled = np.array(rows) / math.sqrt(min(len(maturities), _MOST_QUOTES))
    return Penalty(scaled[:, :-1], scaled[:, -1])


def _beliefs(family: Family, longest: float) -> Iterator[Belief]:
    """Positive parameters enter by their logarithms."""
    if family.jumps:
        yield {"jump_rate": 1}, math.log(TYPICAL_JUMPS["jump_rate"]), 3.0
        yield {"jump_mean": 1}, TYPICAL_JUMPS["jump_mean"], 1.0
        yield {"jump_std": 1}, math.log(TYPICAL_JUMPS["jump_std"]), 2.0
    if family.times:
        # With sigma, it would run off along a valley, in which the smile hardly changes.
        yield {"kappa": 1}, math.log(2), 0.4
    if family.clock is not None:
        spans = np.diff([0, *family.clock, longest])
        names = [f"speed[{i}]" for i in range(len(spans))]
        # A clock that is faster throughout is the same as larger parameters.
        yield dict(zip(names, spans / longest, strict=True)), 0.0, 0.01
        # A slope in its speed is much the same as a gap between these two.
        yield {"v0": 1, "theta": -1}, 0.0, 0.7
        for name, span in zip(names, spans, strict=True):
            yield {name: 1}, 0.0, float(np.clip(0.1 / math.sqrt(span), 0.2, 1.0))
    for i in range(0 if family.steps is None else len(family.steps)):
        for name, doubt in ("sigma", 0.7), ("rho", 0.4):
            yield {f"{name}[{i + 1}]": 1, f"{name}[{i}]": -1}, 0.0, doubt
