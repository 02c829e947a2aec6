"""Values with a kink between two nodes, corrected so that later steps see it at its true place."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxheston._jax.kernel import one_kernel
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.grids import Grid
from jaxheston._pde.interpolate import Mesh


def payoff(s: Mesh, frame: Frame) -> Array:
    """As a column. A call's less its forward is a put's."""
    gain = jnp.where(frame.is_call & ~frame.subtracts, -1, 1) * (1 - s[:, None])
    return jnp.where(gain > 0, gain, 0) + kink_term(gain)


def exercised(U: Grid, value: Array, has_kink: ArrayLike) -> Grid:
    """The greater of the two. Where they only touch, as at an American boundary, it has no kink."""
    return jnp.maximum(U, value) + jnp.where(has_kink, kink_term(value - U), 0)


def crossings(f: Grid) -> tuple[Grid, Grid]:
    """For each cell: how far along it `f` changes sign, and its rise there, or else zero."""
    return _crossings(_continued(f, 1))


@functools.partial(one_kernel, static_argnums=1)
def _continued(f: Grid, nodes: int) -> Grid:
    """Flat beyond its ends. Once this is stored, the loops over it need no tests, and vectorise."""
    return jnp.concatenate([*[f[:1]] * nodes, f, *[f[-1:]] * nodes])


def _crossings(f: Grid) -> tuple[Grid, Grid]:
    """In all the cells but the first and the last."""
    before, start, end, after = f[:-3], f[1:-2], f[2:-1], f[3:]
    rise, crosses = end - start, (start > 0) != (end > 0)
    along = -start / jnp.where(crosses, rise, 1)
    # A rise far beyond its neighbours' is a bend, which no straight line describes.
    size = jnp.minimum(abs(rise), 2 * jnp.minimum(abs(start - before), abs(after - end)))
    return jnp.where(crosses, along, 0), jnp.where(crosses, size, 0)


@one_kernel
def kink_term(f: Grid) -> Grid:
    """The Euler-Maclaurin term of the kink in `max(f, 0)`, shared by the nearest nodes."""
    along, size = one_kernel(_crossings)(_continued(f, 2))
    missed = size * (along**2 - along + 1 / 6) / 2
    return (missed * (1 - along))[1:] + (missed * along)[:-1]
