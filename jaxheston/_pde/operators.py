"""The split operator `A = A0 + A1 + A2`, as the schemes see it."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxheston._pde.stencils import Grid, Stencil


def dot(a: Array, b: Array) -> Array:
    """A GPU would otherwise multiply float32 matrices at reduced precision."""
    return jnp.matmul(a, b, precision="highest")


class Product(NamedTuple):
    """A stencil along the first axis, and then one along the second."""

    first: Stencil
    second: Stencil

    def __call__(self, u: Grid) -> Grid:
        return self.second(self.first(u))


class Weighted(NamedTuple):
    """A stencil along the first axis, with a weight for each line."""

    first: Stencil
    second: Float[Array, "1 variance"]

    def __call__(self, u: Grid) -> Grid:
        return self.second * self.first(u)


class Dense(NamedTuple):
    """A full matrix along the first axis, times a number."""

    matrix: Float[Array, "spot spot"]
    scale: Array


class Operator(NamedTuple):
    """A discrete operator on a two-dimensional grid, split by direction.

    Attributes:
        explicit: The terms of `A0`, which no stage solves for.
        directions: `A1` and, unless the lines are independent, `A2`.
        jumps: A term outside the schemes, which `step` takes from earlier values.
    """

    explicit: tuple[Product | Weighted, ...]
    directions: tuple[Stencil, ...]
    jumps: Dense | None = None

    def A0(self, u: Grid) -> Grid:
        return functools.reduce(operator.add, (term(u) for term in self.explicit))

    def __call__(self, u: Grid) -> Grid:
        return sum((Aj(u) for Aj in self.directions), self.A0(u))

    def only_on(self, rows: Float[Array, "spot 1"]) -> "Operator":
        """Without its terms along the first axis, on the rows where this is zero."""
        A1, *others = self.directions
        return Operator(
            tuple(term._replace(first=term.first * rows) for term in self.explicit),
            (A1 * rows, *others),
            self.jumps and self.jumps._replace(matrix=self.jumps.matrix * rows),
        )

    def times(self, factor: Array | float) -> "Operator":
        return Operator(
            tuple(term._replace(first=term.first * factor) for term in self.explicit),
            tuple(Aj * factor for Aj in self.directions),
            self.jumps and self.jumps._replace(scale=self.jumps.scale * factor),
        )
