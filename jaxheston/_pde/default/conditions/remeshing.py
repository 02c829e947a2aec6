"""New meshes for the last stretch, after a date so near that its kink has no time to spread.

Exercise on that date leaves a kink whose place only the solve can find. Today it is still narrower
than a cell, so the meshes are drawn together around it.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._inputs import Dynamics
from jaxheston._inputs.contracts import has_events
from jaxheston._pde import interpolate
from jaxheston._pde.conditions import MeshCondition, Meshes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.conditions.dividends import before_dividend, dividend
from jaxheston._pde.default.conditions.exercise import EXERCISE, NO_OBSTACLE, exercise_value
from jaxheston._pde.default.equation import Equation
from jaxheston._pde.default.kinks import crossings
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.grids import Grid
from jaxheston._pde.interpolate import Mesh, blend
from jaxheston._pde.march import Problem
from jaxheston._pde.time_grid import NEAR, Block, Dates

# A date is near if less than this share of the variance until expiry comes before it.
_NEAR = 0.15
# Over what share of the nodes the new cells grow by a factor e, and how much finer they may start.
_GROWTH_IN_SPOT, _GROWTH_IN_VARIANCE, _MOST_FINER = 0.06, 0.14, 100
# A kink that rises by less across a cell hardly shows in the price.
_FAINT = 1e-4


class Kinks(NamedTuple):
    """The two sharpest so far: where they lie, and their rise across a cell of the first mesh."""

    s: Float[Array, " 2"]
    sharpness: Float[Array, " 2"]


class Remeshing(Condition, MeshCondition):
    def applies(self) -> bool:
        is_early = self.option.exercise != "european" and self.option.barrier is None
        return is_early and has_events(self.market, self.option)

    def marked(self, dates: Dates) -> Dates:
        # For a Bermudan, a dividend moves the kink that a later date has left.
        counts = self.layout.frame.is_call | (self.option.exercise != "american")
        kinks = dates.marks.get(EXERCISE, False) | ((dividend(dates) > 0) & counts)
        horizon, v0 = self.coverage.horizon, self.coverage.lowest_v0
        times = jnp.where(dates.due, dates.times, horizon)
        is_near = _nearness(*lax.stop_gradient((self.model, v0, times, horizon))) > 0
        return dates._replace(marks=dates.marks | {NEAR: kinks & is_near})

    def amended(self, problem: Problem, equation: Equation) -> Problem:
        zeros = jnp.zeros_like(self.layout.s, shape=2)
        return problem._replace(meshes=problem.meshes._replace(memory=Kinks(zeros + 1, zeros)))

    def is_due(self, block: Block) -> Array:
        return block.marks[NEAR]

    def remesh(self, on: Meshes, block: Block, U: Grid) -> tuple[Meshes, Grid]:
        """The first meshes, drawn together, and the values on them before the block's dividend."""
        first, layout = self.layout, dataclasses.replace(self.layout, s=on.s, v=on.v)
        value = exercise_value(first.frame, on, block, block.start)
        value = jnp.where(block.marks.get(EXERCISE, True), value, NO_OBSTACLE)
        inputs = self.model, self.coverage, first, layout, on.memory, block, U, value
        s, v, kinks = _drawn_together(*lax.stop_gradient(inputs))
        U = before_dividend(U, layout, block.start, dividend(block), s)
        v, U = self.variance.moved(U, on.v, v)
        return Meshes(s, v, kinks), U


def kink_width(model: Dynamics, v0: Array, date: Array, horizon: Array) -> Array:
    """Of one that is left on a date, over that of the payoff's."""
    return _deviation(model, v0, date) / _deviation(model, v0, horizon)


def _nearness(model: Dynamics, v0: Array, date: Array, horizon: Array) -> Array:
    """From zero for a date that the first meshes resolve, to one."""
    return jnp.clip(2 * (1 - kink_width(model, v0, date, horizon) ** 2 / _NEAR), 0, 1)


