"""Early exercise: at any time, or on set dates."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Bermudan
from jaxheston._inputs.market import is_due, rounding
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.default.conditions.base import Condition
from jaxheston._pde.default.conditions.dividends import PAID, dividend
from jaxheston._pde.default.equation import Equation
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.kinks import exercised
from jaxheston._pde.grids import Column, Grid
from jaxheston._pde.march import Problem
from jaxheston._pde.time_grid import Block, Dates

EXERCISE = "exercise"
# Below any value, yet so near zero that the excess over it keeps the digits of a far option.
NO_OBSTACLE = -1 / 64


class American(Condition):
    def applies(self) -> bool:
        return self.option.exercise == "american"

    def amended(self, problem: Problem, equation: Equation) -> Problem:
        return problem._replace(obstacle=self._obstacle)

    def apply(self, on: Meshes, block: Block, U: Grid) -> Grid:
        return exercised(U, self._obstacle(on, block, block.start), dividend(block) > 0)

    def _obstacle(self, on: Meshes, block: Block, tau: Array) -> Column:
        assert self.layout.binds is not None
        # An obstacle that never binds could still touch the errors, and bias the price upwards.
        value = exercise_value(self.layout.frame, on, block, tau)
        return jnp.where((self.layout.binds > 0) & (value > NO_OBSTACLE), value, NO_OBSTACLE)


class ExerciseDates(Condition):
    def applies(self) -> bool:
        return isinstance(self.option.exercise, Bermudan)

    def dates(self) -> Dates:
        assert isinstance(self.option.exercise, Bermudan)
        times, horizon = self.option.exercise.times, self.coverage.horizon
        if self.market.dividends is not None:
            # Maturity is an exercise date too, which matters if a dividend falls on it.
            times = jnp.append(times, horizon)
        # An exercise date comes before a dividend that only rounding puts ahead of it.
        times /= 1 + 2 * rounding(horizon)
        return Dates(times, is_due(times, horizon), {EXERCISE: jnp.ones_like(times, bool)})

    def apply(self, on: Meshes, block: Block, U: Grid) -> Grid:
        value, may = (
            exercise_value(self.layout.frame, on, block, block.start),
            block.marks[EXERCISE],
        )
        return jnp.where(may, exercised(U, value, may), U)


def exercise_value(frame: Frame, on: Meshes, block: Block, tau: Array) -> Column:
    return frame.exercise_value(on.s[:, None], tau, block.marks.get(PAID, jnp.zeros_like(tau)))
