"""Step conditions: what happens to the values between time steps, as the march sees it."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array

from jaxheston._jax.targets import Target
from jaxheston._pde.grids import Grid
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.operators import Split
from jaxheston._pde.step import State, Step
from jaxheston._pde.time_grid import Block


class Meshes(NamedTuple):
    """The nodes in the spot and in the variance, and whatever a `MeshCondition` remembers."""

    s: Mesh
    v: Mesh
    memory: Any = None


class Stage(NamedTuple):
    """A block that the march is about to take, with its step and its operators."""

    block: Block
    dt: Array
    A: Split
    companion_A: Split | None
    target: Target


class StepCondition:
    """The march calls these in order, for each block. None does anything by default."""

    def apply(self, on: Meshes, block: Block, U: Grid) -> Grid:
        """Carries the values back across the date that starts a block.

        It is called on the other conditions' dates too, where its own mark is zero.
        """
        return U

    def follow(self, block: Block, before: State, after: State) -> State:
        """Brings a companion across that date, once every condition has been applied."""
        return after

    def prepare(self, stage: Stage, state: State) -> State:
        """The state from which the block's steps start, whether or not it has a date."""
        return state

    def wrap(self, stage: Stage, step: Step, stepper: Callable[[Split], Step]) -> Step:
        """The step to take in place of this one. `stepper` makes one for another operator."""
        return step


class MeshCondition(StepCondition, abc.ABC):
    """One that carries the values onto new meshes. A problem has at most one."""

    @abc.abstractmethod
    def is_due(self, block: Block) -> Array:
        """Whether to do so before each block."""

    @abc.abstractmethod
    def remesh(self, on: Meshes, block: Block, U: Grid) -> tuple[Meshes, Grid]:
        """The new meshes, and the values on them."""
