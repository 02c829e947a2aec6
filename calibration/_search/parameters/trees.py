"""A pytree of parameters, seen as one vector whose elements have names."""

import itertools
from typing import Any, TypeVar

import jax
import numpy as np
from jax.tree_util import keystr

T = TypeVar("T")


def names_of(tree: Any) -> list[str]:
    """A name for each number, from its key path: `kappa`, or `speed.values[2]`.

    A field called `model` is left out, so that wrapping a model renames none of its parameters.
    """
    names = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        keys = (keystr((key,), simple=True) for key in path)
        stem = ".".join(key for key in keys if key != "model")
        names += [stem + "".join(f"[{i}]" for i in index) for index in np.ndindex(np.shape(leaf))]
    return names


def shaped_like(like: T, vector: Any) -> T:
    """The tree that holds a vector. Unlike `ravel_pytree`, this leaves NumPy's float64 alone."""
    leaves, structure = jax.tree.flatten(like)
    ends = itertools.accumulate(np.size(leaf) for leaf in leaves)
    parts = [
        vector[end - np.size(leaf) : end].reshape(np.shape(leaf))
        for leaf, end in zip(leaves, ends, strict=True)
    ]
    return jax.tree.unflatten(structure, parts)


def with_floats(tree: T) -> T:
    """Turns scalar arrays into floats, as a user would have written them."""
    return jax.tree.map(lambda x: x if x.ndim else float(x), tree)
