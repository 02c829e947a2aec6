"""The default discretisation: high accuracy from few nodes. `docs/method.md` gives reasons."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import has_events, may_exercise_early
from jaxheston._inputs.methods import PDE
from jaxheston._pde import interpolate, stencils, timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import meshes
from jaxheston._pde.default.frame import Frame, choose_frame
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.pace import choose_pace, events
from jaxheston._pde.interpolate import Mesh, blend
from jaxheston._pde.march import Problem
from jaxheston._pde.operators import Operator
from jaxheston._pde.stencils import Grid, Stencil
from jaxheston._pde.timeline import Block


def discretise(
    model: Heston,
    market: Market,
    option: Option,
    coverage: Coverage,
    method: PDE,
    v: Mesh | None = None,
) -> tuple[Problem, Layout]:
    """The problem for a strike of one, on the variance mesh `v` if one is given."""
    frame = choose_frame(market, option, coverage.horizon)
    s = meshes.spot_mesh(model, market, option, frame, coverage, method.spot_nodes)
    if v is None:
        v = meshes.variance_mesh(model, coverage, method.variance_nodes)

    american = option.exercise == "american"
    binds = american & may_exercise_early(market, option)
    pace = choose_pace(frame, coverage, method, binds, has_events(market, option))
    if has_events(market, option):
        steps = timeline.eventful(coverage.horizon, pace, events(market, option, coverage.horizon))
    else:
        steps = timeline.graded(coverage.horizon, pace)
    forward_dividends = steps.blocks.dividend * jnp.exp(frame.carry(steps.blocks.start))

    def exercise_value(block: Block, tau: Array) -> Array:
        paid = jnp.sum(forward_dividends, where=steps.blocks.start <= block.start)
        return frame.exercise_value(s[:, None], tau, paid)

    def event(block: Block, U: Grid) -> Grid:
        if market.dividends is not None:
            U = _before_dividend(U, s, frame, block)
        return jnp.where(block.exercise, jnp.maximum(U, exercise_value(block, block.start)), U)

    def obstacle(block: Block, tau: Array) -> Array:
        # An obstacle that never binds could still touch the errors, and bias the price upwards.
        return jnp.where(binds, exercise_value(block, tau), -1)

    problem = Problem(
        initial=_smoothed_payoff(s)[:, None] * jnp.ones_like(v),
        timeline=steps,
        operator=functools.partial(_with_drift, *_heston_operator(model, s, v), frame),
        obstacle=obstacle if american else None,
        event=event if has_events(market, option) else None,
        extrapolate=True,
    )
    return problem, Layout(s, v, frame, forward_dividends.sum(), american)


def _smoothed_payoff(s: Mesh) -> Array:
    """The put's payoff, averaged against each node's hat function at the strike."""
    strike = len(s) // 2
    below, above = 1 - s[strike - 1], s[strike + 1] - 1
    average = below**2 / (3 * (below + above))
    return jnp.where(jnp.arange(len(s)) == strike, average, jnp.where(s < 1, 1 - s, 0))


def _heston_operator(model: Heston, s: Mesh, v: Mesh) -> tuple[Operator, Stencil]:
    """Equation 1.1 without its rates, and the stencil of `s d/ds`."""
    S, V = s[:, None], v[None, :]
    s_ds = stencils.chord(s, axis=0) * S
    # This factor makes the diffusion exact on sqrt(s), in place of s^2. That keeps put-call
    # symmetry, and is far more accurate where the cells are wide.
    down, up = jnp.sqrt(s[:-2] / s[1:-1]), jnp.sqrt(s[2:] / s[1:-1])
    fitting = jnp.pad((1 + down) * (1 + up) * (down + up) / 8, 1)
    dss = stencils.central(s, axis=0)[1] * fitting[:, None]

    spot_variance, covariance, noise, drift = model._coefficients(V)
    dv, dvv, dv_biased = _variance_differences(model, v)
    operator = Operator(
        mixed_factors=(s_ds, dv * (covariance * (v[-1] > V))),
        A1=dss * (S**2 / 2) * spot_variance,
        A2=dvv * (noise / 2) + dv_biased * drift,
    )
    return operator, s_ds


def _variance_differences(model: Heston, v: Mesh) -> tuple[Stencil, Stencil, Stencil]:
    """Five-point first and second derivatives, and the first again for the drift term.

    They narrow towards the ends, where the drift points inwards and needs no boundary condition.
    """
    j, last = np.arange(len(v)), len(v) - 1
    far_down, down, up, far_up, never = j >= 2, j >= 1, j < last, j < last - 1, j < 0
    dv, dvv = stencils.derivatives(v, 1, [far_down & far_up, down, up, far_up])
    rising, _ = stencils.derivatives(v, 1, [never, down, up, far_up])
    falling, _ = stencils.derivatives(v, 1, [far_down & up, down, up, never])

    # Where the drift outweighs the diffusion across a cell, central differences are unstable.
    # There, lean towards third-order upwind ones.
    model, nodes = lax.stop_gradient((model, v))
    _, _, noise, drift = model._coefficients(nodes)
    pull = abs(drift) * (stencils.shift(nodes, 1) - nodes).clip(nodes - stencils.shift(nodes, -1))
    lean = (pull / (pull + noise + 1e-30)) ** 2
    return (
        dv,
        dvv,
        dv * (1 - lean) + rising * (lean * (drift > 0)) + falling * (lean * (drift <= 0)),
    )


def _with_drift(operator: Operator, s_ds: Stencil, frame: Frame, block: Block) -> Operator:
    if frame.drift is not None:
        return operator._replace(A1=operator.A1 + s_ds * frame.drift)
    # With a cap, the first node holds a fixed amount of cash, which grows when undiscounted.
    drift, rate = (
        (accrued(block.end) - accrued(block.start)) / (block.end - block.start)
        for accrued in (frame.carry, frame.interest)
    )
    on_cap = jnp.arange(s_ds.weights.shape[1])[:, None] == 0
    return operator._replace(A1=(operator.A1 + s_ds * drift).growing(rate * on_cap))


def _before_dividend(U: Grid, s: Mesh, frame: Frame, block: Block) -> Grid:
    """The values just before the spot drops, from those just after."""
    stretch = frame.stretch(block.start)
    dropped = s - block.dividend * stretch
    landing = jnp.where(dropped < s[0], s[0], dropped)
    index, weights = interpolate.in_spot(s, landing, from_zero=frame.drift is not None)
    U = blend(U[index].mT, weights[:, None])
    if frame.is_call:
        # The subtracted forward counts the whole dividend, even where the spot cannot pay it.
        U += ((landing - dropped) / stretch * jnp.exp(frame.carry(block.start)))[:, None]
    return U
