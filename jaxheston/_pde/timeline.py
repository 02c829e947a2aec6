"""Time steps, in blocks of equal steps that share one factorisation.

Time runs from expiry (zero) back to today (the horizon).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_BLOCK = 4
# An interval between two events gets this power of its share of the steps: more than its
# share, because each event leaves a fresh kink.
_SHARE = 0.75
# The interval that ends today gets more still, because its errors have no time to diffuse.
_EXTRA_BLOCKS = 1


class Block(NamedTuple):
    """One block of equal steps or, with a leading axis, all of them.

    Attributes:
        start: The time at which it begins.
        end: The time at which it ends.
        used: Unused blocks come first. They keep the shapes independent of the dates.
        fresh: Whether it starts at expiry or at an event.
        dividend: The cash dividend at its start.
        exercise: Whether it starts on a Bermudan exercise date.
    """

    start: Float[Array, "*blocks"]
    end: Float[Array, "*blocks"]
    used: Bool[Array, "*blocks"]
    fresh: Bool[Array, "*blocks"]
    dividend: Float[Array, "*blocks"]
    exercise: Bool[Array, "*blocks"]


class Timeline(NamedTuple):
    """All the blocks. `adaptive` says whether some of them may be unused."""

    blocks: Block
    steps_per_block: int
    adaptive: bool

    def step_ends(self, block: Block) -> Float[Array, "*blocks steps"]:
        left = jnp.arange(self.steps_per_block, dtype=block.end.dtype)[::-1] / self.steps_per_block
        return block.end[..., None] - (block.end - block.start)[..., None] * left

    @property
    def times(self) -> Float[Array, " steps"]:
        """The time after each step, and zero for unused ones."""
        return jnp.where(self.blocks.used[:, None], self.step_ends(self.blocks), 0).ravel()


class Pace(NamedTuple):
    """How many steps to take, and how to spread them.

    Attributes:
        steps: The number wanted, which need not be whole.
        fewest: A static lower bound on it.
        most: A static upper bound on it.
        power: Above one, it shortens the first steps.
        finish: Between zero and `power`, it shortens the last steps.
    """

    steps: Array
    fewest: int
    most: int
    power: Array
    finish: Array

    def elapsed(self, done: Array) -> Array:
        """The fraction of the time that a fraction of the steps covers."""
        return done**self.power * (1 + self.finish * (1 - done))


class Events(NamedTuple):
    """What happens on set dates. Those that share a date are met in the order given.

    Attributes:
        dates: In years from today, in any order.
        due: Whether each falls after today and by the horizon. The rest are ignored.
        dividends: The cash paid on each.
        exercises: Whether each is an exercise date.
    """

    dates: Float[Array, " events"]
    due: Bool[Array, " events"]
    dividends: Float[Array, " events"]
    exercises: Bool[Array, " events"]


def even(horizon: Array, steps: int) -> Timeline:
    ends = horizon[None]
    return Timeline(_uneventful(0 * ends, ends, jnp.ones(1, bool)), steps, adaptive=False)


def graded(horizon: Array, pace: Pace) -> Timeline:
    """Graded blocks. As more steps are wanted, a new first block grows from nothing."""
    adaptive = pace.fewest < pace.most
    length = _BLOCK if adaptive else next(n for n in (_BLOCK, 5, 3, 2, 1) if pace.most % n == 0)
    left = jnp.arange(math.ceil(pace.most / length) + 1, dtype=horizon.dtype)[::-1]
    done = 1 - left * length / pace.steps
    edges = pace.elapsed(jnp.where(done > 1e-3 * length / pace.steps, done, 0))
    used = edges[1:] > 0
    # Unused blocks need a harmless length, because `vmap` may run them.
    ends = jnp.where(used, edges[1:], 1e-3)
    return Timeline(_uneventful(horizon * edges[:-1], horizon * ends, used), length, adaptive)


def _uneventful(start: Array, end: Array, used: Array) -> Block:
    return Block(start, end, used, used & (start == 0), jnp.zeros_like(end), jnp.zeros_like(used))


def eventful(
    horizon: Array, pace: Pace, events: Events, clock: Callable[[Array], Array] | None = None
) -> Timeline:
    """Graded blocks that start afresh at each event.

    With a `clock`, which gives its ticks up to a date, half the steps follow that.
    """
    dates, due, dividends, exercises = events
    order = jnp.argsort(jnp.where(due, -dates, jnp.inf), stable=True)
    # Interval 0 starts at expiry, and interval j at the j-th event back from there.
    live = jnp.pad(due[order], (1, 0), constant_values=True)
    starts = jnp.pad(jnp.where(due, horizon - dates, horizon)[order], (1, 0))
    lengths = _pull_apart(jnp.diff(starts, append=horizon), live, horizon)
    starts = jnp.cumsum(lengths) - lengths

    last = jnp.arange(len(live)) == due.sum()
    share = lengths / horizon
    if clock is not None:
        ticks = abs(clock(horizon - starts) - clock(horizon - starts - lengths))
        share = (share + ticks / (ticks.sum() + 1e-30)) / 2
    share = lax.stop_gradient(share) ** _SHARE
    counts = jnp.ceil(pace.steps / _BLOCK * share).astype(int) + _EXTRA_BLOCKS * last
    most = math.ceil(pace.most / _BLOCK * len(live) ** (1 - _SHARE)) + len(live) + _EXTRA_BLOCKS
    position = jnp.arange(most) - (most - counts.sum())
    interval = jnp.searchsorted(jnp.cumsum(counts), position, side="right", method="compare_all")
    rank = jnp.maximum(position, 0) - (jnp.cumsum(counts) - counts)[interval]

    def edge(k: Array) -> Array:
        fraction = k.astype(horizon.dtype) / counts[interval].astype(horizon.dtype)
        return starts[interval] + lengths[interval] * pace._replace(
            finish=pace.finish * last[interval]
        ).elapsed(fraction)

    fresh = (position >= 0) & (rank == 0)
    dividend = jnp.where(fresh, jnp.pad(dividends[order], (1, 0))[interval], 0)
    exercise = fresh & jnp.pad(exercises[order], (1, 0))[interval]
    blocks = Block(edge(rank), edge(rank + 1), position >= 0, fresh, dividend, exercise)
    return Timeline(blocks, _BLOCK, adaptive=True)


def _pull_apart(lengths: Array, live: Array, horizon: Array) -> Array:
    """Gives coinciding events a sliver of time, since the multiplier divides by the step."""
    sliver = horizon * jnp.finfo(horizon.dtype).eps ** 0.5
    lengths += lax.stop_gradient(jnp.where(live, jnp.maximum(sliver - lengths, 0), 0))
    return lengths * (horizon / lengths.sum())
