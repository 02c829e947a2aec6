"""What a hit does.

A knock-out takes the plain option's place. A knock-in is its companion, and takes its values.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxheston._inputs import Barrier
from jaxheston._inputs.contracts import value_at_hit
from jaxheston._jax.loops import largest_in_batch
from jaxheston._pde.conditions import Meshes, Stage
from jaxheston._pde.default.conditions import dividends
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.conditions.exercise import NO_OBSTACLE
from jaxheston._pde.default.conditions.monitoring import share_hit
from jaxheston._pde.default.equation import Dirichlet, Equation, during_blocks
from jaxheston._pde.grids import HALO, SPOT, VARIANCE, Column, Grid, Haloed, Rows
from jaxheston._pde.march import Companion, Problem
from jaxheston._pde.operators import Split
from jaxheston._pde.solvers import banded
from jaxheston._pde.step import State, Step
from jaxheston._pde.time_grid import Block


class _Knock(Condition):
    @property
    def barrier(self) -> Barrier:
        assert self.option.barrier is not None
        return self.option.barrier

    @property
    def hit(self) -> Bool[Array, "spot 1"] | None:
        """The rows on or beyond a continuous barrier."""
        if (ends := self.layout.dirichlet) is None:
            return None
        rows = jnp.arange(len(self.layout.s))[:, None]
        return (rows <= ends[0]) | (rows >= ends[1])


class KnockOut(_Knock):
    def applies(self) -> bool:
        return self.option.barrier is not None and self.barrier.knock == "out"

    def amended(self, problem: Problem, equation: Equation) -> Problem:
        if (hit := self.hit) is None or self.layout.dirichlet is None:
            return problem

        def obstacle(on: Meshes, block: Block, tau: Array) -> Column:
            assert problem.obstacle is not None
            return jnp.where(hit, NO_OBSTACLE, problem.obstacle(on, block, tau))

        below = 1.0 if self.barrier.lower is None else self._beyond(self.barrier.lower)
        above = None if self.barrier.upper is None else self._beyond(self.barrier.upper)
        dirichlet = Dirichlet(self.layout.dirichlet, hit, holds_cash=True, below=below, above=above)
        return problem._replace(
            initial=jnp.where(
                hit, value_at_hit(self.option, problem.meshes.s[:, None]), problem.initial
            ),
            operator=partial(during_blocks, equation._replace(dirichlet=dirichlet)),
            obstacle=problem.obstacle and obstacle,
        )

    def apply(self, on: Meshes, block: Block, U: Grid) -> Grid:
        growth = jnp.exp(self.layout.frame.interest(block.start))
        ended = value_at_hit(self.option, on.s[:, None]) * growth
        U += share_hit(self.layout, self.barrier, block) * (ended - U)
        return U if (hit := self.hit) is None else jnp.where(hit, ended, U)

    def prepare(self, stage: Stage, state: State) -> State:
        return state if self.layout.dirichlet is None else _smoothed(stage, stage.A, state)

    def _beyond(self, level: Array) -> Array:
        """No jump can be foreseen, so one across the level brings just the rebate."""
        on_it, rebate = value_at_hit(self.option, level), self.barrier.rebate
        return jnp.where(on_it > rebate, rebate / (on_it + (on_it == 0)), 1)


class KnockIn(_Knock):
    def applies(self) -> bool:
        return self.option.barrier is not None and self.barrier.knock == "in"

    def amended(self, problem: Problem, equation: Equation) -> Problem:
        initial, operator = jnp.broadcast_to(self.barrier.rebate, problem.initial.shape), None
        if (hit := self.hit) is not None and self.layout.dirichlet is not None:
            initial, dirichlet = (
                jnp.where(hit, problem.initial, initial),
                Dirichlet(self.layout.dirichlet, hit),
            )
            operator = during_blocks(equation._replace(dirichlet=dirichlet), problem.meshes)
        return problem._replace(companion=Companion(initial, operator))

    def follow(self, block: Block, before: State, after: State) -> State:
        assert after.companion is not None
        layout, hit, U, at_hit = self.layout, self.hit, after.companion.values, after.values
        if self.market.dividends is not None:
            U = dividends.before_dividend_beside(self.barrier, U, layout, block)
        if self.market.dividends is not None and hit is not None:
            # The drop is the hit, so it is too late to exercise for that dividend.
            drop = block.start, dividends.dividend(block)
            at_hit = dividends.before_dividend(
                before.values, layout.without_dirichlet(), *drop, layout.s
            )
        U += share_hit(layout, self.barrier, block) * (at_hit - U)
        U = U if hit is None else jnp.where(hit, after.values, U)
        return after._replace(companion=after.companion.with_values(U))

    def prepare(self, stage: Stage, state: State) -> State:
        if stage.companion_A is None or state.companion is None:
            return state
        return state._replace(companion=_smoothed(stage, stage.companion_A, state.companion))

    def wrap(self, stage: Stage, step: Step, stepper: Callable[[Split], Step]) -> Step:
        own_step = step if stage.companion_A is None else stepper(stage.companion_A)
        hit, A2 = self.hit, stage.A.A2

        def both(state: State, obstacle: Column | None, source: Rows | None = None) -> State:
            assert state.companion is not None and A2 is not None
            after = step(state._replace(companion=None), obstacle, source)
            if hit is None:
                return after._replace(companion=own_step(state.companion, None, source))
            # The stages carry the hit nodes' change to their neighbours. Only `A2` acts on them.
            midway = Haloed((after.U.padded + state.U.padded) / 2)
            change = after.U.inside - state.U.inside - stage.dt * A2.along(VARIANCE, midway)
            own = own_step(state.companion, None, jnp.where(hit.T, change, 0))
            U = jnp.where(jnp.pad(hit[:, 0], HALO[SPOT]), after.U.padded, own.U.padded)
            return after._replace(companion=own._replace(U=Haloed(U)))

        return both


def _smoothed(stage: Stage, A: Split, state: State) -> State:
    """The schemes damp the shortest waves too slowly, and gamma would ring beside the barrier.

    With `R = (I - dt A1 / 4)^-1`, this is `3 R^2 - 2 R^3`, which moves long waves by only `dt^2`.
    """

    def smooth(state: State) -> State:
        R = banded.in_spot(stage.dt * stage.block.damping * A.A1, 1 / 4, stage.target).solve
        return state.with_values(R(R(3 * state.U.inside - 2 * R(state.U.inside))).T)

    return stage.target.if_needed(largest_in_batch(stage.block.damping > 0), smooth, state)
