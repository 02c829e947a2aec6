"""Time steps, in blocks of equal steps that share one factorisation.

Time runs from expiry (zero) back to today (the horizon).
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

# Marks a date so near today that what it leaves has no time to diffuse. It may get extra steps.
NEAR = "near"


class Block(NamedTuple):
    """One block of equal steps or, with a leading axis, all of them.

    Attributes:
        start: The time at which it begins.
        end: The time at which it ends.
        used: Unused blocks come first. They keep the shapes independent of the dates.
        fresh: Whether it starts at expiry or on a date.
        damping: The share of its first step that a damped scheme takes in half steps.
        marks: Those of the date at its start, by name, and zeros if it has none.
    """

    start: Float[Array, "*blocks"]
    end: Float[Array, "*blocks"]
    used: Bool[Array, "*blocks"]
    fresh: Bool[Array, "*blocks"]
    damping: Float[Array, "*blocks"]
    marks: dict[str, Array]


class TimeGrid(NamedTuple):
    """All the blocks. `adaptive` says whether some may be unused. Dates part the `intervals`."""

    blocks: Block
    steps_per_block: int
    adaptive: bool
    intervals: int = 1

    def step_ends(self, block: Block) -> Float[Array, "*blocks steps"]:
        left = jnp.arange(self.steps_per_block, dtype=block.end.dtype)[::-1] / self.steps_per_block
        return block.end[..., None] - (block.end - block.start)[..., None] * left

    @property
    def times(self) -> Float[Array, " steps"]:
        """The time after each step, and zero for unused ones."""
        return jnp.where(self.blocks.used[:, None], self.step_ends(self.blocks), 0).ravel()


class Grading(NamedTuple):
    """How many steps to take, and how to spread them.

    Attributes:
        steps: The number wanted, which need not be whole.
        fewest: A static lower bound on it.
        most: A static upper bound on it.
        power: Above one, it shortens the first steps.
        finish: Between zero and `power`, it shortens the last steps.
        sharing: An interval between two dates gets this power of its share of the steps: more
            than its share, because each date leaves a fresh kink.
        extra: One that ends today, or starts near it, gets this share of the fewest steps besides,
            because its errors have no time to diffuse.
        block: How many steps share a factorisation.
    """

    steps: Array
    fewest: int
    most: int
    power: Array
    finish: Array
    sharing: float = 0.75
    extra: float = 0.2
    block: int = 4

    def elapsed(self, done: Array) -> Array:
        """The fraction of the time that a fraction of the steps covers."""
        return done**self.power * (1 + self.finish * (1 - done))


class Dates(NamedTuple):
    """When blocks must start afresh. Equal dates are met in the order given.

    Attributes:
        times: In years from today, in any order.
        due: Whether each falls after today and by the horizon. The rest are ignored.
        marks: By name, a number or a flag for each, which passes to the block that it starts.
    """

    times: Float[Array, " dates"]
    due: Bool[Array, " dates"]
    marks: dict[str, Array]

    @staticmethod
    def joined(parts: Sequence["Dates"]) -> "Dates":
        """Each part's marks are zero on the others' dates."""
        types = {name: x.dtype for part in parts for name, x in part.marks.items()}
        marks = {
            name: jnp.concatenate([x.marks.get(name, jnp.zeros_like(x.due, dtype)) for x in parts])
            for name, dtype in types.items()
        }
        times, due, _ = zip(*parts, strict=True)
        return Dates(jnp.concatenate(times), jnp.concatenate(due), marks)


def even(horizon: Array, steps: int) -> TimeGrid:
    ends = horizon[None]
    return TimeGrid(_undated(0 * ends, ends, jnp.ones(1, bool)), steps, adaptive=False)


def graded(horizon: Array, grading: Grading) -> TimeGrid:
    """Graded blocks. As more steps are wanted, a new first block grows from nothing."""
    adaptive = grading.fewest < grading.most
    length = (
        grading.block
        if adaptive
        else next(n for n in (grading.block, 5, 3, 2, 1) if grading.most % n == 0)
    )
    left = jnp.arange(math.ceil(grading.most / length) + 1, dtype=horizon.dtype)[::-1]
    done = 1 - left * length / grading.steps
    done = jnp.where(done > 1e-3 * length / grading.steps, done, 0)
    edges = grading.elapsed(done)
    used = edges[1:] > 0
    # Unused blocks need a harmless length, because `vmap` may run them.
    ends = jnp.where(used, edges[1:], 1e-3)
    blocks = _undated(horizon * edges[:-1], horizon * ends, used)
    # A first block that has hardly grown damps nothing, so the second does the rest.
    damping = used * jnp.maximum(1 - done[:-1] * grading.steps / length, 0)
    return TimeGrid(blocks._replace(damping=damping), length, adaptive)


def _undated(start: Array, end: Array, used: Array) -> Block:
    fresh = used & (start == 0)
    return Block(start, end, used, fresh, fresh.astype(end.dtype), {})


def dated(
    horizon: Array,
    grading: Grading,
    schedule: Dates,
    clocks: Callable[[Array], Array] | None = None,
) -> TimeGrid:
    """Graded blocks that start afresh on each date.

    `clocks` gives the ticks of a few, up to each date. Half the steps then follow the busiest.
    """
    dates, due, marks = schedule
    order = jnp.argsort(jnp.where(due, -dates, jnp.inf), stable=True)
    # Interval 0 starts at expiry, and interval j at the j-th date back from there.
    live = jnp.pad(due[order], (1, 0), constant_values=True)
    starts = jnp.pad(
        jnp.where(due, jnp.where(dates < horizon, horizon - dates, 0), horizon)[order], (1, 0)
    )
    last = jnp.arange(len(live)) == due.sum()
    lengths = _pull_apart(jnp.diff(starts, append=horizon), live, last, horizon)
    starts = jnp.cumsum(lengths) - lengths
    marks = {name: jnp.pad(x[order], (1, 0)) for name, x in marks.items()}

    share, most_shares = lengths / horizon, 1.0
    if clocks is not None:
        ticks = abs(jnp.diff(clocks(lax.stop_gradient(horizon - jnp.append(starts, horizon)))))
        busiest = jnp.max(ticks / (ticks.sum(axis=-1, keepdims=True) + 1e-30), axis=0)
        share, most_shares = (share + busiest) / 2, (1 + len(ticks)) / 2
    share = jnp.where(live, lax.stop_gradient(share), 0) ** grading.sharing
    extra = math.ceil(grading.extra * grading.fewest / grading.block)
    # Of many near dates, only one that most of the time to today follows needs the extra.
    long_and_near = marks.get(NEAR, False) & live & (2 * lengths > horizon - starts)
    long_and_near &= jnp.cumsum(long_and_near) == 1
    counts = jnp.ceil(grading.steps / grading.block * share).astype(int) + extra * (
        last | long_and_near
    )
    most = math.ceil(
        grading.most / grading.block * len(live) * (most_shares / len(live)) ** grading.sharing
    )
    most += len(live) + 2 * extra
    position = jnp.arange(most) - (most - counts.sum())
    interval = jnp.searchsorted(jnp.cumsum(counts), position, side="right", method="compare_all")
    rank = jnp.maximum(position, 0) - (jnp.cumsum(counts) - counts)[interval]

    # An interval that ends all but today must finish as gently as the last.
    of_the_rest = lax.stop_gradient(lengths / jnp.maximum(horizon - starts, lengths + 1e-30))
    finishes = jnp.where(last, 1, of_the_rest**16)
    own_grading = grading._replace(finish=grading.finish * finishes[interval])

    def edge(k: Array) -> Array:
        fraction = k.astype(horizon.dtype) / counts[interval].astype(horizon.dtype)
        return starts[interval] + lengths[interval] * own_grading.elapsed(fraction)

    fresh = (position >= 0) & (rank == 0)
    marks = {name: jnp.where(fresh, x[interval], x.dtype.type(0)) for name, x in marks.items()}
    blocks = Block(
        edge(rank), edge(rank + 1), position >= 0, fresh, fresh.astype(starts.dtype), marks
    )
    return TimeGrid(blocks, grading.block, adaptive=True, intervals=len(live))


def _pull_apart(lengths: Array, live: Array, last: Array, horizon: Array) -> Array:
    """Gives coinciding dates a sliver of time, since the multiplier divides by the step.

    No longer step follows the last, to magnify its rounding errors.
    """
    sliver = horizon * jnp.finfo(horizon.dtype).eps ** jnp.where(last, 2 / 3, 1 / 2)
    lengths += lax.stop_gradient(jnp.where(live, jnp.maximum(sliver - lengths, 0), 0))
    return lengths * (horizon / lengths.sum())
