"""Questions about the transformations that a value is under."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def is_concrete(*values: Any) -> bool:
    return not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(values))


@jax.custom_jvp
def is_differentiated(x: Array) -> Array:
    """One if a derivative with respect to `x` is being taken, and otherwise zero."""
    return jnp.zeros((), x.dtype)


@is_differentiated.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.ones((), primals[0].dtype), jnp.zeros((), primals[0].dtype)
