"""Newton's method within a bracket, for many increasing functions at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxheston._jax.sharding import varying_like

_LONGEST_STEP = 0.7
# At the points that are still active: whether each is below its root, Newton's step or else NaN,
# and whether it is as near the root as its function's own error allows.
Probe = Callable[[Array, Array], tuple[Array, Array, ArrayLike]]


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    reopened: Array
    active: Array
    rounds: Array


def newton(
    probe: Probe,
    guess: Array,
    wanted: Array,
    ends: tuple[float, float],
    close: float,
    most_rounds: int,
) -> Array:
    """The roots between the ends, or NaN. Each stops after a step shorter than `close`."""

    def advance(search: _Search) -> _Search:
        x, active = search.x, search.active
        is_below, step, is_near = probe(x, active)
        low, high = jnp.where(is_below, x, search.low), jnp.where(is_below, search.high, x)
        aim = x + jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        halfway = jnp.clip((low + high) / 2, x - _LONGEST_STEP, x + _LONGEST_STEP)
        # An earlier round's error may have left a false end, so the bracket is given up once.
        outside, is_close = (aim <= low) | (aim >= high), abs(step) < close
        active &= ~(outside & search.reopened & is_near)
        reopens = outside & ~search.reopened
        low = jnp.where(reopens & (aim <= low), ends[0], low)
        high = jnp.where(reopens & (aim >= high), ends[1], high)
        following = jnp.where(is_close | ((aim > low) & (aim < high)), aim, halfway)
        following = jnp.where(active, following, x)
        active &= ~is_close & (high - low > close / 30)
        return _Search(following, low, high, search.reopened | reopens, active, search.rounds + 1)

    low, high = (jnp.full_like(guess, end) for end in ends)
    start = _Search(guess, low, high, jnp.zeros_like(wanted), wanted, jnp.array(0))
    end = lax.while_loop(
        lambda s: s.active.any() & (s.rounds < most_rounds), advance, varying_like(start, start)
    )
    # A search that closes in on an end has not found a root.
    inside = (end.x > low + close) & (end.x < high - close)
    return jnp.where(wanted & ~end.active & inside, end.x, jnp.nan)
