"""The march from expiry back to today, through blocks of steps and the events between."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxheston._jax.kernel import fused, one_kernel
from jaxheston._jax.loops import Count, largest_in_batch
from jaxheston._jax.sharding import varying_like
from jaxheston._jax.slices import with_row
from jaxheston._jax.targets import Target
from jaxheston._pde.grids import Column, Grid, haloed
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.operators import Split
from jaxheston._pde.schemes import SCHEMES, Scheme
from jaxheston._pde.step import (
    State,
    Step,
    Trend,
    side_by_side,
    stepper,
    without_shortest_waves,
)
from jaxheston._pde.timeline import Block, Timeline

T = TypeVar("T")


class Meshes(NamedTuple):
    """The nodes in the spot and in the variance, and whatever a `refocus` keeps for the next."""

    s: Mesh
    v: Mesh
    kinks: Any = None


class Waiting(NamedTuple):
    """A knock-in before its hit. It has no obstacle, and marches beside the plain option.

    Attributes:
        initial: Its values at expiry.
        event: Carries them across a date, given the plain option's on either side of it.
        hit: The rows that always have the plain option's values, if the barrier is continuous.
        operator: Then its own, which does not reach across those rows.
    """

    initial: Grid
    event: Callable[[Block, Grid, Grid, Grid], Grid]
    hit: Bool[Array, "spot 1"] | None = None
    operator: Callable[[Block], Split] | None = None


class Problem(NamedTuple):
    """The complementarity problem `U' >= A U, U >= obstacle`, discrete in space.

    Attributes:
        meshes: Those that the march starts on.
        initial: The values at expiry.
        timeline: The steps to take.
        operator: On given meshes, `A` during a block.
        obstacle: The value of exercise at a time in a block. `None` without American exercise.
        event: Carries the values across the dividend or exercise date that starts a block.
        refocus: Before a block that is marked `near`, carries them across its dividend and onto
            new meshes.
        project: Whether exercise may enter the implicit stages, in place of the paper's update.
            That needs it to lie towards the first node of each axis.
        has_jumps: Whether the operator has a jump term.
        waiting: The option that turns into this one at a barrier, if there is one.
        has_walls: Whether the values may break off at a wall, at expiry and after each event.
    """

    meshes: Meshes
    initial: Grid
    timeline: Timeline
    operator: Callable[[Meshes], Callable[[Block], Split]]
    obstacle: Callable[[Meshes, Block, Array], Column] | None
    event: Callable[[Meshes, Block, Grid], Grid] | None = None
    refocus: Callable[[Meshes, Block, Grid], tuple[Meshes, Grid]] | None = None
    project: bool = False
    has_jumps: bool = False
    waiting: Waiting | None = None
    has_walls: bool = False


Carry = tuple[State, list[Array]]  # The state, and the record of each watch.
Observe = Callable[[Meshes, State, Column | None, Array], Array]


class Watch(NamedTuple):
    """Asks for `observe(meshes, state, obstacle, time)` after each of the last `keep` steps."""

    observe: Observe
    keep: int


def march(
    problem: Problem, scheme: Scheme, target: Target, *watches: Watch
) -> tuple[Meshes, list[Array]]:
    """Returns the meshes that it ends on, and the record of each watch.

    If it cannot be one kernel, its loop over the blocks may be, or each block, or else each step.
    """
    return fused(_march, problem, scheme, target, watches)


def _march(
    problem: Problem, scheme: Scheme, target: Target, watches: tuple[Watch, ...]
) -> tuple[Meshes, list[Array]]:
    timeline, meshes = problem.timeline, problem.meshes
    blocks, count = timeline.blocks, len(timeline.blocks.start)
    # Under `vmap`, a block runs for the whole batch if any member uses it.
    first = count - largest_in_batch(blocks.used.sum()) if timeline.adaptive else 0

    def run_blocks(meshes: Meshes, carry: Carry, start: Count, stop: Count) -> Carry:
        run_block = _block_runner(problem, meshes, scheme, target, watches)

        @one_kernel
        def next_block(done: Array, carry: Carry) -> Carry:
            block = jax.tree.map(lambda x: x[start + done], blocks)
            if problem.refocus is not None:
                block = block._replace(dividend=jnp.where(block.near, 0, block.dividend))
            state, records = run_block(carry, block, count - start - done)
            return _where(block.used, state, carry[0]) if target.copies > 1 else state, records

        return fused(target.loop, next_block, carry, stop - start, count)

    carry = _at_expiry(problem, watches)
    if problem.refocus is None:
        return meshes, run_blocks(meshes, carry, first, count)[1]

    # Each leg keeps its meshes, and ends where any member of a batch wants new ones.
    legs = jnp.cumsum(largest_in_batch(blocks.near))

    def run_leg(leg: Array, before: tuple[Meshes, Carry]) -> tuple[Meshes, Carry]:
        (meshes, carry), stop = before, jnp.sum(legs <= leg)
        state, records = run_blocks(meshes, carry, jnp.maximum(jnp.sum(legs < leg), first), stop)
        block = jax.tree.map(lambda x: x[jnp.minimum(stop, count - 1)], blocks)
        refocus = partial(_refocus, problem, block._replace(near=block.near & (stop < count)))
        meshes, state = _if_needed(target, stop < count, refocus, (meshes, state))
        return meshes, (state, records)

    start = varying_like(meshes, carry), carry
    meshes, (_, records) = target.loop(run_leg, start, legs[-1] + 1, timeline.intervals)
    return meshes, records


def _at_expiry(problem: Problem, watches: tuple[Watch, ...]) -> Carry:
    zeros, american = jnp.zeros_like(problem.initial.T), problem.obstacle is not None
    state = State(haloed(problem.initial.T), zeros if american else None)
    if problem.has_jumps:
        state = state._replace(trend=Trend(haloed(zeros), zeros[0, 0]))
    if problem.waiting is not None:
        state = state._replace(waiting=State(haloed(problem.waiting.initial.T), None, state.trend))

    def blank_record(watch: Watch) -> Array:
        obstacle, time = zeros[:1].T if american else None, problem.timeline.times[0]
        seen = jax.eval_shape(watch.observe, problem.meshes, state, obstacle, time)
        return jnp.zeros((watch.keep, *seen.shape), seen.dtype)

    return varying_like((state, [blank_record(watch) for watch in watches]), state)


def _block_runner(
    problem: Problem, meshes: Meshes, scheme: Scheme, target: Target, watches: tuple[Watch, ...]
) -> Callable[[Carry, Block, Array], Carry]:
    """The function that takes the steps of a block, given how many blocks are left with it."""
    timeline, operator = problem.timeline, problem.operator(meshes)
    length = timeline.steps_per_block
    # Reverse mode stores the state once per block, or per step if there is only one block.
    per_step = jax.checkpoint if len(timeline.blocks.start) == 1 else _as_is

    def obstacle_at(block: Block, time: Array) -> Column | None:
        return None if problem.obstacle is None else problem.obstacle(meshes, block, time)

    def run_block(carry: Carry, block: Block, left: Array) -> Carry:
        state, records = carry
        A, dt = operator(block), (block.end - block.start) / length
        plain = _stepper(problem, scheme, A, block, dt, target)
        if problem.event is not None:
            cross = partial(_cross, problem, meshes, block, target)
            state = _if_needed(target, largest_in_batch(block.fresh), cross, state)
        if problem.has_walls:
            smooth = partial(_smooth, problem, A, block, dt * block.damping, target)
            state = _if_needed(target, largest_in_batch(block.damping > 0), smooth, state)

        def damped(state: State, obstacle: Column | None) -> State:
            half = _stepper(problem, SCHEMES["be"], A, block, dt / 2, target)
            return half(half(state, obstacle_at(block, block.start + dt / 2)), obstacle)

        def opening(state: State, obstacle: Column | None) -> State:
            stepped, share = plain(state, obstacle), block.damping
            mixed = partial(jax.tree.map, lambda x, y: share * x + (1 - share) * y)
            return lax.cond(
                largest_in_batch(share > 0),
                lambda: mixed(damped(state, obstacle), stepped),
                lambda: stepped,
            )

        def run_steps(
            step: Callable[[State, Column | None], State], carry: Carry, which: slice
        ) -> Carry:
            def body(carry: Carry, inputs: tuple) -> tuple[Carry, None]:
                (state, records), (time, obstacle, rows) = carry, inputs
                state = step(state, obstacle)
                seen = [watch.observe(meshes, state, obstacle, time) for watch in watches]
                records = [
                    with_row(record, x, row)
                    for record, x, row in zip(records, seen, rows, strict=True)
                ]
                return (state, records), None

            times = timeline.step_ends(block)[which]
            obstacles = jax.vmap(partial(obstacle_at, block))(times)
            # Steps before the last `keep` all write to row 0, which is overwritten in its turn.
            from_end = jnp.arange(length)[which] - length * left
            rows = [jnp.maximum(keep + from_end, 0) for _, keep in watches]
            return lax.scan(per_step(body), carry, (times, obstacles, rows))[0]

        if not scheme.damped:
            return run_steps(plain, (state, records), slice(None))
        return run_steps(plain, run_steps(opening, (state, records), slice(1)), slice(1, None))

    return run_block


def _stepper(
    problem: Problem, scheme: Scheme, A: Split, block: Block, dt: Array, target: Target
) -> Step:
    step = own = stepper(scheme, A, dt, problem.project, target)
    if (waiting := problem.waiting) is None:
        return step
    if waiting.operator is not None:
        own = stepper(scheme, waiting.operator(block), dt, problem.project, target)
    return side_by_side(step, own, A, dt, waiting.hit)


def _cross(problem: Problem, meshes: Meshes, block: Block, target: Target, state: State) -> State:
    assert problem.event is not None
    U, lam, waiting = problem.event(meshes, block, state.values), state.lam, state.waiting
    if problem.obstacle is not None and lam is not None:
        # Where exercise is no longer worthwhile, the old multiplier is stale.
        obstacle = problem.obstacle(meshes, block, block.start)
        rounding = 16 * jnp.finfo(U.dtype).eps * (1 + abs(obstacle))
        lam = jnp.where((obstacle + rounding < U).T, 0, lam)
    if problem.waiting is not None and waiting is not None:
        waiting = waiting.with_values(problem.waiting.event(block, waiting.values, state.values, U))
    crossed = state.with_values(U)._replace(lam=lam, waiting=waiting)
    # Under `vmap`, another member of the batch may be the one that has an event.
    return _where(block.fresh, crossed, state) if target.parallel or target.copies > 1 else crossed


def _smooth(
    problem: Problem, A: Split, block: Block, dt: Array, target: Target, state: State
) -> State:
    def smoothed(own: State, A: Split) -> State:
        return own.with_values(without_shortest_waves(own.values, A, dt, target))

    if problem.waiting is None or problem.waiting.operator is None or state.waiting is None:
        return smoothed(state, A)
    return state._replace(waiting=smoothed(state.waiting, problem.waiting.operator(block)))


def _refocus(problem: Problem, block: Block, before: tuple[Meshes, State]) -> tuple[Meshes, State]:
    """All but the values starts afresh, as at expiry."""
    assert problem.refocus is not None
    meshes, U = problem.refocus(before[0], block, before[1].values)
    afresh = jax.tree.map(jnp.zeros_like, before[1])._replace(U=haloed(U.T))
    return _where(block.near, (meshes, afresh), before)


def _if_needed(target: Target, needed: Array, change: Callable[[T], T], x: T) -> T:
    """For a change that is harmless otherwise. A GPU would wait for the host to choose a branch."""
    return change(x) if target.parallel else lax.cond(needed, change, _as_is, x)


def _where(condition: Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)


def _as_is(x: Any) -> Any:
    return x
