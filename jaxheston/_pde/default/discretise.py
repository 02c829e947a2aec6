"""The default discretisation: high accuracy from few nodes. `docs/method.md` gives reasons."""

import dataclasses
import functools
import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.barrier import levels_today
from jaxheston._inputs.contracts import has_events, with_cap_as_barrier
from jaxheston._inputs.methods import PDE
from jaxheston._inputs.rungs import Rung, coarser
from jaxheston._jax.kernel import fused
from jaxheston._pde import schemes, timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import events, focus, meshes
from jaxheston._pde.default.barrier import breaks
from jaxheston._pde.default.barrier.knocks import with_barrier
from jaxheston._pde.default.barrier.mesh import around_barrier
from jaxheston._pde.default.equation import Equation, during_blocks
from jaxheston._pde.default.events import NO_OBSTACLE
from jaxheston._pde.default.frame import choose_frame
from jaxheston._pde.default.imminent import set_apart
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.pace import choose_pace, schedule
from jaxheston._pde.default.scales import measure
from jaxheston._pde.grids import Grid
from jaxheston._pde.march import Meshes, Problem
from jaxheston._pde.timeline import Block


def discretise(
    model: Dynamics,
    market: Market,
    option: Option,
    coverage: Coverage,
    method: PDE,
    separate_lines: bool = False,
    is_check: bool = False,
) -> tuple[Problem, Layout]:
    """The problem for a strike of one, and the layout of its first meshes.

    With `separate_lines` the variance is constant, so each line of the mesh stands alone. With
    `is_check` the grid is coarser and reaches further, so it shares few of the method's errors.
    """
    # Implied volatilities need even the tiniest prices, and finer meshes need a smaller cut-off.
    wider = 1.7 if separate_lines else 1 + 0.2 * math.log(max(method.spot_nodes / 128, 1))
    shortest = 1 if isinstance(method, Rung) else 0.7  # A check is slow to see a cut-off's error.
    reach = meshes.Reach(wider, 1.5 * math.log(max(method.variance_nodes / 36, shortest)))
    if is_check:
        method, reach = coarser(method), reach._replace(spot=1.2, volatility=1.25)
    option, imminent = set_apart(model, market, with_cap_as_barrier(option), coverage.horizon)
    barrier, nodes = option.barrier, method.spot_nodes
    horizon, dated = coverage.horizon, has_events(market, option) or model.varies()
    # Meshes and steps are sized for constant parameters that are like the model's.
    steady = lax.stop_gradient(model).steady(lax.stop_gradient(horizon))
    scales = fused(measure, model, steady, market, option, coverage)
    frame = choose_frame(market, option, scales, horizon)
    extent = fused(
        meshes.spot_extent, steady, market, option, frame, scales, coverage, nodes, reach
    )
    if barrier is None:
        s, walls, broken, calm = fused(meshes.spot_mesh, extent, nodes), None, None, []
    else:
        broken = breaks.measure(market, option, scales, extent, horizon)
        s, walls = fused(around_barrier, barrier, broken, scales, extent, nodes, is_check)
        calm = [breaks.near_zero_variance(broken, scales)]
    # The march wants exercise to lie towards the first node.
    s = jnp.where(frame.is_call, s[::-1], s)
    if walls is not None:
        walls = jnp.where(frame.is_call, nodes - 1 - walls[::-1], walls)
    if separate_lines:
        v = meshes.separate_variances(coverage, method.variance_nodes)
    else:
        v = fused(
            meshes.variance_mesh, steady, scales, coverage, method.variance_nodes, reach, calm
        )

    american = option.exercise == "american"
    pace = choose_pace(steady, scales, coverage, method, dated, broken)
    if is_check:
        # With the same blocks, even an interval that has only one gets half the steps.
        pace = pace._replace(block=pace.block // 2)
    model = model.with_breaks_apart(horizon)
    may_refocus = has_events(market, option) and option.exercise != "european" and barrier is None
    if dated:
        dates = schedule(model, market, option, horizon)
        if may_refocus:
            # For a Bermudan, a dividend moves the kink that a later date has left.
            kinks = dates.exercises | ((dates.dividends > 0) & (frame.is_call | (not american)))
            dates = dates._replace(near=kinks & focus.is_near(model, coverage, dates))
        clocks = lax.stop_gradient(model).activity if model.varies() else None
        steps = timeline.eventful(horizon, pace, dates, clocks)
    else:
        steps = timeline.graded(horizon, pace)
    forward_dividends = steps.blocks.dividend * jnp.exp(frame.carry(steps.blocks.start))
    binds = scales.binds.astype(s.dtype) if american else None
    levels = None if barrier is None else jnp.stack(levels_today(barrier))
    layout = Layout(s, v, frame, forward_dividends.sum(), binds, walls, levels, imminent)

    def exercise_value(on: Meshes, block: Block, tau: Array) -> Array:
        paid = jnp.sum(forward_dividends, where=steps.blocks.start <= block.start)
        return frame.exercise_value(on.s[:, None], tau, paid)

    def obstacle(on: Meshes, block: Block, tau: Array) -> Array:
        # An obstacle that never binds could still touch the errors, and bias the price upwards.
        value = exercise_value(on, block, tau)
        return jnp.where(scales.binds & (value > NO_OBSTACLE), value, NO_OBSTACLE)

    def event(on: Meshes, block: Block, U: Grid) -> Grid:
        if market.dividends is not None:
            current = dataclasses.replace(layout.unwalled(), s=on.s)
            U = events.before_dividend(U, current, block, on.s)
        return exercised(on, block, U)

    def exercised(on: Meshes, block: Block, U: Grid) -> Grid:
        if american:
            # A near block's dividend is already paid, on the way to its own meshes.
            has_kink = (block.dividend > 0) | block.near
            return events.exercised(U, obstacle(on, block, block.start), has_kink)
        before = events.exercised(U, exercise_value(on, block, block.start), block.exercise)
        return jnp.where(block.exercise, before, U)

    def refocus(on: Meshes, block: Block, U: Grid) -> tuple[Meshes, Grid]:
        value = exercise_value(on, block, block.start)
        value = jnp.where(block.exercise | american, value, NO_OBSTACLE)
        return focus.refocused(model, coverage, layout, on, block, U, value, separate_lines)

    scheme = schemes.configured(method.scheme, method.theta, method.damping)
    equation = Equation(model, steady, scales, frame, steps, pace, scheme, separate_lines)
    problem = Problem(
        meshes=Meshes(s, v, focus.Kinks.none(s) if may_refocus else None),
        initial=events.payoff(s, frame) * jnp.ones_like(v),
        timeline=steps,
        operator=functools.partial(during_blocks, equation),
        obstacle=obstacle if american else None,
        event=event if has_events(market, option) else None,
        refocus=refocus if may_refocus else None,
        project=True,
        has_jumps=model.has_jumps(),
    )
    if barrier is not None:
        problem = with_barrier(problem, equation, layout, market, option, exercised)
    return problem, layout
