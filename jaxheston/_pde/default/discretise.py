"""The default discretisation: high accuracy from few nodes. `docs/method.md` gives reasons."""

import functools

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.methods import PDE, FlatPDE
from jaxheston._pde import schemes, timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import differences, meshes
from jaxheston._pde.default.frame import Frame, choose_frame
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.pace import choose_pace, events
from jaxheston._pde.default.scales import Scales, measure
from jaxheston._pde.interpolate import Mesh, blend
from jaxheston._pde.march import Problem
from jaxheston._pde.operators import Operator
from jaxheston._pde.stencils import Grid, Stencil
from jaxheston._pde.timeline import Block

# Below any value, yet so near zero that the excess over it keeps the digits of a far option.
NO_OBSTACLE = -1 / 64


def discretise(
    model: Heston, market: Market, option: Option, coverage: Coverage, method: PDE
) -> tuple[Problem, Layout]:
    """The problem for a strike of one."""
    scales = measure(model, market, option, coverage)
    frame = choose_frame(market, option, scales, coverage.horizon)
    s = meshes.spot_mesh(model, market, option, frame, scales, coverage, method)
    # The march wants exercise to lie towards the first node.
    s = jnp.where(frame.is_call, s[::-1], s)
    v, operator = _in_space(model, s, scales, coverage, method)

    american = option.exercise == "american"
    pace = choose_pace(model, scales, coverage, method, has_events(market, option))
    if has_events(market, option):
        steps = timeline.eventful(coverage.horizon, pace, events(market, option, coverage.horizon))
    else:
        steps = timeline.graded(coverage.horizon, pace)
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
        operator=functools.partial(_with_drift, operator, differences.slope(s), frame),
        obstacle=obstacle if american else None,
        event=event if has_events(market, option) else None,
        project=True,
    )
    return problem, layout


def _in_space(
    model: Heston, s: Mesh, scales: Scales, coverage: Coverage, method: PDE
) -> tuple[Mesh, Operator]:
    """The variance mesh, and the operator without its drift in the spot."""
    if isinstance(method, FlatPDE):
        v = meshes.separate_variances(coverage, method.variance_nodes)
        return v, differences.black_scholes_operator(s, v)
    v = meshes.variance_mesh(model, scales, coverage, method.variance_nodes)
    scheme = schemes.configured(method.scheme, method.theta, method.damping)
    return v, differences.heston_operator(
        model, s, v, scales.volatility**2, fourth_order=scheme.corrects_explicit_terms
    )


def _smoothed_payoff(s: Mesh) -> Array:
    """The put's payoff, with the Euler-Maclaurin term of its kink shared by the nearest nodes."""
    cells = jnp.diff(s)
    along = (1 - s[:-1]) / cells
    missed = jnp.where((along >= 0) & (along < 1), abs(cells) * (along**2 - along + 1 / 6) / 2, 0)
    shared = jnp.pad(missed * (1 - along), (0, 1)) + jnp.pad(missed * along, (1, 0))
    return jnp.where(s < 1, 1 - s, 0) + shared


def _with_drift(operator: Operator, s_ds: Stencil, frame: Frame, block: Block) -> Operator:
    A1, *others = operator.directions
    if frame.drift is not None:
        return operator._replace(directions=(A1 + s_ds * frame.drift, *others))
    # With a cap, the first node holds a fixed amount of cash, which grows when undiscounted.
    drift, rate = (
        (accrued(block.end) - accrued(block.start)) / (block.end - block.start)
        for accrued in (frame.carry, frame.interest)
    )
    on_cap = jnp.arange(s_ds.weights.shape[1])[:, None] == 0
    return operator._replace(directions=((A1 + s_ds * drift).growing(rate * on_cap), *others))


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
