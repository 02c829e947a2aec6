"""Cash dividends, by which the spot drops."""

import dataclasses

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Barrier
from jaxheston._inputs.market import is_due
from jaxheston._jax.kernel import fused
from jaxheston._pde import interpolate
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.kinks import kink_term
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.grids import Grid
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.time_grid import NEAR, Block, Dates, TimeGrid

DIVIDEND, PAID = "dividend", "paid"


class CashDividends(Condition):
    def applies(self) -> bool:
        return self.market.dividends is not None

    def dates(self) -> Dates:
        paid = self.market.dividends
        assert paid is not None
        due = is_due(paid.times, self.coverage.horizon)
        return Dates(paid.times, due, {DIVIDEND: paid.amounts})

    def apply(self, on: Meshes, block: Block, U: Grid) -> Grid:
        # A near date's dividend is already paid, on the way to its own meshes.
        cash = jnp.where(block.marks.get(NEAR, False), 0, dividend(block))
        if (barrier := self.option.barrier) is not None and barrier.knock == "out":
            return before_dividend_beside(barrier, U, self.layout, block)
        layout = dataclasses.replace(self.layout.without_dirichlet(), s=on.s)
        return before_dividend(U, layout, block.start, cash, on.s)


def dividend(block: Block | Dates) -> Array | float:
    return block.marks.get(DIVIDEND, 0.0)


def with_paid(time_grid: TimeGrid, frame: Frame) -> tuple[TimeGrid, Array]:
    """Marks each block with the forward value of the dividends after it. Also returns the total."""
    if DIVIDEND not in (blocks := time_grid.blocks).marks:
        return time_grid, jnp.zeros_like(frame.horizon)
    paid = jnp.cumsum(dividend(blocks) * jnp.exp(frame.carry(blocks.start)))
    return time_grid._replace(blocks=blocks._replace(marks=blocks.marks | {PAID: paid})), paid[-1]


def before_dividend(U: Grid, layout: Layout, tau: Array, cash: Array | float, onto: Mesh) -> Grid:
    """The values at the nodes `onto` just before the spot drops, from those just after."""
    s, frame = layout.s, layout.frame
    stretch, lowest = frame.stretch(tau), jnp.minimum(s[0], s[-1])
    dropped = onto - cash * stretch
    index, weights = fused(layout.around, jnp.where(dropped < lowest, lowest, dropped))
    unpaid = (lowest - dropped)[:, None]
    # A call's subtracted forward counts the whole dividend, even where the spot cannot pay it.
    per_unpaid = jnp.where(frame.subtracts, jnp.exp(frame.carry(tau)) / stretch, 0)
    (x0, x1), (U0, U1) = (layout.increasing(x)[:2] for x in (s, U))
    kink = kink_term(unpaid) * (per_unpaid + (U1 - U0) / (x1 - x0))
    unpaid = jnp.where(unpaid > 0, unpaid, 0)
    return fused(_rows_between, U, index, weights) + per_unpaid * unpaid + kink


def before_dividend_beside(barrier: Barrier, U: Grid, layout: Layout, block: Block) -> Grid:
    """As if the drop were no hit. `share_hit` needs the values to go on a little beyond it."""
    if barrier.times is not None or barrier.lower is None:
        return before_dividend(U, layout, block.start, dividend(block), layout.s)

    def at(spots: Array) -> Grid:
        return _rows_between(U, *layout.around(spots))

    # They go on in a line, from outside any layer that is too thin for the cells that it moves to.
    s, dropped = layout.increasing(layout.s), layout.s - dividend(block)
    cell = lax.stop_gradient(jnp.diff(s)[interpolate.cell(s, barrier.lower + dividend(block))])
    nearest = barrier.lower + cell / 2
    first, second = at(nearest + jnp.array([0, 1], s.dtype) * cell)
    line = first + jnp.maximum((dropped - nearest) / cell, -3)[:, None] * (second - first)
    return jnp.where((dropped < nearest)[:, None], line, at(dropped))


def _rows_between(U: Grid, index: Array, weights: Array) -> Grid:
    """Interpolates in the spot, with a window for each row of the result."""
    terms = [U[index[:, k]] * weights[:, k, None] for k in range(index.shape[1])]
    return sum(terms[1:], terms[0])
