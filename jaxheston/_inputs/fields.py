"""The fields of a model or a market, by name."""

from collections.abc import Mapping
from typing import Any, TypeVar

from jaxtyping import Array

from jaxheston._inputs.market import Curve
from jaxheston._inputs.piecewise import Piecewise
from jaxheston._inputs.pytree import Input, replaced

T = TypeVar("T", bound=Input)


def flat(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Each element of a tuple gets a name of its own, such as `jump_rate[0]`."""
    result: dict[str, Any] = {}
    for name, value in fields.items():
        is_tuple = isinstance(value, tuple)
        result |= {f"{name}[{i}]": x for i, x in enumerate(value)} if is_tuple else {name: value}
    return result


def nested(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `flat`."""
    result: dict[str, Any] = {}
    for name, value in fields.items():
        result[stem(name)] = value if name == stem(name) else (*result.get(stem(name), ()), value)
    return result


def stem(name: str) -> str:
    """The field that an element belongs to."""
    return name.partition("[")[0]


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

    return replaced(
        inputs, **nested({name: shift(name, x) for name, x in flat(vars(inputs)).items()})
    )
