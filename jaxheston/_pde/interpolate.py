"""Local polynomial interpolation on uneven meshes."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxheston._jax.kernel import one_kernel

Mesh = Float[Array, " nodes"]
Window = tuple[Int[Array, "*points width"], Float[Array, "*points width"]]


def root(mesh: Mesh) -> Mesh:
    """The square root, with a finite derivative at a node that is zero."""
    return jnp.where(mesh > 0, jnp.sqrt(jnp.where(mesh > 0, mesh, 1)), 0)


def cell(mesh: Mesh, x: Array) -> Array:
    """The index of the node that begins the cell of `x`. The end cells extend outwards."""
    return _bisected(*lax.stop_gradient((mesh, x)))


@one_kernel
def _bisected(mesh: Mesh, x: Array) -> Array:
    """Unrolled, since a loop or a reduction would cost a GPU launches of its own."""
    last, index = len(mesh) - 2, jnp.zeros(x.shape, np.int32)
    for level in reversed(range(last.bit_length())):
        trial = lax.min(index + 2**level, np.int32(last))
        node = mesh.at[trial].get(mode="promise_in_bounds", wrap_negative_indices=False)
        index = lax.select(node <= x, trial, index)
    return index


def interpolated(x: Array, mesh: Mesh, values: Array) -> Array:
    """Linearly, and on beyond the ends. Unlike `jnp.interp`, it compiles no loop."""
    i = cell(mesh, x)
    span = mesh[i + 1] - mesh[i]
    return values[i] + (values[i + 1] - values[i]) * (x - mesh[i]) / jnp.where(span > 0, span, 1)


def window_start(mesh: Mesh, x: Array, width: int) -> Array:
    if width == len(mesh):
        return jnp.zeros(x.shape, np.int32)
    return jnp.clip(cell(mesh, x) - (width - 1) // 2, 0, len(mesh) - width)


def lagrange(mesh: Mesh, x: Array, width: int, dirichlet: Array | None = None) -> Window:
    """The indices and weights of the polynomial through the `width` nodes around each `x`.

    It reaches no further than `dirichlet`, the indices of two nodes.
    """
    width = min(width, len(mesh))
    start = window_start(mesh, x, width)
    if dirichlet is not None:
        start = jnp.clip(start, dirichlet[0], dirichlet[1] - width + 1)
    index = start[..., None] + jnp.arange(width)
    nodes = mesh[index]
    if width == 1:
        return index, jnp.ones_like(nodes)
    others = mesh[index[..., :1, None] + _all_but_one(width)]
    return index, _product((x[..., None, None] - others) / (nodes[..., None] - others))


def _all_but_one(width: int) -> np.ndarray:
    return (np.arange(width)[:, None] + np.arange(1, width)) % width


def _product(factors: Array) -> Array:
    return functools.reduce(operator.mul, jnp.unstack(factors, axis=-1))


def boxes(values: Array, *windows: Array) -> Array:
    """For each point, the values in its window along every axis."""
    sizes = [window.shape[-1] for window in windows]

    def box(*corner: Array) -> Array:
        return lax.dynamic_slice(values, corner, sizes, allow_negative_indices=False)

    signature = ",".join(["()"] * len(sizes)) + f"->({','.join('ijk'[: len(sizes)])})"
    return jnp.vectorize(box, signature=signature)(*(window[..., 0] for window in windows))


def blend(values: Array, weights: Array) -> Array:
    """The weighted sum over a short last axis, unrolled: XLA's reductions are far slower."""
    terms = [values[..., k] * weights[..., k] for k in range(weights.shape[-1])]
    return sum(terms[1:], terms[0])


def cubic_within(mesh: Mesh, x: Array, dirichlet: Array | None = None) -> Window:
    """Cubic weights between Dirichlet nodes. At an end with none, the last cell is linear.

    The cubic's second derivative interpolates the nodes' second differences, so convex values
    give a positive gamma even across the exercise boundary, where a spline would ring.
    """
    below, above = x < mesh[1], x > mesh[-2]
    if dirichlet is None:
        index, cubic = lagrange(mesh, jnp.clip(x, mesh[0], mesh[-1]), 4)
    else:
        below, above = below & (dirichlet[0] < 0), above & (dirichlet[1] >= len(mesh))
        low, high = mesh[jnp.clip(dirichlet, 0, len(mesh) - 1)]
        index, cubic = lagrange(
            mesh, jnp.where(x < low, low, jnp.where(x > high, high, x)), 4, dirichlet
        )
    zero = jnp.zeros_like(x)
    first = (x - mesh[0]) / (mesh[1] - mesh[0])
    last = (x - mesh[-2]) / (mesh[-1] - mesh[-2])
    in_first = jnp.stack([1 - first, first, zero, zero], axis=-1)
    in_last = jnp.stack([zero, zero, 1 - last, last], axis=-1)
    weights = jnp.where(below[..., None], in_first, cubic)
    return index, jnp.where(above[..., None], in_last, weights)
