"""What the default discretisation asks of a step condition, before the march does."""

import abc
from typing import NamedTuple

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._pde.conditions import StepCondition
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.equation import Equation
from jaxheston._pde.default.layout import Layout
from jaxheston._pde.default.variance import Variance
from jaxheston._pde.march import Problem
from jaxheston._pde.time_grid import Dates


class Setting(NamedTuple):
    """One solve, for a strike of one. `layout` has its first meshes."""

    model: Dynamics
    market: Market
    option: Option
    coverage: Coverage
    layout: Layout
    variance: Variance


class Condition(StepCondition, abc.ABC):
    def __init__(self, setting: Setting) -> None:
        self.model, self.market, self.option, self.coverage, self.layout, self.variance = setting

    @abc.abstractmethod
    def applies(self) -> bool:
        """Whether the solve has this condition at all."""

    def dates(self) -> Dates | None:
        """When it acts, under a mark of its own."""
        return None

    def marked(self, dates: Dates) -> Dates:
        """Adds any marks that depend on the other conditions' dates."""
        return dates

    def amended(self, problem: Problem, equation: Equation) -> Problem:
        """Changes what holds at all times, such as the obstacle or the values at expiry."""
        return problem
