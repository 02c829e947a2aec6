"""Coordinates in which every point of a box is a valid model."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Vector = Float[Array, " parameters"]
BOUNDS = {
    "v0": (1e-4, 9.0),
    "kappa": (0.01, 50.0),
    "theta": (1e-4, 9.0),
    "sigma": (0.01, 10.0),
    "rho": (-0.999, 0.999),
    "dividend_yield": (-0.5, 0.5),
}
_POSITIVE = ("v0", "kappa", "theta", "sigma")
_KAPPA, _THETA, _SIGMA = 1, 2, 3
# Stands in for a bound of zero, which a logarithm cannot reach.
_TINY = 1e-8


class Space(NamedTuple):
    """The parameters, in the order of `BOUNDS`. A fixed one has equal bounds.

    Each coordinate runs from zero to its `extent`, and places its parameter between the bounds:
    geometrically for the positive ones. One unit is a large move in any direction.
    """

    lower: np.ndarray
    upper: np.ndarray
    extent: np.ndarray
    feller: bool

    @property
    def names(self) -> list[str]:
        return list(BOUNDS)[: len(self.lower)]

    @property
    def free(self) -> np.ndarray:
        return self.extent > 0

    def values(self, x: Vector) -> Vector:
        """The parameters at a point of the box."""
        share = x / jnp.where(self.extent > 0, self.extent, 1)
        values: list[Array] = []
        for i, name in enumerate(self.names):
            low, high = self._limits(i, values, jnp)
            if name in _POSITIVE:
                values.append(
                    low * (high / jnp.where(low > 0, low, 1)) ** jnp.where(low > 0, share[i], 1)
                )
            else:
                values.append(low + (high - low) * share[i])
        return jnp.stack(values)

    def locate(self, wanted: Mapping[str, float]) -> np.ndarray:
        """The point whose parameters are nearest to the wanted ones."""
        values: list[float] = []
        x = np.zeros(len(self.lower))
        for i, name in enumerate(self.names):
            low, high = self._limits(i, values, np)
            values.append(min(max(wanted[name], low), high))
            if high > low:
                x[i] = self.extent[i] * _distance(name, low, values[i]) / _distance(name, low, high)
        return x

    def _limits(self, i: int, earlier: list, xp: ModuleType) -> tuple:
        """The bounds of parameter `i`, narrowed so that `sigma^2 <= 2 kappa theta` can hold."""
        low, high = self.lower[i], self.upper[i]
        if i in (_KAPPA, _THETA):
            partner = self.upper[_THETA] if i == _KAPPA else earlier[_KAPPA]
            least = self.lower[_SIGMA] ** 2 / (2 * xp.maximum(partner, _TINY))
            low = xp.where(self.feller & (least > low), least, low)
        if i == _SIGMA:
            most = xp.sqrt(xp.maximum(2 * earlier[_KAPPA] * earlier[_THETA], _TINY**2))
            high = xp.where(self.feller & (most < high), most, high)
        return low, high


def _distance(name: str, low: float, high: float) -> float:
    if low == high:
        return 0.0
    if name in _POSITIVE:
        return math.log(high / low)
    return (high - low) / (0.5 if name == "rho" else 0.02)


def build_space(
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    feller: bool,
    fit_yield: bool,
) -> Space:
    names = list(BOUNDS)[: 5 + fit_yield]
    for keyword, given in ("fixed", fixed), ("bounds", bounds):
        if unknown := [name for name in given if name not in names]:
            raise ValueError(f"{keyword} may name {', '.join(names)}, but names {unknown[0]!r}")
    limits = [_limits_of(name, fixed, bounds) for name in names]
    lower, upper = np.array(limits, float).T
    if feller and lower[_SIGMA] ** 2 > 2 * upper[_KAPPA] * upper[_THETA]:
        raise ValueError(
            "no parameters meet the Feller condition within these fixed values and bounds"
        )
    extent = [_distance(name, *pair) for name, pair in zip(names, limits, strict=True)]
    return Space(lower, upper, np.array(extent), bool(feller))


def _limits_of(
    name: str, fixed: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> tuple[float, float]:
    pair = bounds.get(name, BOUNDS[name])
    if np.shape(pair) != (2,):
        raise ValueError(f"the bounds of {name} must be a pair (low, high), but are {pair!r}")
    low, high = (
        check_value(name, default if given is None else given, "each bound of")
        for given, default in zip(pair, BOUNDS[name], strict=True)
    )
    if low > high:
        raise ValueError(f"the bounds of {name} must be in order, but are ({low:g}, {high:g})")
    if name in fixed:
        value = check_value(name, fixed[name], "the fixed")
        if name in bounds and not low <= value <= high:
            raise ValueError(
                f"{name} is fixed at {value:g}, outside its bounds ({low:g}, {high:g})"
            )
        return value, value
    return (max(low, min(_TINY, high)) if name in _POSITIVE else low), high


def check_value(name: str, value: object, role: str) -> float:
    low, high = (0, math.inf) if name in _POSITIVE else (-1, 1)
    array = np.asarray(value)
    if (
        array.shape
        or array.dtype.kind not in "iuf"
        or not (np.isfinite(array) and low <= array <= high)
    ):
        allowed = "finite and at least 0" if name in _POSITIVE else "between -1 and 1"
        raise ValueError(f"{role} {name} must be {allowed}, but is {value!r}")
    return float(array)
