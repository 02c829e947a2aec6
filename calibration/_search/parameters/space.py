"""Coordinates in which every point of a box is a valid set of parameters."""

import itertools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from calibration._search.parameters import feller as condition
from jaxheston._internal import Key, Parameter, flag

Vector = Float[Array, " parameters"]
# Numbers and arrays by name. Unlike a plain dictionary, this keeps its order as a pytree.
Unknowns: TypeAlias = OrderedDict[str, Any]
T = TypeVar("T")
# Stands in for a bound of zero, which a logarithm cannot reach.
_TINY = 1e-8


class Space(NamedTuple):
    """The parameters, in the order of `names`. A fixed one has equal bounds.

    Each coordinate runs from zero to its `extent`, and places its parameter between the bounds.
    One unit is a large move in any direction.

    Attributes:
        like: Unknowns of the right shapes, whose values do not matter.
        geometric: Which parameters move by ratios.
        tolerance: As in `Parameter`, with zero for `None`.
    """

    like: Unknowns
    lower: np.ndarray
    upper: np.ndarray
    extent: np.ndarray
    geometric: np.ndarray
    tolerance: np.ndarray
    feller: bool

    @property
    def names(self) -> list[str]:
        return [key.name for key in self.keys]

    @property
    def keys(self) -> list[Key]:
        return list(_elements(self.like))

    @property
    def free(self) -> np.ndarray:
        return self.extent > 0

    def unknowns(self, vector: Any) -> Unknowns:
        """From one number for each parameter. NumPy's float64 stays as it is."""
        ends = itertools.accumulate(map(np.size, self.like.values()))
        return OrderedDict(
            (name, vector[end - np.size(x) : end].reshape(np.shape(x)))
            for (name, x), end in zip(self.like.items(), ends, strict=True)
        )

    def pinned_at(self, values: np.ndarray, which: np.ndarray) -> "Space":
        """The space in which some of the parameters are fixed at these values."""
        lower, upper = (np.where(which, values, x) for x in (self.lower, self.upper))
        extent, feller = np.where(which, 0.0, self.extent), self.feller and not which.all()
        return self._replace(lower=lower, upper=upper, extent=extent, feller=feller)

    def units(self, values: np.ndarray | float) -> np.ndarray:
        """About how far one unit of each coordinate moves its parameter from these values."""
        span = (self.upper - self.lower) / np.where(self.free, self.extent, 1)
        return np.where(self.geometric, values, span)

    def values(self, x: Any, xp: ModuleType = jnp) -> Any:
        """The parameters at a point of the box."""
        share = x / xp.where(self.extent > 0, self.extent, 1)

        def between(low: Vector, high: Vector) -> Vector:
            ratio = _ratio(low, high, self.geometric, xp)
            return xp.where(self.geometric, low * ratio**share, low + (high - low) * share)

        return between(*self._limits(between, xp))

    def locate(self, wanted: Mapping[str, float] | np.ndarray) -> np.ndarray:
        """The point whose parameters are nearest to the wanted ones."""
        values = [wanted[name] for name in self.names] if isinstance(wanted, Mapping) else wanted

        def nearest(low: np.ndarray, high: np.ndarray) -> np.ndarray:
            return np.clip(values, low, high)

        low, high = self._limits(nearest, np)
        part, whole = (_distance(low, x, self.geometric) for x in (nearest(low, high), high))
        return np.divide(self.extent * part, whole, out=np.zeros_like(part), where=whole > 0)

    def _limits(self, choose: Callable[[Any, Any], Any], xp: ModuleType) -> tuple:
        """The bounds, narrowed to keep the Feller condition for the values that `choose` picks."""
        low, high = self.lower, self.upper
        # Traced, the flag cannot be seen.
        if self.feller is False or not condition.applies_to(names := self.names):
            return low, high
        values = high
        for _ in condition.NAMES:  # Each pass settles the limits of one more.
            least, most = condition.limits(names, self.lower, self.upper, values, xp)
            low = xp.where(self.feller & (least > self.lower), least, self.lower)
            high = xp.where(self.feller & (most < self.upper), most, self.upper)
            values = choose(low, high)
        return low, high


def _ratio(low: Any, high: Any, geometric: np.ndarray, xp: ModuleType) -> Any:
    """`high / low` for the geometric parameters, but one for any that is fixed at zero."""
    defined = geometric & (low > 0)
    return xp.where(defined, high / xp.where(defined, low, 1), 1)


def _distance(low: np.ndarray, high: np.ndarray, geometric: np.ndarray) -> np.ndarray:
    return np.log(_ratio(low, high, geometric, np)) + np.where(geometric, 0, high - low)


def _elements(unknowns: Unknowns) -> dict[Key, str]:
    """The key of each number, and the name of the unknown that holds it."""
    return {
        Key(*Key.of(name)[:2], *piece): name
        for name, value in unknowns.items()
        for piece in np.ndindex(np.shape(value))
    }


def with_floats(tree: T) -> T:
    """Turns scalar arrays into floats, as a user would have written them."""
    return jax.tree.map(lambda x: x if x.ndim else float(x), tree)


def build_space(
    like: Unknowns,
    described: Mapping[str, Parameter],
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    feller: bool,
) -> Space:
    parameters = {key.name: described[name] for key, name in _elements(like).items()}
    for keyword, given in ("fixed", fixed), ("bounds", bounds):
        if unknown := [name for name in given if name not in parameters]:
            more = f"; {flag('jumps')} and {flag('clock')} add more"
            raise ValueError(
                f"{keyword} may name {', '.join(parameters)}, but names {unknown[0]!r}"
                + more * unknown[0].startswith(("jump", "speed"))
            )
    limits = {name: _limits_of(name, each, fixed, bounds) for name, each in parameters.items()}
    if feller:
        condition.require_attainable(limits)
    lower, upper = np.array(list(limits.values()), float).T
    geometric = np.array([each.unit is None for each in parameters.values()])
    extent = _distance(lower, upper, geometric) / [each.unit or 1 for each in parameters.values()]
    tolerance = np.array([each.tolerance or 0.0 for each in parameters.values()])
    return Space(like, lower, upper, extent, geometric, tolerance, bool(feller))


def _limits_of(
    name: str,
    parameter: Parameter,
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> tuple[float, float]:
    pair = bounds.get(name, parameter.bounds)
    if np.shape(pair) != (2,):
        raise ValueError(f"the bounds of {name} must be a pair (low, high), but are {pair!r}")
    low, high = (
        check_value(name, parameter, default if given is None else given, "each bound of")
        for given, default in zip(pair, parameter.bounds, strict=True)
    )
    if low > high:
        raise ValueError(f"the bounds of {name} must be in order, but are ({low:g}, {high:g})")
    if name in fixed:
        value = check_value(name, parameter, fixed[name], "the fixed")
        if name in bounds and not low <= value <= high:
            raise ValueError(
                f"{name} is fixed at {value:g}, outside its bounds ({low:g}, {high:g})"
            )
        return value, value
    return (max(low, min(_TINY, high)) if parameter.unit is None else low), high


def check_value(name: str, parameter: Parameter, value: object, role: str) -> float:
    array = np.asarray(value)
    if array.shape or array.dtype.kind not in "iuf" or not parameter.rule.holds(array):
        raise ValueError(f"{role} {name} must be {parameter.rule.allowed}, but is {value!r}")
    return float(array)
