"""The Feller condition, `sigma^2 <= 2 kappa theta`, as limits on each of the three in turn."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from jaxheston._internal import flag

# The limits of each depend on the values of those before it.
NAMES = "kappa", "theta", "sigma"
_TINY = 1e-8


def applies_to(names: list[str]) -> bool:
    return set(NAMES) <= set(names)


def require_attainable(bounds: Mapping[str, tuple[float, float]]) -> None:
    if not applies_to(list(bounds)):
        raise ValueError(
            f"the Feller condition needs one sigma: leave out {flag('feller')}, or "
            f"{flag('piecewise')}, {flag('full')} and {flag('tight')}"
        )
    (_, kappa), (_, theta), (sigma, _) = (bounds[name] for name in NAMES)
    if sigma**2 > 2 * kappa * theta:
        raise ValueError(
            "no parameters meet the Feller condition within these fixed values and bounds"
        )


def is_binding(values: Mapping[str, float]) -> bool:
    return values["sigma"] ** 2 > 1.998 * values["kappa"] * values["theta"]


def limits(names: list[str], lower: Any, upper: Any, values: Any, xp: ModuleType) -> tuple:
    """The least and the most that each element of a vector can be, if the condition is to hold."""
    kappa, theta, sigma = (names.index(name) for name in NAMES)
    index = np.arange(len(names))
    partner = xp.where(index == kappa, upper[theta], values[kappa])
    least = lower[sigma] ** 2 / (2 * xp.maximum(partner, _TINY))
    most = xp.sqrt(xp.maximum(2 * values[kappa] * values[theta], _TINY**2))
    return (
        xp.where((index == kappa) | (index == theta), least, -np.inf),
        xp.where(index == sigma, most, np.inf),
    )
