"""What a number may be, and how a fit looks for it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    """What a field allows: in words, as a test that NaN fails, and by a harmless example."""

    allowed: str
    holds: Callable[[Any], Any]
    harmless: float = 1.0


FINITE = Rule("a finite number", lambda x: abs(x) < np.inf, 0.0)
POSITIVE = Rule("finite and above 0", lambda x: (x > 0) & (x < np.inf))
NON_NEGATIVE = Rule("finite and at least 0", lambda x: (x >= 0) & (x < np.inf))
WITHIN_ONE = Rule("between -1 and 1", lambda x: abs(x) <= 1, 0.0)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """What there is to know about one parameter. It is not a pytree, so it can stand as a leaf.

    Attributes:
        rule: Its valid range.
        bounds: Where a fit looks for it, by default.
        unit: A large move in it. `None` for a positive parameter, which moves by ratios.
        tolerance: The standard error beyond which it is undetermined. `None` for half its value.
    """

    rule: Rule
    bounds: tuple[float, float]
    unit: float | None = None
    tolerance: float | None = None
