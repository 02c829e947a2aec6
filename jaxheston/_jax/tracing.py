"""Questions about the transformations that a value is under."""

import functools
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._jax.moved import set_current_trace, take_current_trace

_NUMBERS = float, np.ndarray, np.generic


def is_concrete(*values: Any) -> bool:
    if len(values) == 1 and isinstance(values[0], _NUMBERS):
        return True  # The usual case, and far quicker to tell.
    return not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(values))


def is_plain(*values: Any) -> bool:
    """Whether a call with these values would run at once, under no transformation."""
    compiles = not jax.config.jax_disable_jit  # type: ignore[attr-defined]
    return compiles and is_concrete(*values) and _current_trace() is _eager_trace()


def untransformed() -> AbstractContextManager:
    """Inside, no enclosing transformation sees what is done with concrete values."""
    return set_current_trace(_eager_trace())


def _current_trace() -> Any:
    with take_current_trace() as current:
        return current


@functools.cache
def _eager_trace() -> Any:
    with jax.core.eval_context():
        return _current_trace()


@jax.custom_jvp
def is_differentiated(x: Array) -> Array:
    """One if a derivative with respect to `x` is being taken, and otherwise zero."""
    return jnp.zeros((), x.dtype)


@is_differentiated.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.ones((), primals[0].dtype), jnp.zeros((), primals[0].dtype)


def clipped(x: Array, low: Any, high: Any) -> Array:
    """Takes away an error beyond a bound. The derivative stays, since it may lead back inside."""
    return lax.stop_gradient(jnp.clip(x, low, high)) + (x - lax.stop_gradient(x))
