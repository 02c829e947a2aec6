"""A safeguarded secant method for one increasing function."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._jax.sharding import varying_like

_MOST_STEPS = 80


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_x: Array
    last_value: Array
    steps: Array
    done: Array


def increasing_root(
    function: Callable[[Array], Array], guess: Array, low: float, high: float, tolerance: float
) -> Array:
    """The root in `(low, high)`, or NaN. `function` should have a slope of order one.

    It may be minus infinity below the root. The ends are never evaluated.
    """

    def step(search: _Search) -> _Search:
        x, value = search.x, function(search.x)
        below, above = jnp.where(value < 0, x, search.low), jnp.where(value < 0, search.high, x)
        slope = (value - search.last_value) / (x - search.last_x)
        secant = x - value / jnp.where(jnp.isfinite(slope) & (slope > 0), slope, 2)
        # Every eighth step bisects, in case the secant is creeping.
        trusted = (secant >= below) & (secant <= above) & (search.steps % 8 < 7)
        following = jnp.where(trusted, secant, (below + above) / 2)
        done = abs(following - x) < tolerance
        return _Search(following, below, above, x, value, search.steps + 1, done)

    nan, one = jnp.full_like(guess, jnp.nan), jnp.ones_like(guess)
    start = _Search(
        jnp.clip(guess, low, high), low * one, high * one, nan, nan, jnp.array(0), one < 0
    )
    end = lax.while_loop(
        lambda s: ~s.done & (s.steps < _MOST_STEPS), step, varying_like(start, start)
    )
    # A search that closes in on an end, or on a jump, has not found a root.
    return jnp.where(end.done & (abs(end.last_value) < tolerance**0.5), end.x, jnp.nan)
