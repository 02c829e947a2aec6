"""The fields of a model or a market, by name."""

import functools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from jaxtyping import Array

from jaxheston._inputs.market import Curve, Dividends
from jaxheston._inputs.piecewise import Piecewise
from jaxheston._inputs.pytree import Input, replaced

T = TypeVar("T", bound=Input)
JUMP_NAMES = "jump_rate", "jump_mean", "jump_std"
_VALUES: dict[type, str] = {Curve: "zero_rates", Dividends: "amounts", Piecewise: "values"}


class Key(NamedTuple):
    """One number of a model: its field and, of several, which kind of jump and which piece."""

    field: str
    component: int | None = None
    piece: int | None = None

    @property
    def name(self) -> str:
        """As users and saved fits spell it, such as `jump_rate[1][0]`."""
        return self.field + "".join(f"[{i}]" for i in self[1:] if i is not None)

    @staticmethod
    @functools.lru_cache(maxsize=1024)
    def of(name: str) -> "Key":
        """The inverse of `name`. Only jumps have components."""
        field, indices = name.partition("[")[0], map(int, re.findall(r"\[(\d+)\]", name))
        return Key(field, next(indices, None) if field in JUMP_NAMES else None, next(indices, None))


def flat(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Each component of a tuple gets a name of its own."""
    result: dict[str, Any] = {}
    for name, value in fields.items():
        if isinstance(value, tuple):
            result |= {Key(name, i).name: x for i, x in enumerate(value)}
        else:
            result[name] = value
    return result


def nested(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `flat`."""
    result: dict[str, Any] = {}
    for name, value in fields.items():
        result[stem(name)] = value if name == stem(name) else (*result.get(stem(name), ()), value)
    return result


def stem(name: str) -> str:
    return Key.of(name).field


def values_of(schedule: Curve | Dividends | Piecewise) -> Any:
    """What goes with its times."""
    return getattr(schedule, _VALUES[type(schedule)])


def shifted(inputs: T, shifts: Mapping[str, Array]) -> T:
    """Adds to the values of each named field."""

    def shift(name: str, value: Any) -> Any:
        if name not in shifts:
            return value
        if isinstance(value, Curve | Piecewise):
            return replaced(value, **{_VALUES[type(value)]: values_of(value) + shifts[name]})
        return value + shifts[name]

    fields = {name: shift(name, x) for name, x in flat(vars(inputs)).items()}
    return replaced(inputs, **nested(fields))
