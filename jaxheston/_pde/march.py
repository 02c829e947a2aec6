"""The march from expiry back to today, through blocks of steps and the events between."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._jax.loops import largest_in_batch
from jaxheston._jax.sharding import varying_like
from jaxheston._jax.targets import Target
from jaxheston._pde.operators import Operator
from jaxheston._pde.schemes import SCHEMES, Scheme
from jaxheston._pde.stencils import Grid
from jaxheston._pde.step import Column, Jumped, State, Step, stepper
from jaxheston._pde.timeline import Block, Timeline


class Problem(NamedTuple):
    """The complementarity problem `U' >= A U, U >= obstacle`, discrete in space.

    Attributes:
        initial: The values at expiry.
        timeline: The steps to take.
        operator: `A` during a block.
        obstacle: The value of exercise at a time in a block. `None` without American exercise.
        event: Carries the values across the dividend or exercise date that starts a block.
        project: Whether exercise may enter the implicit stages, in place of the paper's update.
            That needs it to lie towards the first node of each axis.
        has_jumps: Whether the operator has a jump term.
    """

    initial: Grid
    timeline: Timeline
    operator: Callable[[Block], Operator]
    obstacle: Callable[[Block, Array], Column] | None
    event: Callable[[Block, Grid], Grid] | None
    project: bool
    has_jumps: bool = False


Carry = tuple[State, list[Array]]  # The state, and the record of each watch.
Observe = Callable[[State, Column | None, Array], Array]


class Watch(NamedTuple):
    """Asks for `observe(state, obstacle, time)` after each of the last `keep` steps."""

    observe: Observe
    keep: int


def march(problem: Problem, scheme: Scheme, target: Target, *watches: Watch) -> list[Array]:
    """Returns the record of each watch."""
    timeline = problem.timeline
    length, count = timeline.steps_per_block, len(timeline.blocks.start)
    # Reverse mode stores the state once per block, or per step if there is only one block.
    per_step = jax.checkpoint if count == 1 else _as_is

    def obstacle_at(block: Block, time: Array) -> Column | None:
        return None if problem.obstacle is None else problem.obstacle(block, time)

    def run_block(carry: Carry, block: Block, first_row: Array) -> Carry:
        """`first_row` counts from the end of the march."""
        state, records = carry
        A, dt = problem.operator(block), (block.end - block.start) / length
        plain = stepper(scheme, A, dt, problem.project, target)
        any_fresh = largest_in_batch(block.fresh)
        if problem.event is not None:
            # A GPU would wait for the host to choose the branch.
            cross = _cross(problem, block, A)
            state = cross(state) if target.parallel else lax.cond(any_fresh, cross, _as_is, state)

        def damped(state: State, obstacle: Column | None) -> State:
            half = stepper(SCHEMES["be"], A, dt / 2, problem.project, target)
            return half(half(state, obstacle_at(block, block.start + dt / 2)), obstacle)

        def opening(state: State, obstacle: Column | None) -> State:
            stepped = plain(state, obstacle)
            return lax.cond(
                any_fresh,
                lambda: _where(block.fresh, damped(state, obstacle), stepped),
                lambda: stepped,
            )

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
            obstacles = jax.vmap(partial(obstacle_at, block))(times)
            # Steps before the last `keep` all write to row 0, which is overwritten in its turn.
            from_end = first_row + jnp.arange(length)[which]
            rows = [jnp.maximum(keep + from_end, 0) for _, keep in watches]
            return lax.scan(per_step(body), carry, (times, obstacles, rows))[0]

        if not scheme.damped:
            return run_steps(plain, (state, records), slice(None))
        return run_steps(plain, run_steps(opening, (state, records), slice(1)), slice(1, None))

    # Under `vmap`, a block runs for the whole batch if any member uses it.
    wanted = largest_in_batch(timeline.blocks.used.sum()) if timeline.adaptive else count

    def next_block(done: Array, carry: Carry) -> Carry:
        left = wanted - done
        block = jax.tree.map(lambda x: x[count - left], timeline.blocks)
        state, records = run_block(carry, block, -length * left)
        return _where(block.used, state, carry[0]) if target.copies > 1 else state, records

    zero = None if problem.obstacle is None else jnp.zeros_like(problem.initial)
    state = State(problem.initial, zero)
    if problem.has_jumps:
        nothing = jnp.zeros_like(problem.initial)
        state = state._replace(jumped=Jumped(nothing, nothing[0, 0]))

    def blank_record(watch: Watch) -> Array:
        obstacle = None if zero is None else zero[:, :1]
        seen = jax.eval_shape(watch.observe, state, obstacle, timeline.times[0])
        return jnp.zeros((watch.keep, *seen.shape), seen.dtype)

    records = [blank_record(watch) for watch in watches]
    return target.loop(next_block, varying_like((state, records), state), wanted, count)[1]


def _cross(problem: Problem, block: Block, A: Operator) -> Callable[[State], State]:
    def cross(state: State) -> State:
        assert problem.event is not None
        U, (_, lam, jumped) = problem.event(block, state.U), state
        if problem.obstacle is not None and lam is not None:
            # The holder may exercise just before a dividend. Where that is no longer worthwhile,
            # the old multiplier is stale.
            obstacle = problem.obstacle(block, block.start)
            rounding = 16 * jnp.finfo(U.dtype).eps * (1 + abs(obstacle))
            U, lam = jnp.maximum(U, obstacle), jnp.where(obstacle + rounding < U, 0, lam)
        if A.jumps is not None and jumped is not None:
            # The event is no part of the trend that the next step extrapolates.
            jumped = jumped._replace(term=jumped.term + A.jumps.unscaled(U - state.U))
        # Under `vmap`, another member of the batch may be the one that has an event.
        return _where(block.fresh, State(U, lam, jumped), state)

    return cross


def _where(condition: Array, state: State, otherwise: State) -> State:
    return jax.tree.map(partial(jnp.where, condition), state, otherwise)


def _as_is(x: Any) -> Any:
    return x
