"""Differences in the variance.

A scheme is the neighbours that it uses, at the offsets -2, -1, 1 and 2. Its weights are those of
the polynomial through them, as in Fornberg (1988). Each narrows towards the ends of the mesh, where
the drift points inwards and needs no boundary condition.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion
from jaxheston._pde import stencils
from jaxheston._pde.grids import shift
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.stencils import Stencil, blended

# The most `kappa` times a step that the differences bear at full order.
MOST_REVERSION = 4
Neighbours = list[np.ndarray]


def central_five_point(j: np.ndarray) -> Neighbours:
    """Fourth order (Fornberg, 1988)."""
    return [(j >= 2) & (j < j[-2]), j >= 1, j < j[-1], j < j[-2]]


def central_three_point(j: np.ndarray) -> Neighbours:
    """Second order (Haentjens and in 't Hout, section 2)."""
    return [j < 0, j >= 1, j < j[-1], j < 0]


def biased_forward(j: np.ndarray) -> Neighbours:
    """Third order, upwind-biased for a drift upwards (Hundsdorfer and Verwer, 2003, chapter I)."""
    return [j < 0, j >= 1, j < j[-1], j < j[-2]]


def biased_backward(j: np.ndarray) -> Neighbours:
    """Likewise, for a drift downwards."""
    return [(j >= 2) & (j < j[-1]), j >= 1, j < j[-1], j < 0]


def forward_three_point(j: np.ndarray) -> Neighbours:
    """Second order, upwind for a drift upwards (Hundsdorfer and Verwer, 2003, chapter I)."""
    return [j < 0, j < 0, j < j[-1], j < j[-2]]


def first_order_upwind(v: Mesh, drift: Array) -> Stencil:
    """The only monotone one (Haentjens and in 't Hout, section 2)."""
    j = np.arange(len(v))
    never, choices = j < 0, ([j < 0, j < j[-1]], [j >= 1, j < 0])
    (forward, _), (backward, _) = stencils.derivatives(v, *([never, *x, never] for x in choices))
    return forward * (drift > 0) + backward * (drift <= 0)


def in_variance(model: Diffusion, v: Mesh, typical: Array, step: Array) -> tuple[Stencil, ...]:
    """The first and the second derivative, and the first again for the drift term."""
    # Prices are nearly linear in a small variance, and in the root of a large one.
    j, z = np.arange(len(v)), jnp.sqrt(v + 0.6 * typical)
    schemes = central_five_point, central_three_point, biased_forward, biased_backward
    (dz, dzz), (_, narrow), (rising, _), (falling, _), (ahead, _) = stencils.derivatives(
        z, *(scheme(j) for scheme in schemes), forward_three_point(j)
    )
    five = jnp.where(stencils.interior(len(v)), stencils.evenness(jnp.sqrt(v)), 1)
    dz, dzz = blended(five, dz, stencils.chord(z)), blended(five, dzz, narrow)
    dvv = (dzz + dz * (-1 / z)) * jnp.where(j < j[-1], 0.25 / z**2, 0)

    model, nodes, step = lax.stop_gradient((model, v, step))
    _, _, v_variance, drift = model.coefficients(nodes)
    upwind = _upwind_weight(nodes, drift, v_variance)
    biased = blended(upwind, rising * (drift > 0) + falling * (drift <= 0), dz)
    one_sided = _one_sided_weight(biased * (0.5 / z * drift), dvv * (v_variance / 2), drift)
    biased = blended(one_sided, ahead, biased)
    # The sweep rings too if the variance settles within a step. Only first order is safe then.
    monotone = upwind * jnp.clip(model.kappa * step / MOST_REVERSION - 1, 0, 1)
    biased = blended(monotone, first_order_upwind(v, drift) * (2 * z), biased)
    return dz * (0.5 / z), dvv, biased * (0.5 / z)


def _upwind_weight(v: Mesh, drift: Array, v_variance: Array) -> Array:
    """`(P / (P + 2))^2`, for the cell Peclet number `P`. Central differences need a small `P`."""
    advection = abs(drift) * (shift(v, 1) - v).clip(v - shift(v, -1))
    return (advection / (advection + v_variance + 1e-30)) ** 2


def _one_sided_weight(advection: Stencil, diffusion: Stencil, drift: Array) -> Array:
    """Near zero the cells grow so fast that even biased differences favour the node downwind.

    The sweep for early exercise would then ring.
    """
    _, below, above, _ = advection.weights
    excess = -below - 0.4 * above - diffusion.weights[1]
    return jnp.where((drift > 0) & (excess > 0) & (below < 0), excess / -below, 0).clip(0, 1)
