"""The free boundary, read from the multiplier."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.march import Column, State


def locate(
    s: Mesh, state: State, obstacle: Column, *, is_call: bool, between_nodes: bool
) -> Float[Array, " variance"]:
    """For each variance, the edge of the exercise region that faces the strike, or NaN.

    The region is where the multiplier is positive. Beyond it the value exceeds the payoff by a
    parabola, whose root places the edge between the nodes.
    """
    assert state.lam is not None
    # Far out of the money, rounding errors can touch the obstacle too.
    in_the_money = s >= 1 if is_call else s <= 1
    exercised, excess = (state.lam > 0) & in_the_money[:, None], state.U - obstacle
    if is_call:
        s, exercised, excess = s[::-1], exercised[::-1], excess[::-1]
    last = len(s) - 1 - jnp.argmax(exercised[::-1], axis=0)
    edge = s[last]
    if between_nodes:
        near, far = jnp.minimum(last + 2, len(s) - 2), jnp.minimum(last + 3, len(s) - 1)
        lines = jnp.arange(len(last))
        low, high = (jnp.sqrt(jnp.maximum(excess[i, lines], 1e-30)) for i in (near, far))
        root = s[near] - (s[far] - s[near]) * low / jnp.where(high > low, high - low, 1)
        neighbours = s[jnp.maximum(last - 1, 0)], s[near - 1]
        root = jnp.clip(root, jnp.minimum(*neighbours), jnp.maximum(*neighbours))
        edge = jnp.where((high > low) & (last > 0), root, edge)
    return jnp.where(exercised.any(axis=0), edge, jnp.nan)
