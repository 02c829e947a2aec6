"""The march from expiry back to today, through blocks of steps and the conditions between."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._jax.kernel import fused, one_kernel
from jaxheston._jax.loops import Count, largest_in_batch
from jaxheston._jax.sharding import varying_like
from jaxheston._jax.slices import with_row
from jaxheston._jax.targets import Target
from jaxheston._pde.conditions import MeshCondition, Meshes, Stage, StepCondition
from jaxheston._pde.grids import Column, Grid, haloed
from jaxheston._pde.operators import Split
from jaxheston._pde.schemes import SCHEMES, Scheme
from jaxheston._pde.step import State, Step, Trend, stepper
from jaxheston._pde.time_grid import Block, TimeGrid

T = TypeVar("T")


class Companion(NamedTuple):
    """A second option on the same meshes: its values at expiry, and any operator of its own."""

    initial: Grid
    operator: Callable[[Block], Split] | None


class Problem(NamedTuple):
    """The complementarity problem `U' >= A U, U >= obstacle`, discrete in space.

    Attributes:
        meshes: Those that the march starts on.
        initial: The values at expiry.
        time_grid: The steps to take.
        operator: On given meshes, `A` during a block.
        obstacle: The value of exercise at a time in a block. `None` without American exercise.
        conditions: All else that happens to the values.
        companion: If there is one, the conditions see to its steps.
        project: Whether exercise may enter the implicit stages, in place of the paper's update.
            That needs it to lie towards the first node of each axis.
        has_jumps: Whether the operator has a jump term.
    """

    meshes: Meshes
    initial: Grid
    time_grid: TimeGrid
    operator: Callable[[Meshes], Callable[[Block], Split]]
    obstacle: Callable[[Meshes, Block, Array], Column] | None = None
    conditions: Sequence[StepCondition] = ()
    companion: Companion | None = None
    project: bool = False
    has_jumps: bool = False

    @property
    def mesh_condition(self) -> MeshCondition | None:
        return next((x for x in self.conditions if isinstance(x, MeshCondition)), None)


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
    time_grid, meshes = problem.time_grid, problem.meshes
    blocks, count = time_grid.blocks, len(time_grid.blocks.start)
    # Under `vmap`, a block runs for the whole batch if any member uses it.
    first = count - largest_in_batch(blocks.used.sum()) if time_grid.adaptive else 0

    def run_blocks(meshes: Meshes, carry: Carry, start: Count, stop: Count) -> Carry:
        run_block = _block_runner(problem, meshes, scheme, target, watches)

        @one_kernel
        def next_block(done: Array, carry: Carry) -> Carry:
            block = jax.tree.map(lambda x: x[start + done], blocks)
            state, records = run_block(carry, block, count - start - done)
            return _where(block.used, state, carry[0]) if target.copies > 1 else state, records

        return fused(target.loop, next_block, carry, stop - start, count)

    carry = _at_expiry(problem, watches)
    if (condition := problem.mesh_condition) is None:
        return meshes, run_blocks(meshes, carry, first, count)[1]

    # Each phase keeps its meshes, and ends where any member of a batch wants new ones.
    phases = jnp.cumsum(largest_in_batch(condition.is_due(blocks)))

    def run_phase(phase: Array, before: tuple[Meshes, Carry]) -> tuple[Meshes, Carry]:
        start, stop = jnp.maximum(jnp.sum(phases < phase), first), jnp.sum(phases <= phase)
        meshes, (state, records) = before[0], run_blocks(*before, start, stop)
        block = jax.tree.map(lambda x: x[jnp.minimum(stop, count - 1)], blocks)
        remesh = partial(_remesh, condition, block, condition.is_due(block) & (stop < count))
        meshes, state = target.if_needed(stop < count, remesh, (meshes, state))
        return meshes, (state, records)

    start = varying_like(meshes, carry), carry
    meshes, (_, records) = target.loop(run_phase, start, phases[-1] + 1, time_grid.intervals)
    return meshes, records


def _at_expiry(problem: Problem, watches: tuple[Watch, ...]) -> Carry:
    zeros, american = jnp.zeros_like(problem.initial.T), problem.obstacle is not None
    state = State(haloed(problem.initial.T), zeros if american else None)
    if problem.has_jumps:
        state = state._replace(trend=Trend(haloed(zeros), zeros[0, 0]))
    if (companion := problem.companion) is not None:
        state = state._replace(companion=State(haloed(companion.initial.T), None, state.trend))

    def blank_record(watch: Watch) -> Array:
        obstacle, time = zeros[:1].T if american else None, problem.time_grid.times[0]
        seen = jax.eval_shape(watch.observe, problem.meshes, state, obstacle, time)
        return jnp.zeros((watch.keep, *seen.shape), seen.dtype)

    return varying_like((state, [blank_record(watch) for watch in watches]), state)


def _block_runner(
    problem: Problem, meshes: Meshes, scheme: Scheme, target: Target, watches: tuple[Watch, ...]
) -> Callable[[Carry, Block, Array], Carry]:
    """The function that takes the steps of a block, given how many blocks are left with it."""
    time_grid, operator = problem.time_grid, problem.operator(meshes)
    length = time_grid.steps_per_block
    # Reverse mode stores the state once per block, or per step if there is only one block.
    per_step = jax.checkpoint if len(time_grid.blocks.start) == 1 else lambda body: body

    def obstacle_at(block: Block, time: Array) -> Column | None:
        return None if problem.obstacle is None else problem.obstacle(meshes, block, time)

    def run_block(carry: Carry, block: Block, left: Array) -> Carry:
        state, records = carry
        dt, own = (
            (block.end - block.start) / length,
            problem.companion and problem.companion.operator,
        )
        stage = Stage(block, dt, operator(block), own(block) if own else None, target)
        plain = _stepper(problem, scheme, stage)
        if block.marks:
            cross = partial(_cross, problem, meshes, block, target)
            state = target.if_needed(largest_in_batch(block.fresh), cross, state)
        for condition in problem.conditions:
            state = condition.prepare(stage, state)

        def damped(state: State, obstacle: Column | None) -> State:
            half = _stepper(problem, SCHEMES["be"], stage._replace(dt=dt / 2))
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

            times = time_grid.step_ends(block)[which]
            obstacles = jax.vmap(partial(obstacle_at, block))(times)
            # Steps before the last `keep` all write to row 0, which is overwritten in its turn.
            from_end = jnp.arange(length)[which] - length * left
            rows = [jnp.maximum(keep + from_end, 0) for _, keep in watches]
            return lax.scan(per_step(body), carry, (times, obstacles, rows))[0]

        if not scheme.damped:
            return run_steps(plain, (state, records), slice(None))
        return run_steps(plain, run_steps(opening, (state, records), slice(1)), slice(1, None))

    return run_block


def _stepper(problem: Problem, scheme: Scheme, stage: Stage) -> Step:
    def step_of(A: Split) -> Step:
        return stepper(scheme, A, stage.dt, problem.project, stage.target)

    step = step_of(stage.A)
    for condition in problem.conditions:
        step = condition.wrap(stage, step, step_of)
    return step


def _cross(problem: Problem, meshes: Meshes, block: Block, target: Target, state: State) -> State:
    """Carries the state across the date that starts a block."""
    U, lam = state.values, state.lam
    for condition in problem.conditions:
        U = condition.apply(meshes, block, U)
    if problem.obstacle is not None and lam is not None:
        # Where exercise is no longer worthwhile, the old multiplier is stale.
        obstacle = problem.obstacle(meshes, block, block.start)
        rounding = 16 * jnp.finfo(U.dtype).eps * (1 + abs(obstacle))
        lam = jnp.where((obstacle + rounding < U).T, 0, lam)
    crossed = state.with_values(U)._replace(lam=lam)
    for condition in problem.conditions:
        crossed = condition.follow(block, state, crossed)
    # Under `vmap`, another member of the batch may be the one that has a date.
    return _where(block.fresh, crossed, state) if target.parallel or target.copies > 1 else crossed


def _remesh(
    condition: MeshCondition, block: Block, is_due: Array, before: tuple[Meshes, State]
) -> tuple[Meshes, State]:
    """All but the values starts afresh, as at expiry."""
    meshes, U = condition.remesh(before[0], block, before[1].values)
    afresh = jax.tree.map(jnp.zeros_like, before[1])._replace(U=haloed(U.T))
    return _where(is_due, (meshes, afresh), before)


def _where(condition: Array, chosen: T, otherwise: T) -> T:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)
