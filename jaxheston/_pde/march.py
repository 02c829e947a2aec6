"""The march from expiry back to today, with Ikonen-Toivanen splitting for early exercise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._jax.kernel import one_kernel
from jaxheston._jax.loops import largest_in_batch
from jaxheston._pde.operators import Operator
from jaxheston._pde.schemes import SCHEMES, Scheme
from jaxheston._pde.stencils import Grid
from jaxheston._pde.timeline import Block, Timeline

Column = Float[Array, "spot 1"]


class Problem(NamedTuple):
    """The complementarity problem `U' >= A U, U >= obstacle`, discrete in space.

    Attributes:
        initial: The values at expiry.
        timeline: The steps to take.
        operator: `A` during a block.
        obstacle: The value of exercise at a time in a block. `None` without American exercise.
        event: Carries the values across the dividend or exercise date that starts a block.
        extrapolate: Whether to expect a falling multiplier to go on falling.
    """

    initial: Grid
    timeline: Timeline
    operator: Callable[[Block], Operator]
    obstacle: Callable[[Block, Array], Column] | None
    event: Callable[[Block, Grid], Grid] | None
    extrapolate: bool


class State(NamedTuple):
    """The values, the multiplier of the last step, and its prediction for the next."""

    U: Grid
    lam: Grid | None = None
    lam_bar: Grid | None = None


Carry = tuple[State, list[Array]]  # The state, and the record of each watch.
Step = Callable[[State, Column | None], State]
Observe = Callable[[State, Column | None, Array], Array]


class Watch(NamedTuple):
    """Asks for `observe(state, obstacle, time)` after each of the last `keep` steps."""

    observe: Observe
    keep: int


def march(problem: Problem, scheme: Scheme, *watches: Watch) -> list[Array]:
    """Returns the record of each watch."""
    timeline = problem.timeline
    length, count = timeline.steps_per_block, len(timeline.blocks.start)
    # Reverse mode stores the state once per block, or per step if there is only one block.
    per_block, per_step = (jax.checkpoint, _as_is) if count > 1 else (_as_is, jax.checkpoint)

    def obstacle_at(block: Block, time: Array) -> Column | None:
        return None if problem.obstacle is None else problem.obstacle(block, time)

    def run_block(carry: Carry, block: Block, first_row: Array) -> Carry:
        state, records = carry
        A, dt = problem.operator(block), (block.end - block.start) / length
        plain = _stepper(scheme, A, dt, problem.extrapolate)
        if problem.event is not None:
            state = lax.cond(block.fresh, _cross(problem, block), _as_is, state)

        def damped(state: State, obstacle: Column | None) -> State:
            half = _stepper(SCHEMES["be"], A, dt / 2, problem.extrapolate)
            return half(half(state, obstacle_at(block, block.start + dt / 2)), obstacle)

        def opening(state: State, obstacle: Column | None) -> State:
            return lax.cond(block.fresh, damped, plain, state, obstacle)

        def run_steps(step: Step, carry: Carry, which: slice) -> Carry:
            def body(carry: Carry, inputs: tuple) -> tuple[Carry, None]:
                (state, records), (time, obstacle, rows) = carry, inputs
                state = step(state, obstacle)
                records = [
                    lax.dynamic_update_index_in_dim(record, observe(state, obstacle, time), row, 0)
                    for (observe, _), record, row in zip(watches, records, rows, strict=True)
                ]
                return (state, records), None

            times = timeline.step_ends(block)[which]
            obstacles = jax.vmap(lambda time: obstacle_at(block, time))(times)
            # Steps before the last `keep` all write to row 0, which is overwritten in its turn.
            from_end = first_row + jnp.arange(length)[which]
            rows = [jnp.maximum(keep + from_end, 0) for _, keep in watches]
            return lax.scan(per_step(body), carry, (times, obstacles, rows))[0]

        if not scheme.damped:
            return run_steps(plain, (state, records), slice(None))
        return run_steps(plain, run_steps(opening, (state, records), slice(1)), slice(1, None))

    def next_block(carry: Carry, inputs: tuple[Block, Array, Array]) -> tuple[Carry, None]:
        block, first_row, wanted = inputs
        if not timeline.adaptive:
            return run_block(carry, block, first_row), None

        def run() -> Carry:
            state, records = run_block(carry, block, first_row)
            return jax.tree.map(partial(jnp.where, block.used), state, carry[0]), records

        return lax.cond(wanted, run, lambda: carry), None

    zero = None if problem.obstacle is None else jnp.zeros_like(problem.initial)
    state = State(problem.initial, zero, zero)

    def blank_record(watch: Watch) -> Array:
        obstacle = None if zero is None else zero[:, :1]
        seen = jax.eval_shape(watch.observe, state, obstacle, timeline.times[0])
        return jnp.zeros((watch.keep, *seen.shape), seen.dtype)

    records = [blank_record(watch) for watch in watches]
    first_rows = length * jnp.arange(-count, 0)  # Counted from the end.
    # Under `vmap`, a block runs for the whole batch if any member uses it.
    wanted = jnp.arange(count)[::-1] < largest_in_batch(timeline.blocks.used.sum())
    inputs = timeline.blocks, first_rows, wanted
    (_, records), _ = lax.scan(per_block(next_block), (state, records), inputs)
    return records


def _stepper(scheme: Scheme, A: Operator, dt: Array, extrapolate: bool) -> Step:
    """Factorises once, and returns the function that takes one step."""
    A = A.times(dt)
    solve = scheme.factorise(A)

    def step(state: State, obstacle: Column | None) -> State:
        U, lam, lam_bar = state
        if obstacle is None or lam is None or lam_bar is None:
            return State(scheme.advance(A, solve, scheme.theta, U, jnp.zeros_like(U)))
        U_bar = scheme.advance(A, solve, scheme.theta, U, dt * lam_bar)
        # Equation 3.5.
        surplus = U_bar - dt * lam_bar - obstacle
        U_hat = obstacle + _positive_part(surplus)
        lam_hat = _positive_part(-surplus) * (1 / dt)
        if not extrapolate:
            return State(U_hat, lam_hat, lam_hat)
        # Extrapolating a rise as well would feed the schemes' undamped oscillations.
        return State(U_hat, lam_hat, _positive_part(lam_hat - _positive_part(lam - lam_hat)))

    return one_kernel(step) if scheme.split else step


def _cross(problem: Problem, block: Block) -> Callable[[State], State]:
    def cross(state: State) -> State:
        assert problem.event is not None
        U = problem.event(block, state.U)
        if problem.obstacle is None or state.lam is None:
            return State(U)
        # The holder may exercise just before a dividend. Where that is no longer worthwhile,
        # the old multiplier is stale.
        obstacle = problem.obstacle(block, block.start)
        rounding = 16 * jnp.finfo(U.dtype).eps * (1 + abs(obstacle))
        lam = jnp.where(obstacle + rounding < U, 0, state.lam)
        return State(jnp.maximum(U, obstacle), lam, lam)

    return cross


def _positive_part(x: Grid) -> Grid:
    # Unlike `maximum`, this has a cheap derivative. A NaN passes through.
    return jnp.where(x <= 0, 0, x)


def _as_is(x: Any) -> Any:
    return x
