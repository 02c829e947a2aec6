"""The discretisation of Haentjens and in 't Hout, section 2, as they give it."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxheston._inputs import Market, Option
from jaxheston._inputs.dynamics import Diffusion
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._jax.exporting import exportable
from jaxheston._pde import interpolate, stencils, time_grid
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.march import Problem
from jaxheston._pde.operators import Operator, Split
from jaxheston._pde.paper import spline
from jaxheston._pde.stencils import Stencil

S_MAX = 14.0
V_MAX = 5.0


@functools.partial(exportable, name="PaperLayout")
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """The meshes. The values on them are prices as they stand."""

    s: Mesh
    v: Mesh

    def spots(self, s: Array, tau: Array) -> Array:
        return s

    def increasing(self, x: Array) -> Array:
        return x

    def prices(self, values: Array, spot: Array, tau: Array) -> Array:
        return values

    def read(
        self, times: Mesh, values: Float[Array, "times s v"], spot: Array, v0: Array, tau: Array
    ) -> Array:
        """Reads the price off a bicubic spline. `times` are the last few, and `tau` is scalar."""
        at_t, by_t = interpolate.lagrange(times, tau, 4)
        now = jnp.sum(values[at_t] * by_t[:, None, None], axis=0)
        return spline.bicubic(self.s, self.v, now, spot, v0)


def discretise(
    model: Diffusion, market: Market, option: Option, coverage: Coverage, method: PDE
) -> tuple[Problem, Layout]:
    """The problem for a strike of one. Its only barrier is a cap."""
    lowest = getattr(option.barrier, "lower", jnp.zeros_like(coverage.horizon))
    s = _spot_mesh(lowest, lax.stop_gradient(coverage.horizon), method.spot_nodes)
    psi = jnp.linspace(0, math.asinh(500), method.variance_nodes, dtype=s.dtype)
    v = V_MAX / 500 * jnp.sinh(psi)
    U0 = _cell_averaged_payoff(s)[:, None]
    american = option.exercise == "american"
    operator = _heston_operator(model, market, s, v, american)
    problem = Problem(
        meshes=Meshes(s, v),
        initial=U0 * jnp.ones_like(v),
        time_grid=time_grid.even(coverage.horizon, step_range(method)[1]),
        operator=lambda meshes: lambda block: operator,
        obstacle=(lambda meshes, block, tau: U0) if american else None,
    )
    return problem, Layout(s, v)


def _spot_mesh(lowest: Array, maturity: Array, nodes: int) -> Mesh:
    d1, right = 1 / 20, 1.0
    left = jnp.maximum(jnp.maximum(1 / 2, jnp.exp(-maturity / 4)), lowest)
    xi_min = jnp.arcsinh((lowest - left) / d1)
    xi_int = (right - left) / d1
    xi_max = xi_int + math.asinh((S_MAX - right) / d1)
    xi = jnp.linspace(xi_min, xi_max, nodes)
    outer = jnp.where(xi < 0, left + d1 * jnp.sinh(xi), right + d1 * jnp.sinh(xi - xi_int))
    s = jnp.where((xi >= 0) & (xi <= xi_int), left + d1 * xi, outer)
    return jnp.concatenate([lowest[None], s[1:]])


def _cell_averaged_payoff(s: Mesh) -> Array:
    """The payoff, with its cell average at the interior node nearest to the strike."""
    low, high = (s[:-2] + s[1:-1]) / 2, (s[1:-1] + s[2:]) / 2
    average = jnp.pad((1 - low) ** 2 / (2 * (high - low)), 1)
    nearest = jnp.pad((low <= 1) & (high > 1), 1)
    return jnp.where(nearest, average, jnp.maximum(1 - s, 0))


def _heston_operator(model: Diffusion, market: Market, s: Mesh, v: Mesh, american: bool) -> Split:
    ds, dss, forward_s, _ = _differences(s)
    dv, dvv, forward_v, backward_v = _differences(v)
    spot_variance, covariance, v_variance, drift = model.coefficients(v)
    upwind_v = forward_v * (model.theta >= v) + backward_v * (model.theta < v)
    half_variance, carry = spot_variance[:, None] / 2, market.rate - market.dividend_yield
    A1 = Operator(half_variance, diffusion=dss * s**2, drift=forward_s * (carry * s))
    # On the first node the two halves of the discounting cancel: the Dirichlet condition.
    first, half = np.arange(len(s)) == 0, -market.rate / 2
    discounting = (forward_s * 0).growing(jnp.where(first & american, -half, half))
    return Split(
        A0=Operator(half_variance, slope=ds * s, mixed=dv * covariance),
        A1=A1.only_at(jnp.asarray(~first, s.dtype)).with_drift(discounting),
        A2=(dvv * (v_variance / 2) + upwind_v * drift).growing(half * jnp.ones_like(v)),
    )


def _differences(mesh: Mesh) -> tuple[Stencil, Stencil, Stencil, Stencil]:
    """Central first and second, forward and backward differences, with Neumann's at the top."""
    index, last = np.arange(len(mesh)), len(mesh) - 1
    nowhere, inside = index < 0, stencils.interior(len(mesh))
    first, second = stencils.central(mesh)
    one_sided = [nowhere, index < last], [inside, nowhere], [index == last, nowhere]
    forward, backward, top = (x for x, _ in stencils.derivatives(mesh, *one_sided))
    return first, second + top * (-2 / (mesh[-1] - mesh[-2])), forward, backward
