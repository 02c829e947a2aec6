"""One time step: a scheme, and the splitting that imposes early exercise on it."""

import functools
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._jax.kernel import one_kernel
from jaxheston._jax.targets import Target
from jaxheston._pde.grids import HALO, SPOT, VARIANCE, Column, Grid, Haloed, Rows, haloed
from jaxheston._pde.operators import Dense, Split, dot
from jaxheston._pde.schemes import LastStage, Scheme, Solve
from jaxheston._pde.solvers import banded, block_tridiagonal


class Trend(NamedTuple):
    """How the last step changed the values, and its length on the jumps' clock."""

    change: Haloed
    length: Array


class State(NamedTuple):
    """The values and, where the problem has them, the multiplier, the trend and a companion."""

    U: Haloed
    lam: Rows | None = None
    trend: Trend | None = None
    companion: "State | None" = None

    @property
    def values(self) -> Grid:
        return self.U.inside.T

    def with_values(self, values: Grid) -> "State":
        return self._replace(U=haloed(values.T))


class Step(Protocol):
    def __call__(self, state: State, obstacle: Column | None, source: Rows | None = None) -> State:
        """The state after one step, over which `source` is added to the values."""


def stepper(scheme: Scheme, split: Split, dt: Array, project: bool, target: Target) -> Step:
    """Factorises once, and returns the function that takes one step."""
    split = split.times(dt)
    stages = _Stages(split, scheme.theta, target) if scheme.split else None
    solve = stages.solve if stages else _at_once(split, scheme.theta, target)
    advance = scheme.stages(split, solve, scheme.theta)

    def step(state: State, obstacle: Column | None, source: Rows | None = None) -> State:
        lam = jnp.zeros_like(state.U.inside) if state.lam is None else dt * state.lam
        base, rhs = advance(state.U, lam if source is None else lam + source)
        if obstacle is None:
            return State(Haloed(base.padded + solve(rhs).padded))
        floor = jnp.pad(obstacle[:, 0], HALO[SPOT])
        if project and stages:
            excess, lam = stages.projected(LastStage(base, rhs - lam), floor)
        else:
            # Equation 3.5.
            surplus = base.inside + solve(rhs).inside - lam - obstacle.T
            excess, lam = haloed(_positive_part(surplus)), _positive_part(-surplus)
        return State(Haloed(floor + excess.padded), lam * (1 / dt))

    compiled = one_kernel(step) if scheme.split else step
    if split.jumps is None:
        return compiled
    return functools.partial(_with_jumps, compiled, split.jumps)


class _Stages:
    """The implicit stages of a split scheme: one in the spot, and then one in the variance."""

    def __init__(self, split: Split, theta: float, target: Target) -> None:
        self.A1, self.A2, self.theta = split.A1, split.A2, theta
        self.in_spot = banded.in_spot(split.A1, theta, target)
        self.pivots = self.in_spot.inverse_pivots
        self.in_variance = split.A2 and banded.in_variance(split.A2, theta, target)

    def solve(self, D0: Rows) -> Haloed:
        D1 = haloed(self.in_spot.solve(D0))
        return Haloed(self.in_variance.solve(D1.padded)) if self.in_variance else D1

    def projected(self, last: LastStage, floor: Array) -> tuple[Haloed, Rows]:
        """The last stage, with each direction's solve kept above the obstacle, `floor`.

        Its right side holds no multiplier: the first direction finds the new one. Returns the
        excess of the values over the obstacle, and that multiplier.
        """
        A1, A2, theta, above = self.A1, self.A2, self.theta, Haloed(last.base.padded - floor)
        rhs = last.rhs + above.inside - theta * A1(above)
        excess = haloed(self.in_spot.solve_above_zero(rhs))
        # This is the residual less the excess, of which one is zero.
        lam = _positive_part(-theta * A1(excess) - rhs)
        if A2 and self.in_variance:
            # Lifting a node by less keeps its neighbours on other lines from leaking into it.
            # Taking out the whole multiplier, as the paper's update does, would overshoot and ring.
            taken = lam * self.pivots / 2 + theta * A2.along(VARIANCE, last.base)
            excess = excess.updated(lambda x: x - taken)
            excess = Haloed(self.in_variance.solve_above_zero(excess.padded))
        return excess, _positive_part(lam - excess.inside)


def _at_once(split: Split, theta: float, target: Target) -> Solve:
    solve = block_tridiagonal.factorise(split.A, theta, target.parallel)
    return lambda D0: haloed(solve(D0.T).T)


def _with_jumps(
    step: Step, jumps: Dense, state: State, obstacle: Column | None, source: Rows | None = None
) -> State:
    """Takes the jump term once a step, by Adams-Bashforth, after in 't Hout and Toivanen."""
    assert state.trend is not None
    jumped = dot(jumps.scale * _midway(state.U, state.trend, jumps.scale), jumps.matrix)
    after = step(State(state.U, state.lam), obstacle, jumped if source is None else jumped + source)
    return after._replace(trend=Trend(Haloed(after.U.padded - state.U.padded), jumps.scale))


def _midway(U: Haloed, last: Trend, length: Array) -> Rows:
    """The values halfway through a step of this length, by extrapolation."""
    # After a far shorter step, the change says too little of what is to come.
    ratio = length / jnp.maximum(last.length, length / 4 + 1e-12)
    return U.inside + ratio / 2 * last.change.inside


def _positive_part(x: Array) -> Array:
    # Unlike `maximum`, this has a cheap derivative. A NaN passes through.
    return jnp.where(x <= 0, 0, x)
