"""Joins the NumPy arrays among a program's arguments, since each would be uploaded on its own."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np


class Slot(NamedTuple):
    """The type of one argument. `is_weak` is `None` for a NumPy array, which is packed."""

    shape: tuple[int, ...]
    dtype: np.dtype
    is_weak: bool | None


# One flat array for each type of number, and the arguments that are left as they are.
Packed = tuple[list[Any], list[Any]]


def pack(leaves: Sequence[Any]) -> tuple[Packed, tuple[Slot, ...]]:
    by_dtype, others, slots = defaultdict(list), [], []
    for x in leaves:
        if isinstance(x, np.ndarray | np.generic):
            by_dtype[x.dtype].append(x)
            slots.append(Slot(x.shape, x.dtype, None))
        else:
            described = jax.typeof(x)
            others.append(x)
            slots.append(Slot(described.shape, described.dtype, described.weak_type))
    return ([np.concatenate(x, axis=None) for x in by_dtype.values()], others), tuple(slots)


def unpack(packed: Packed, slots: Sequence[Slot]) -> list[Any]:
    dtypes = dict.fromkeys(x.dtype for x in slots if x.is_weak is None)
    flat, others = dict(zip(dtypes, packed[0], strict=True)), iter(packed[1])
    ends = dict.fromkeys(dtypes, 0)

    def leaf(slot: Slot) -> Any:
        if slot.is_weak is not None:
            return next(others)
        start = ends[slot.dtype]
        ends[slot.dtype] += math.prod(slot.shape)
        return flat[slot.dtype][start : ends[slot.dtype]].reshape(slot.shape)

    return list(map(leaf, slots))
