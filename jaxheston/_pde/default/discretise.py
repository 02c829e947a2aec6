"""The default discretisation: high accuracy from few nodes. `docs/method.md` gives reasons."""

import dataclasses
import functools
import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.barrier import levels_today
from jaxheston._inputs.methods import PDE
from jaxheston._inputs.rungs import Rung, coarser
from jaxheston._jax.kernel import fused
from jaxheston._pde import schemes, time_grid
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import kinks, meshes
from jaxheston._pde.default.barrier import discontinuities
from jaxheston._pde.default.barrier.mesh import around_barrier
from jaxheston._pde.default.conditions import CONDITIONS
from jaxheston._pde.default.conditions.base import Condition, Setting
from jaxheston._pde.default.conditions.dividends import with_paid
from jaxheston._pde.default.equation import Equation, during_blocks
from jaxheston._pde.default.frame import choose_frame
from jaxheston._pde.default.grading import choose_grading
from jaxheston._pde.default.imminent import set_apart
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.scales import measure
from jaxheston._pde.default.variance import Variance
from jaxheston._pde.march import Problem


def discretise(
    model: Dynamics,
    market: Market,
    option: Option,
    coverage: Coverage,
    method: PDE,
    variance: Variance,
    is_check: bool,
) -> tuple[Problem, Layout]:
    """The problem for a strike of one, and the layout of its first meshes.

    With `is_check` the grid is coarser and reaches further, to share few of the method's errors.
    """
    shortest = 1 if isinstance(method, Rung) else 0.7  # A check is slow to see a cut-off's error.
    deviations = 1.5 * math.log(max(method.variance_nodes / 36, shortest))
    reach = meshes.Reach(variance.tails(method.spot_nodes), deviations)
    if is_check:
        method, reach = coarser(method), reach._replace(spot=1.2, volatility=1.25)
    option, imminent = set_apart(model, market, option, horizon := coverage.horizon)
    barrier, nodes = option.barrier, method.spot_nodes
    # Meshes and steps are sized for constant parameters that are like the model's.
    effective = lax.stop_gradient(model).effective(lax.stop_gradient(horizon))
    scales = fused(measure, model, effective, market, option, coverage)
    frame = choose_frame(market, option, scales, horizon)
    extent = fused(
        meshes.spot_extent, effective, market, option, frame, scales, coverage, nodes, reach
    )
    if barrier is None:
        s, dirichlet, at_barrier, calm = fused(meshes.spot_mesh, extent, nodes), None, None, []
    else:
        at_barrier = discontinuities.measure(market, option, scales, extent, horizon)
        s, dirichlet = fused(around_barrier, barrier, at_barrier, scales, extent, nodes, is_check)
        calm = [discontinuities.near_zero_variance(at_barrier, scales)]
    # The march wants exercise to lie towards the first node.
    s = jnp.where(frame.is_call, s[::-1], s)
    if dirichlet is not None:
        dirichlet = jnp.where(frame.is_call, nodes - 1 - dirichlet[::-1], dirichlet)
    v = variance.mesh(effective, scales, coverage, method.variance_nodes, reach, calm)
    binds = scales.binds.astype(s.dtype) if option.exercise == "american" else None
    levels = None if barrier is None else jnp.stack(levels_today(barrier))
    layout = Layout(s, v, frame, 0 * horizon, binds, dirichlet, levels, imminent)

    model = model.with_breakpoints_apart(horizon)
    setting = Setting(model, market, option, coverage, layout, variance)
    conditions = [x for kind in CONDITIONS if (x := kind(setting)).applies()]
    dates = _dates(conditions, model, horizon)
    grading = choose_grading(effective, scales, coverage, method, dates is not None, at_barrier)
    if is_check:
        # With the same blocks, even an interval that has only one gets half the steps.
        grading = grading._replace(block=grading.block // 2)
    if dates is None:
        times = time_grid.graded(horizon, grading)
    else:
        clocks = lax.stop_gradient(model).activity if model.varies() else None
        times = time_grid.dated(horizon, grading, dates, clocks)
    times, paid = with_paid(times, frame)

    scheme = schemes.configured(method.scheme, method.theta, method.damping)
    equation = Equation(model, effective, scales, frame, times, grading, scheme, variance)
    problem = Problem(
        meshes=Meshes(s, v),
        initial=kinks.payoff(s, frame) * jnp.ones_like(v),
        time_grid=times,
        operator=functools.partial(during_blocks, equation),
        conditions=conditions,
        project=True,
        has_jumps=model.has_jumps(),
    )
    for condition in conditions:
        problem = condition.amended(problem, equation)
    return problem, dataclasses.replace(layout, paid=paid)


def _dates(conditions: list[Condition], model: Dynamics, horizon: Array) -> time_grid.Dates | None:
    """The conditions' and the model's. Of equal dates, the later condition's is met first."""
    own = [dates for x in reversed(conditions) if (dates := x.dates()) is not None]
    if not own and not model.varies():
        return None
    dates = time_grid.Dates.joined([*own, time_grid.Dates(*model.breakpoints(horizon), {})])
    for condition in conditions:
        dates = condition.marked(dates)
    return dates
