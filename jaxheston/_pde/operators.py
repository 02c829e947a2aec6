"""The split operator `A = A0 + A1 + A2`, as the schemes see it."""

from typing import NamedTuple

from jaxtyping import Array

from jaxheston._pde.stencils import Grid, Stencil, product


class Operator(NamedTuple):
    """A discrete operator on a two-dimensional grid, split by direction.

    Attributes:
        mixed_factors: One stencil along each axis. Their product is `A0`.
        A1: The terms along the first axis.
        A2: The terms along the second axis.
    """

    mixed_factors: tuple[Stencil, Stencil]
    A1: Stencil
    A2: Stencil

    def A0(self, u: Grid) -> Grid:
        return product(*self.mixed_factors, u)

    def __call__(self, u: Grid) -> Grid:
        return self.A0(u) + self.A1(u) + self.A2(u)

    def times(self, factor: Array | float) -> "Operator":
        along_first, along_second = self.mixed_factors
        return Operator((along_first * factor, along_second), self.A1 * factor, self.A2 * factor)
