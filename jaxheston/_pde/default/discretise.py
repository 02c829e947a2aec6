"""The default discretisation: high accuracy from few nodes. `docs/method.md` gives reasons."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.extensions import Extended
from jaxheston._inputs.methods import PDE, FlatPDE
from jaxheston._pde import timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import meshes
from jaxheston._pde.default.equation import during_blocks
from jaxheston._pde.default.frame import choose_frame
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.pace import choose_pace, events
from jaxheston._pde.default.scales import measure
from jaxheston._pde.interpolate import Mesh, blend
from jaxheston._pde.march import Problem
from jaxheston._pde.stencils import Grid
from jaxheston._pde.timeline import Block

# Below any value, yet so near zero that the excess over it keeps the digits of a far option.
NO_OBSTACLE = -1 / 64


def discretise(
    model: Dynamics, market: Market, option: Option, coverage: Coverage, method: PDE
) -> tuple[Problem, Layout]:
    """The problem for a strike of one."""
    horizon, dated = coverage.horizon, has_events(market, option) or model._varies()
    # Meshes and steps are sized for constant parameters that are like the model's.
    steady = lax.stop_gradient(model)._steady(lax.stop_gradient(horizon))
    sized = Coverage(*coverage[:2], *(steady.speed * v0 for v0 in coverage[2:]))
    scales = measure(steady, market, option, sized)
    frame = choose_frame(market, option, scales, horizon)
    s = meshes.spot_mesh(steady.diffusion, market, option, frame, scales, sized, method)
    # The march wants exercise to lie towards the first node.
    s = jnp.where(frame.is_call, s[::-1], s)
    if isinstance(method, FlatPDE):
        v = meshes.separate_variances(coverage, method.variance_nodes)
    else:
        v = meshes.variance_mesh(steady, scales, sized, method.variance_nodes) / steady.speed

    american = option.exercise == "american"
    pace = choose_pace(steady, scales, coverage, method, dated)
    if isinstance(model, Extended):
        model = model._with_breaks_apart(horizon)
    if dated:
        clock = model._ticks if isinstance(model, Extended) else None
        steps = timeline.eventful(horizon, pace, events(model, market, option, horizon), clock)
    else:
        steps = timeline.graded(horizon, pace)
    forward_dividends = steps.blocks.dividend * jnp.exp(frame.carry(steps.blocks.start))
    binds = scales.binds.astype(s.dtype) if american else None
    layout = Layout(s, v, frame, forward_dividends.sum(), binds)

    def exercise_value(block: Block, tau: Array) -> Array:
        paid = jnp.sum(forward_dividends, where=steps.blocks.start <= block.start)
        return frame.exercise_value(s[:, None], tau, paid)

    def event(block: Block, U: Grid) -> Grid:
        if market.dividends is not None:
            U = _before_dividend(U, layout, block)
        return jnp.where(block.exercise, jnp.maximum(U, exercise_value(block, block.start)), U)

    def obstacle(block: Block, tau: Array) -> Array:
        # An obstacle that never binds could still touch the errors, and bias the price upwards.
        value = exercise_value(block, tau)
        return jnp.where(scales.binds & (value > NO_OBSTACLE), value, NO_OBSTACLE)

    problem = Problem(
        initial=_smoothed_payoff(s)[:, None] * jnp.ones_like(v),
        timeline=steps,
        operator=during_blocks(
            model, s, v, scales.volatility**2 / steady.speed, scales, frame, method
        ),
        obstacle=obstacle if american else None,
        event=event if has_events(market, option) else None,
        project=True,
        has_jumps=model._jumps() is not None,
    )
    return problem, layout


def _smoothed_payoff(s: Mesh) -> Array:
    """The put's payoff, with the Euler-Maclaurin term of its kink shared by the nearest nodes."""
    cells = jnp.diff(s)
    along = (1 - s[:-1]) / cells
    missed = jnp.where((along >= 0) & (along < 1), abs(cells) * (along**2 - along + 1 / 6) / 2, 0)
    shared = jnp.pad(missed * (1 - along), (0, 1)) + jnp.pad(missed * along, (1, 0))
    return jnp.where(s < 1, 1 - s, 0) + shared


def _before_dividend(U: Grid, layout: Layout, block: Block) -> Grid:
    """The values just before the spot drops, from those just after."""
    s, frame = layout.s, layout.frame
    stretch, lowest = frame.stretch(block.start), jnp.minimum(s[0], s[-1])
    dropped = s - block.dividend * stretch
    landing = jnp.where(dropped < lowest, lowest, dropped)
    index, weights = layout.around(landing)
    # A call's subtracted forward counts the whole dividend, even where the spot cannot pay it.
    unpaid = (landing - dropped) / stretch * jnp.exp(frame.carry(block.start))
    return blend(U[index].mT, weights[:, None]) + jnp.where(frame.is_call, unpaid, 0)[:, None]
