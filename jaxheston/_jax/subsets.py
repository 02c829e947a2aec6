"""Work on some of a function's arguments, while the others stay as they are."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def chosen(values: Sequence[T], which: Sequence[bool]) -> list[T]:
    return [x for x, is_chosen in zip(values, which, strict=True) if is_chosen]


def merged(values: Sequence[Any], which: Sequence[bool], others: Iterable[Any]) -> list[Any]:
    """The values, with `others` in the place of the chosen ones."""
    others = iter(others)
    return [next(others) if is_chosen else x for x, is_chosen in zip(values, which, strict=True)]


def jvp_along(
    function: Callable[..., T], args: Sequence[Any], moving: Sequence[bool], moves: Iterable[Any]
) -> tuple[T, T]:
    """`jax.jvp`, in only those leaves of the arguments that are moving."""
    leaves, structure = jax.tree.flatten(args)

    def of_moving(*values: Any) -> T:
        return function(*jax.tree.unflatten(structure, merged(leaves, moving, values)))

    return jax.jvp(of_moving, chosen(leaves, moving), list(moves))
