"""What the input classes share: they are frozen dataclasses, and pytrees.

Nothing is validated here, because gradients and `vmap` axes are held in the same classes.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias, TypeVar

import jax
import numpy as np
from jax.tree_util import GetAttrKey

from jaxheston._jax.exporting import exportable

# A float, a list, a NumPy or JAX array or a pandas column; an array once it has been checked.
Numbers: TypeAlias = Any
Static: TypeAlias = tuple[tuple[str, str], ...]
T = TypeVar("T", bound="Input")


def pytree(cls: type[T]) -> type[T]:
    """Registers a dataclass whose strings are static and whose other fields are children."""
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]

    def flatten(node: T) -> tuple[list[Any], Static]:
        fields = vars(node)
        children = [cls._as_child(x, fields[x]) for x in names if not isinstance(fields[x], str)]
        return children, tuple([(x, fields[x]) for x in names if isinstance(fields[x], str)])

    def flatten_with_keys(node: T) -> tuple[list[tuple[GetAttrKey, Any]], Static]:
        children, static = flatten(node)
        keys = [GetAttrKey(name) for name in names if name not in dict(static)]
        return list(zip(keys, children, strict=True)), static

    def unflatten(static: Static, children: Sequence[Any]) -> T:
        # JAX rebuilds nodes around arbitrary objects, so `__post_init__` must not run.
        node, fields = object.__new__(cls), dict(static)
        dynamic = [name for name in names if name not in fields]
        vars(node).update(fields | dict(zip(dynamic, children, strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)  # type: ignore[arg-type]
    cls.__repr__ = in_brief  # type: ignore[assignment, method-assign]
    return exportable(cls)


def in_brief(node: Any) -> str:
    """A dataclass's `repr`, with six digits, and only the ends of long arrays."""

    def brief(value: Any) -> str:
        if isinstance(value, tuple):
            return f"({', '.join(map(brief, value))}{',' * (len(value) == 1)})"
        is_array = isinstance(value, float | np.ndarray | np.generic | jax.Array)
        if not is_array or isinstance(value, jax.core.Tracer):
            return repr(value)
        formats: Any = {"float_kind": lambda x: repr(float(f"{x:.6g}"))}
        text = np.array2string(
            np.asarray(value), separator=", ", threshold=6, edgeitems=2, formatter=formats
        )
        return " ".join(text.split())

    fields = ", ".join(f"{name}={brief(value)}" for name, value in vars(node).items())
    return f"{type(node).__name__}({fields})"


class Input:
    # The fields in which a tuple holds several values, and is not an array.
    _tuples: ClassVar[tuple[str, ...]] = ()

    @staticmethod
    def _as_child(name: str, value: Any) -> Any:
        """What JAX sees of a field."""
        return value

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A field that is newer than a pickle takes its default."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        vars(self).update({x.name: state.get(x.name, x.default) for x in fields})

    def __post_init__(self) -> None:
        """Makes each list or pandas column one leaf, and integers differentiable."""
        fields = vars(self)
        kept = [name for name in self._tuples if isinstance(fields[name], tuple)]
        members = [*fields.values(), *(x for name in kept for x in fields[name])]
        # Integers on their own may be `vmap` axes. Beside a float they can only be values.
        has_float = any(isinstance(x, float) for x in members)

        def leaf(value: Any) -> Any:
            if isinstance(value, list | tuple | range) or hasattr(value, "to_numpy"):
                return _as_leaf(value)
            return float(value) if has_float and type(value) is int else value

        for name, value in fields.items():
            fields[name] = tuple(map(leaf, value)) if name in kept else leaf(value)


def replaced(node: T, **changes: Any) -> T:
    """A quick `dataclasses.replace`, for values that need no converting."""
    result = object.__new__(type(node))
    vars(result).update(vars(node), **changes)
    return result


def _as_leaf(values: Any) -> Any:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # Traced or ragged: left for the checks on entry.
        return values
    return array.astype(float) if array.dtype.kind in "iu" else array