def _drawn_together(
    model: Dynamics,
    coverage: Coverage,
    first: Layout,
    layout: Layout,
    kinks: Kinks,
    block: Block,
    U: Grid,
    on_exercise: Array,
) -> tuple[Mesh, Mesh, Kinks]:
    horizon, date = coverage.horizon, coverage.horizon - block.start
    low, high = jnp.sqrt(coverage.lowest_v0), jnp.sqrt(coverage.highest_v0)
    middle = (low + high) / 2
    # How far the volatility strays by the date, and how far a kink moves for each unit of it.
    effective = model.effective(date)
    volatility_std = effective.diffusion.volatility_std(date) / jnp.sqrt(effective.speed)
    volatility_std = jnp.hypot(volatility_std, (high - low) / 2)
    spread = _deviation(model, middle**2, date)
    slant = 1.5 * jax.grad(lambda x: _deviation(model, x**2, horizon))(middle) + 1e-9

    index, weights = interpolate.lagrange(layout.v, middle**2, 4)
    line = blend(U[:, index], weights)[:, None]
    gain = on_exercise - before_dividend(line, layout, block.start, dividend(block), layout.s)
    moved = kinks._replace(s=kinks.s + dividend(block) * layout.frame.stretch(block.start))
    kinks = _sharpest(layout.s, first, gain, moved)

    shares = kinks.sharpness / (kinks.sharpness + _FAINT)
    strengths = _nearness(model, middle**2, date, horizon) * shares
    sign, width = -first.frame.sign, jnp.hypot(spread, slant * volatility_std)
    s = sign * first.s
    for place, strength in zip(kinks.s, strengths, strict=True):
        s = _gathered(s, sign * place, place * width, strength, _GROWTH_IN_SPOT)
    width = jnp.hypot(spread / slant, volatility_std)
    v = _gathered(jnp.sqrt(first.v), middle, width, strengths.max(), _GROWTH_IN_VARIANCE) ** 2
    return sign * s, v, kinks


def _deviation(model: Dynamics, v0: Array, time: Array) -> Array:
    """Of the log spot. The floor stands for what no mesh resolves."""
    least = jnp.finfo(time.dtype).eps ** 0.5
    return jnp.sqrt(model.mean_variance(v0, time) * time + least**2)


def _sharpest(s: Mesh, first: Layout, gain: Grid, earlier: Kinks) -> Kinks:
    """The edge of exercise nearest the strike, and the sharper of its other edge and the rest."""
    along, rise = (x[:, 0] for x in crossings(gain))
    places, slopes = s[:-1] + along * jnp.diff(s), rise / abs(jnp.diff(s))
    ends = gain[:-1, 0] > 0
    by_edge = jnp.stack([slopes * ends, slopes * ~ends])
    places = places[by_edge.argmax(axis=1)]
    first_mesh = first.increasing(first.s)
    sharpness = by_edge.max(axis=1) * jnp.diff(first_mesh)[interpolate.cell(first_mesh, places)]
    places, sharpness = jnp.append(places, earlier.s), jnp.append(sharpness, earlier.sharpness)
    kept = jnp.array([0, 1 + jnp.argmax(sharpness[1:])])
    return Kinks(places[kept], sharpness[kept])


def _gathered(mesh: Mesh, centre: Array, width: Array, strength: Array, growth: float) -> Mesh:
    """An increasing mesh, drawn together within a width of a centre, unless the strength is zero.

    From there its cells grow in equal ratios, until they are a fixed multiple of the old ones.
    """
    last, cell = len(mesh) - 1, interpolate.cell(mesh, centre)
    spacing, scale = mesh[cell + 1] - mesh[cell], growth * last
    middle = jnp.clip(cell + (centre - mesh[cell]) / spacing, 0, last)
    finer = jnp.minimum(1 + scale * spacing / width, _MOST_FINER) ** strength

    def stretched(cells: Array, factor: Array) -> Array:
        return scale * jnp.arcsinh(factor * jnp.sinh(cells / scale))

    start, end = stretched(jnp.stack([-middle, last - middle]), finer)
    nodes = jnp.arange(last + 1, dtype=mesh.dtype)
    places = middle + stretched(start + (end - start) * nodes / last, 1 / finer)
    below = jnp.clip(places.astype(int), 0, last - 1)
    moved = mesh[below] + (places - below) * jnp.diff(mesh)[below]
    return jnp.where((nodes == 0) | (nodes == last), mesh, moved)
