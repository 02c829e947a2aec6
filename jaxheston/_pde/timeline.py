"""Time steps, in blocks of equal steps that share one factorisation.

Time runs from expiry (zero) back to today (the horizon).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxheston._contract import is_due
from jaxheston._inputs import Bermudan, Market, Option

_BLOCK = 4
# An interval between two events gets this power of its share of the steps: more than its
# share, because each event leaves a fresh kink.
_SHARE = 0.75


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
    blocks: Block
    steps_per_block: int

    def step_ends(self, block: Block) -> Float[Array, "*blocks steps"]:
        left = jnp.arange(self.steps_per_block, dtype=block.end.dtype)[::-1] / self.steps_per_block
        return block.end[..., None] - (block.end - block.start)[..., None] * left

    @property
    def times(self) -> Float[Array, " steps"]:
        return self.step_ends(self.blocks).ravel()


def even(horizon: Array, steps: int) -> Timeline:
    return Timeline(_uneventful(jnp.stack([jnp.zeros_like(horizon), horizon])), steps)


def graded(horizon: Array, steps: int, power: Array) -> Timeline:
    """Steps that lengthen away from expiry: block `k` of `n` ends at `horizon (k / n)^power`."""
    length = next(n for n in (_BLOCK, 5, 3, 2, 1) if steps % n == 0)
    edges = jnp.linspace(0, 1, steps // length + 1, dtype=horizon.dtype) ** power
    return Timeline(_uneventful(horizon * edges), length)


def _uneventful(edges: Array) -> Block:
    index = jnp.arange(len(edges) - 1)
    return Block(edges[:-1], edges[1:], index >= 0, index == 0, 0 * edges[1:], index < 0)


def eventful(horizon: Array, steps: int, power: Array, market: Market, option: Option) -> Timeline:
    """Graded steps that start afresh at each dividend and exercise date."""
    dates, dividends, exercises = _events(market, option, horizon.dtype)
    due = is_due(dates, horizon)
    order = jnp.argsort(jnp.where(due, -dates, jnp.inf), stable=True)
    # Interval 0 starts at expiry, and interval j at the j-th event back from there.
    live = jnp.pad(due[order], (1, 0), constant_values=True)
    starts = jnp.pad(jnp.where(due, horizon - dates, horizon)[order], (1, 0))
    lengths = _pull_apart(jnp.diff(starts, append=horizon), live, horizon)
    starts = jnp.cumsum(lengths) - lengths

    budget = math.ceil(steps / _BLOCK)
    share = lax.stop_gradient(lengths / horizon) ** _SHARE
    counts = jnp.ceil(budget * share).astype(int)
    most = math.ceil(budget * len(live) ** (1 - _SHARE)) + len(live)
    position = jnp.arange(most) - (most - counts.sum())
    interval = jnp.searchsorted(jnp.cumsum(counts), position, side="right", method="compare_all")
    rank = jnp.maximum(position, 0) - (jnp.cumsum(counts) - counts)[interval]

    def edge(k: Array) -> Array:
        fraction = k.astype(horizon.dtype) / counts[interval].astype(horizon.dtype)
        return starts[interval] + lengths[interval] * fraction**power

    fresh = (position >= 0) & (rank == 0)
    dividend = jnp.where(fresh, jnp.pad(dividends[order], (1, 0))[interval], 0)
    exercise = fresh & jnp.pad(exercises[order], (1, 0))[interval]
    blocks = Block(edge(rank), edge(rank + 1), position >= 0, fresh, dividend, exercise)
    return Timeline(blocks, _BLOCK)


def _events(market: Market, option: Option, dtype: jnp.dtype) -> tuple[Array, Array, Array]:
    """Dates, dividends and exercise flags. On a shared date, the march meets the dividend first."""
    none = jnp.zeros(0, dtype)
    paid = market.dividends
    paid_on, amounts = (none, none) if paid is None else (paid.times, paid.amounts)
    exercisable_on = option.exercise.times if isinstance(option.exercise, Bermudan) else none
    dates = jnp.concatenate([paid_on, exercisable_on])
    return dates, jnp.pad(amounts, (0, len(exercisable_on))), jnp.arange(len(dates)) >= len(amounts)


def _pull_apart(lengths: Array, live: Array, horizon: Array) -> Array:
    """Gives coinciding events a sliver of time, since the multiplier divides by the step."""
    sliver = horizon * jnp.finfo(horizon.dtype).eps ** 0.5
    lengths += lax.stop_gradient(jnp.where(live, jnp.maximum(sliver - lengths, 0), 0))
    return lengths * (horizon / lengths.sum())
