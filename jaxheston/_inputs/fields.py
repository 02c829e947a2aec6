"""The fields of a model or a market, by name."""

from collections.abc import Mapping
from typing import Any, TypeVar

from jaxtyping import Array

from jaxheston._inputs.market import Curve
from jaxheston._inputs.piecewise import Piecewise
from jaxheston._inputs.pytree import Input, replaced

T = TypeVar("T", bound=Input)


def shifted(inputs: T, shifts: Mapping[str, Array]) -> T:
    """Adds to the values of each named field."""

    def shift(name: str, value: Any) -> Any:
        if name not in shifts:
            return value
        if isinstance(value, Curve):
            return replaced(value, zero_rates=value.zero_rates + shifts[name])
        if isinstance(value, Piecewise):
            return replaced(value, values=value.values + shifts[name])
        return value + shifts[name]

    return replaced(inputs, **{name: shift(name, x) for name, x in vars(inputs).items()})
