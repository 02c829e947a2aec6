"""Natural bicubic splines, which the paper reads its prices from."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._jax.targets import Target
from jaxheston._pde import interpolate, stencils
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.solvers import banded
from jaxheston._pde.stencils import Grid


def bicubic(s: Mesh, v: Mesh, values: Grid, spot: Array, v0: Array) -> Array:
    """The spline through `values`, at points that broadcast together."""
    bend_s = _curvature(s, values, axis=0)
    tables = (values, _curvature(v, values, axis=1)), (bend_s, _curvature(v, bend_s, axis=1))
    (at_s, by_s), (at_v, by_v) = _basis(s, spot), _basis(v, v0)
    corners = at_s[..., :, None], at_v[..., None, :]
    terms = [
        tables[i][j][corners] * by_s[i][..., :, None] * by_v[j][..., None, :]
        for i in (0, 1)
        for j in (0, 1)
    ]
    return jnp.sum(jnp.stack(terms), axis=(0, -2, -1))


def _curvature(mesh: Mesh, values: Grid, axis: int) -> Grid:
    """The spline's second derivative at the nodes, which makes its slope continuous."""
    gaps = jnp.diff(mesh)
    weights = jnp.stack([gaps[:-1], gaps[1:]]) / (3 * (gaps[:-1] + gaps[1:]))
    blur = stencils.along(jnp.pad(weights, ((0, 0), (1, 1))), axis)
    _, second = stencils.central(mesh, axis)
    # It runs once, not at every step, so the plainest form will do anywhere.
    anywhere = Target(parallel=False, differentiated=True)
    return banded.factorise(blur, -1.0, anywhere).solve(second(values))


def _basis(mesh: Mesh, x: Array) -> tuple[Array, tuple[Array, Array]]:
    """The two nodes around `x`, and the weights of their values and of their curvatures."""
    index, linear = interpolate.lagrange(mesh, x, 2)
    return index, (linear, (linear**3 - linear) * jnp.diff(mesh[index]) ** 2 / 6)
