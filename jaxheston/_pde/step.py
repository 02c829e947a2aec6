"""One time step: a scheme, and the splitting that imposes early exercise on it."""

import functools
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxheston._jax.kernel import one_kernel
from jaxheston._jax.targets import Target
from jaxheston._pde.operators import Dense, Operator, dot
from jaxheston._pde.schemes import LastStage, Scheme
from jaxheston._pde.solvers import banded, block_tridiagonal
from jaxheston._pde.stencils import Grid, Solve

Column = Float[Array, "spot 1"]


class Jumped(NamedTuple):
    """The values at the start of the last step, and that step's length on the jumps' clock."""

    U: Grid
    length: Array


class State(NamedTuple):
    """The values and, where the problem has them, the multiplier and the last step's start.

    `waiting` is the state of a knock-in that has not been hit.
    """

    U: Grid
    lam: Grid | None = None
    jumped: Jumped | None = None
    waiting: "State | None" = None


class Step(Protocol):
    def __call__(self, state: State, obstacle: Column | None, source: Grid | None = None) -> State:
        """The state after one step, over which `source` is added to the values."""


def stepper(scheme: Scheme, A: Operator, dt: Array, project: bool, target: Target) -> Step:
    """Factorises once, and returns the function that takes one step."""
    A, theta = A.times(dt), scheme.theta
    stages = [banded.factorise(Aj, theta, target) for Aj in A.directions if scheme.split]
    solves: list[Solve] = [stage.solve for stage in stages]
    if not scheme.split:
        solves = [block_tridiagonal.factorise(A, theta, target.parallel)]

    def solve(rhs: Grid) -> Grid:
        return functools.reduce(lambda D, solve_next: solve_next(D), solves, rhs)

    def step(state: State, obstacle: Column | None, source: Grid | None = None) -> State:
        lam = jnp.zeros_like(state.U) if state.lam is None else dt * state.lam
        base, rhs = scheme.advance(
            A, solve, theta, state.U, lam if source is None else lam + source
        )
        if obstacle is None:
            return State(base + solve(rhs))
        if project and scheme.split:
            excess, lam = _projected(stages, LastStage(base, rhs - lam), obstacle)
        else:
            # Equation 3.5.
            surplus = base + solve(rhs) - lam - obstacle
            excess, lam = _positive_part(surplus), _positive_part(-surplus)
        return State(obstacle + excess, lam * (1 / dt))

    compiled = one_kernel(step) if scheme.split else step
    return compiled if A.jumps is None else functools.partial(_with_jumps, compiled, A.jumps)


def _with_jumps(
    step: Step, jumps: Dense, state: State, obstacle: Column | None, source: Grid | None = None
) -> State:
    """Takes the jump term once a step, by Adams-Bashforth, after in 't Hout and Toivanen."""
    assert state.jumped is not None
    last, length = state.jumped
    # After a far shorter step, the change says too little of what is to come.
    ratio = jumps.scale / jnp.maximum(length, jumps.scale / 4 + 1e-12) * (length > 0)
    jumped = jumps.scale * dot(jumps.matrix, state.U + ratio / 2 * (state.U - last))
    source = jumped if source is None else jumped + source
    return step(State(state.U, state.lam), obstacle, source)._replace(
        jumped=Jumped(state.U, jumps.scale)
    )


def side_by_side(
    plain: Step, waiting: Step, A: Operator, dt: Array, hit: Bool[Array, "spot 1"] | None
) -> Step:
    """Steps a plain option, and then its knock-in, which takes its values on the `hit` rows."""

    def step(state: State, obstacle: Column | None, source: Grid | None = None) -> State:
        assert state.waiting is not None
        after = plain(state._replace(waiting=None), obstacle, source)
        if hit is None:
            return after._replace(waiting=waiting(state.waiting, None, source))
        # The stages carry those rows' change to their neighbours. Only `A2` still acts on them.
        change = after.U - state.U - dt * A.directions[1]((after.U + state.U) / 2)
        own = waiting(state.waiting, None, jnp.where(hit, change, 0))
        return after._replace(waiting=own._replace(U=jnp.where(hit, after.U, own.U)))

    return step


def without_shortest_waves(U: Grid, A: Operator, dt: Array, target: Target) -> Grid:
    """The schemes damp those too slowly, and gamma would ring beside a break in the values.

    With `R = (I - dt A1 / 4)^-1`, this is `3 R^2 - 2 R^3`, which moves long waves by only `dt^2`.
    """
    R = banded.factorise(A.directions[0] * dt, 1 / 4, target).solve
    return R(R(3 * U - 2 * R(U)))


def _projected(
    stages: list[banded.Factorised], last: LastStage, obstacle: Column
) -> tuple[Grid, Grid]:
    """The last stage, with each direction's solve kept above the obstacle.

    Its right side holds no multiplier: the first direction finds the new one. Returns the excess
    of the values over the obstacle, and that multiplier.
    """
    first, *others = stages
    # The obstacle varies along the first direction alone.
    moved = first.theta * (first.stencil(obstacle) - first.stencil(last.base))
    rhs = last.rhs + (last.base - obstacle) + moved
    excess = first.solve_above_zero(rhs)
    # This is the residual less the excess, of which one is zero.
    lam = _positive_part(-first.theta * first.stencil(excess) - rhs)
    for stage in others:
        # Lifting a node by less keeps its neighbours on other lines from leaking into it. Taking
        # out the whole multiplier, as the paper's update does, would overshoot and ring.
        excess -= lam * first.inverse_pivots / 2
        excess = stage.solve_above_zero(excess - stage.theta * stage.stencil(last.base))
    return excess, _positive_part(lam - excess)


def _positive_part(x: Grid) -> Grid:
    # Unlike `maximum`, this has a cheap derivative. A NaN passes through.
    return jnp.where(x <= 0, 0, x)
