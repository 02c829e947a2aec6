"""The spot mesh of an option with a barrier."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Barrier
from jaxheston._pde.clusters import Cluster, clustered, resolvable
from jaxheston._pde.default.barrier.discontinuities import (
    Discontinuities,
    beside_the_levels,
    levels_of,
    on_the_levels,
)
from jaxheston._pde.default.meshes import Extent
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.interpolate import Mesh, interpolated


def around_barrier(
    barrier: Barrier,
    at_barrier: Discontinuities,
    scales: Scales,
    extent: Extent,
    nodes: int,
    is_check: bool,
) -> tuple[Mesh, Array | None]:
    """The increasing mesh and, for a continuous barrier, the indices of its Dirichlet nodes.

    A continuous knock-out's mesh ends on its levels. Any other spans them. An open end has one
    wide cell, down to zero or far up.
    """
    levels, centres = levels_of(barrier), at_barrier.centres
    is_cut = barrier.knock == "out" and barrier.times is None
    open_below, open_above = (int(not is_cut or x is None) for x in (barrier.lower, barrier.upper))
    low = jnp.minimum(centres[0], 0) - extent.below if open_below else centres[0]
    high = jnp.maximum(centres[-1], 0) + extent.above if open_above else centres[-1]

    size = 1 + abs(centres).max()
    beside = resolvable(beside_the_levels(at_barrier, scales, extent), nodes, size)
    edges = resolvable(on_the_levels(at_barrier, scales), nodes, size)
    # Between the strike's reach and a distant level, the price is a line.
    edges.append(Cluster(0 * low, 2 * jnp.maximum(extent.below, extent.above) + extent.width, -0.7))
    count = nodes - open_below - open_above
    x, on_levels = clustered(low, high, extent.width, extent.clusters + beside, count, edges), None
    if is_cut:
        on_levels = jnp.array([0] * (1 - open_below) + [count - 1] * (1 - open_above))
    elif barrier.times is None:
        x, on_levels = _with_nodes_on(x, centres)
    elif is_check:
        # Without variance, the error depends on where in its cell a level lies. It peaks mid-cell.
        counts = jnp.arange(count, dtype=x.dtype)
        x = interpolated(counts + 0.5, counts, _with_nodes_on(x, centres)[0])

    # The mesh follows the levels, which gives the price its derivatives in them.
    moves = jnp.log(levels) - centres
    x += moves[0] if len(moves) == 1 else interpolated(x.clip(*centres), centres, moves)
    s = jnp.exp(x) if on_levels is None else jnp.exp(x).at[on_levels].set(levels)
    s = jnp.concatenate([0 * s[:open_below], s, 4 * s[count - open_above :]])
    if on_levels is None:
        return s, None
    first = -1 if barrier.lower is None else on_levels[0] + open_below
    last = nodes if barrier.upper is None else on_levels[-1] + open_below
    return s, jnp.array([first, last])


def _with_nodes_on(x: Mesh, places: Array) -> tuple[Mesh, Array]:
    """Slides the nodes until one lies on each place, and says which. A cubic fits between them."""
    last, counts = len(x) - 1, jnp.arange(len(x), dtype=x.dtype)
    found, room = interpolated(places, x, counts), 3 * jnp.arange(len(places))
    chosen = lax.cummax(jnp.round(found).astype(int).clip(2, last - 2 - room[::-1]) - room) + room
    knots = (jnp.pad(y.astype(x.dtype), 1, constant_values=(0, last)) for y in (chosen, found))
    return interpolated(interpolated(counts, *knots), counts, x), chosen
