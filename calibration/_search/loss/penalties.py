"""Light penalties that keep the extensions identified. `docs/models.md` lists them."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from calibration._search.loss.objective import Penalty
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import Space
from jaxheston._internal import Key

# Errors of a model are far from independent, so a chain counts as no more quotes than this number,
# or than this share of its own.
_MOST_QUOTES, _MOST_SHARE = 200, 0.1
_TYPICAL_VARIANCE = 0.09
# A sum of parameters by their weights, its expected value, and its standard deviation.
_Row = tuple[dict[str, float], float, float]


def typical_jumps(family: Family, variance: float) -> dict[str, float]:
    """A rare crash, and for more kinds a fall and a rise that go with the stock's variance.

    From frequent small jumps alone, a search finds a worse minimum.
    """
    size = min(math.sqrt(variance), 1)
    kinds = [(0.1, -0.3, 0.2), (0.3, -0.4 * size, 0.2 * size), (0.3, 0.3 * size, 0.15 * size)]
    values = np.ravel(np.transpose(kinds[: len(family.kinds) or 1]))[: len(family.jump_names)]
    return dict(zip(family.jump_names, values.tolist(), strict=True))


def penalty(family: Family, space: Space, maturities: np.ndarray) -> Penalty | None:
    priors = list(_priors(family, maturities.max()))
    if not priors:
        return None
    rows = [
        np.array([*(weights.get(name, 0.0) for name in space.names), centre]) / std
        for weights, centre, std in priors
    ]
    scaled = np.array(rows) / math.sqrt(counted(len(maturities)))
    return Penalty(scaled[:, :-1], scaled[:, -1])


def counted(quotes: int) -> float:
    """As how many independent ones they weigh against a prior."""
    return min(quotes, max(_MOST_QUOTES, _MOST_SHARE * quotes))


def _priors(family: Family, longest: float) -> Iterator[_Row]:
    """Positive parameters enter by their logarithms."""
    for name, typical in typical_jumps(family, _TYPICAL_VARIANCE).items():
        pieces = list(family.by_element({name: 0}))
        mean = dict.fromkeys(pieces, 1 / len(pieces))
        if Key.of(name).field == "jump_mean":
            yield mean, typical, 1.0
        else:
            yield mean, math.log(typical), 3.0 if Key.of(name).field == "jump_rate" else 2.0
        yield from (({x: -1.0, y: 1.0}, 0.0, 1.0) for x, y in itertools.pairwise(pieces))
    if family.times:
        # With sigma, it would run off along a valley, in which the smile hardly changes.
        yield {"kappa": 1}, math.log(2), 0.4
    if family.clock is not None:
        spans = np.diff([0, *family.clock, longest])
        names = [Key("speed", piece=i).name for i in range(len(spans))]
        # A clock that is faster throughout is the same as larger parameters.
        yield dict(zip(names, spans / longest, strict=True)), 0.0, 0.01
        # A slope in its speed is much the same as a gap between these two.
        yield {"v0": 1, "theta": -1}, 0.0, 0.7
        for name, span in zip(names, spans, strict=True):
            yield {name: 1}, 0.0, float(np.clip(0.1 / math.sqrt(span), 0.2, 1.0))
    for i in range(0 if family.breakpoints is None else len(family.breakpoints)):
        for name, std in ("sigma", 0.7), ("rho", 0.4):
            yield {Key(name, piece=i + 1).name: 1, Key(name, piece=i).name: -1}, 0.0, std
