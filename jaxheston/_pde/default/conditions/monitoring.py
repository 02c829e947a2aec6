"""When a barrier is watched, and which nodes it then takes. `knocks` says what becomes of them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Barrier
from jaxheston._inputs.contracts import monitoring_dates
from jaxheston._inputs.market import is_due, rounding
from jaxheston._pde import interpolate
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.conditions.dividends import dividend
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.grids import Column
from jaxheston._pde.time_grid import Block, Dates

MONITORED = "monitored"


class Monitoring(Condition):
    def applies(self) -> bool:
        return monitoring_dates(self.option) is not None

    def dates(self) -> Dates:
        """A barrier is watched after a dividend of the same date, or else before any exercise."""
        listed = monitoring_dates(self.option)
        assert listed is not None
        times = listed / (1 + 4 * rounding(listed))
        if (paid := self.market.dividends) is not None:
            gaps = lax.stop_gradient(paid.times - listed[:, None])
            shared = (abs(gaps) <= rounding(listed) * paid.times) & (paid.amounts > 0)
            onto_dividend = jnp.max(gaps, axis=1, where=shared, initial=-1)
            times = jnp.where(shared.any(axis=1), listed + onto_dividend, times)
        due = is_due(times, self.coverage.horizon)
        return Dates(times, due, {MONITORED: jnp.ones_like(due)})


def share_hit(layout: Layout, barrier: Barrier, block: Block) -> Column | float:
    """How much of each node the date at the start of a block takes beyond the barrier."""
    if barrier.times is None:
        if barrier.lower is None:
            return 0.0
        return (dividend(block) > 0) * _share_below(layout, barrier.lower + dividend(block))
    below = 0 if barrier.lower is None else _share_below(layout, barrier.lower)
    above = 0 if barrier.upper is None else 1 - _share_below(layout, barrier.upper)
    return jnp.where(block.marks[MONITORED], below + above, 0)


def _share_below(layout: Layout, level: Array) -> Column:
    """A fall from one to zero, which the later steps see at its true place to fourth order.

    Each node gets the integral, up to the level, of its weight in cubic interpolation.
    """
    s = layout.increasing(layout.s)
    counts = jnp.arange(len(s), dtype=s.dtype)
    cells = (interpolate.interpolated(level, s, counts) - counts).clip(-2, 2)
    x, y = jnp.where(cells < 0, -cells, cells), 2 - abs(cells)
    half = jnp.where(x < 1, x - x**2 / 4 - x**3 / 3 + x**4 / 8, 1 / 2 + y**2 / 12 - y**4 / 24)
    return layout.increasing(1 / 2 + jnp.where(cells < 0, -half, half))[:, None]
