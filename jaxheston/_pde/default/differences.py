"""Heston's equation in finite differences, without its rates."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion
from jaxheston._pde import stencils
from jaxheston._pde.default.variance_differences import in_variance
from jaxheston._pde.interpolate import Mesh, root
from jaxheston._pde.operators import Operator, Split
from jaxheston._pde.stencils import Stencil, blended, evenness

# On the shortest waves the five-point diffusion is a third larger than the three-point one that is
# solved for. Overstating that one by this much damps the short and the long waves alike.
_OVERSTATED = 1.06


class Nodes(NamedTuple):
    """Where, and how, to take differences.

    Attributes:
        s: The mesh in the spot, in either order.
        dirichlet: The indices of two nodes that no stencil reaches across.
        typical: A typical variance.
        fourth_order: Whether the scheme bears five points in the spot.
    """

    s: Mesh
    v: Mesh
    dirichlet: Array | None
    typical: Array
    fourth_order: bool


def heston_operator(model: Diffusion, step: Array, on: Nodes) -> Split:
    """Equation 1.1, for about this time step."""
    s, v, dirichlet, typical, fourth_order = on
    spot_variance, covariance, v_variance, drift = model.coefficients(v)
    dv, dvv, dv_biased = in_variance(model, v, typical, step)
    half = spot_variance[:, None] / 2
    s_ds, in_spot = slope(s), Split(Operator(half), Operator(half, diffusion=curvature(s)), None)
    if fourth_order:
        s_ds, in_spot = (
            _five_point(s, dirichlet)[0],
            black_scholes_operator(s, spot_variance, dirichlet),
        )
    mixed = Operator(half, slope=s_ds, mixed=dv * (covariance * (v[-1] > v)))
    return Split(in_spot.A0 + mixed, in_spot.A1, dvv * (v_variance / 2) + dv_biased * drift)


def black_scholes_operator(s: Mesh, v: Mesh, dirichlet: Array | None = None) -> Split:
    """The spot's diffusion at each variance, to fourth order.

    The implicit stage stays tridiagonal. What five points add to three is left to `A0`.
    """
    solved, half = curvature(s) * _OVERSTATED, v[:, None] / 2
    added = _five_point(s, dirichlet)[1] - solved
    return Split(Operator(half, diffusion=added), Operator(half, diffusion=solved), None)


def slope(s: Mesh) -> Stencil:
    """`s d/ds` by the chord between the neighbours: second order on a smooth mesh."""
    return stencils.chord(s) * s


def slope_at_the_ends(s: Mesh) -> Stencil:
    """`s d/ds` on the two end nodes alone, where the price is a line. First order."""
    index = np.arange(len(s))
    return stencils.derivatives(s, [index == len(s) - 1, index == 0])[0][0] * s


def drift_correction(s: Mesh, dirichlet: Array | None = None) -> Callable[[Array, Array], Stencil]:
    """What five points add to `drift * slope`, in a block of four steps and a given length.

    It is explicit, so it fades out where a step crosses a cell. It is biased upwind, to damp the
    short waves that the fading would trap.
    """
    (first, second), three = _five_point(s, dirichlet), slope(s)
    cells = 1 / (2 * abs(three.weights[0]) + 1e-3)
    central = first - three
    damping = (second - curvature(s)) * (cells / 2)

    def correction(drift: Array, length: Array) -> Stencil:
        fading = lax.stop_gradient(1 / (1 + (drift * length / (4 * cells)) ** 4))
        return (central * drift + damping * abs(drift)) * fading

    return correction


def upwind_beside(dirichlet: Array, s: Mesh, split: Split) -> Split:
    """With just enough variance beside each Dirichlet node that its weight is not negative.

    Near zero variance, a drift away from a barrier all but rules out a hit. Central differences
    would still feel that node, and ring.
    """
    A1, is_beside = split.A1, jnp.arange(len(s)) == (dirichlet + np.array([1, -1]))[:, None]
    assert A1.diffusion is not None and A1.drift is not None
    least = jnp.where(is_beside, -A1.drift.weights / (A1.diffusion.weights + 1e-30), 0).max(axis=0)
    return split.with_more_variance(
        jnp.where(least > A1.half_variance, least - A1.half_variance, 0)
    )


def curvature(s: Mesh) -> Stencil:
    """`s^2 d^2/ds^2` by central differences: second order, and exact on `1`, `sqrt(s)` and `s`.

    That keeps put-call symmetry, and on wide cells is far more accurate than being exact on `s^2`.
    """
    y = root(s)
    dy, dyy = stencils.central(s, roots=1)
    return dyy * (y**2 / 4) + dy * (-y / 4)


def _five_point(s: Mesh, dirichlet: Array | None) -> tuple[Stencil, Stencil]:
    """`s d/ds` and `s^2 d^2/ds^2` by central differences: fourth order (Fornberg, 1988).

    They are exact on the powers of `s^(1/4)` up to `s`. Beside the ends, where a cell may reach
    down to zero, they give way to three points.
    """
    y, i = root(root(s)), np.arange(len(s))
    inside = (i > 2) & (i < len(s) - 3)
    ((dy, dyy),) = stencils.derivatives(s, [inside] * 4, roots=2)
    clear = (
        inside if dirichlet is None else inside & (i > dirichlet[0] + 1) & (i < dirichlet[1] - 1)
    )
    five = evenness(y) * clear
    return (
        blended(five, dy * (y / 4), slope(s)),
        blended(five, dyy * (y**2 / 16) + dy * (-3 * y / 16), curvature(s)),
    )
