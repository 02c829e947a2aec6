"""Tridiagonal and pentadiagonal solves along all the lines of a grid, and their derivatives."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from jaxheston._jax.targets import Target
from jaxheston._pde.solvers import dense, doubling, thomas
from jaxheston._pde.solvers.factors import Factors
from jaxheston._pde.stencils import Grid, Stencil


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Factorised:
    """The matrix `M = I - theta stencil`, ready to solve with."""

    stencil: Stencil
    factors: Factors
    theta: float = dataclasses.field(metadata={"static": True})

    def __call__(self, x: Grid) -> Grid:
        return x - self.theta * self.stencil(x)

    @property
    def inverse_pivots(self) -> Grid:
        """About how much a unit on the right side at one node moves that node."""
        return self.factors.lines(self.factors.inverse_pivots)

    def solve(self, rhs: Grid) -> Grid:
        """`M^-1 rhs`."""
        # Differentiating the equation, not the loops, makes a derivative one more solve.
        return lax.custom_linear_solve(
            self,
            rhs,
            solve=lambda _, b: self.factors.solve(b),
            transpose_solve=lambda _, b: self.factors.solve_transposed(b),
        )

    def solve_above_zero(self, rhs: Grid) -> Grid:
        """The `x >= 0` with `M x >= rhs`, and equality in one of the two at each node.

        This is the sweep of Brennan and Schwartz, which is exact if the zeros on each line come
        first.
        """
        return _solve_above_zero(self, rhs)


def factorise(stencil: Stencil, theta: float, target: Target) -> Factorised:
    """It does not pivot."""
    bands = [jnp.swapaxes(x, 0, stencil.axis) for x in stencil.bands()]
    # No rule below uses the factors' derivatives, which would cost the step its hint. But forward
    # mode over reverse mode can lose a `custom_jvp` inside a loop, and then needs them.
    bands = bands if target.differentiated else lax.stop_gradient(bands)
    bands = [(k == len(bands) // 2) - theta * x for k, x in enumerate(bands)]
    lines_differ = bands[0].shape[1] > 1
    method = (doubling if lines_differ else dense) if target.parallel else thomas
    return Factorised(stencil, method.factorise(bands, stencil.axis), theta)


@jax.custom_jvp
def _solve_above_zero(matrix: Factorised, rhs: Grid) -> Grid:
    return matrix.factors.solve_above_zero(rhs)


@_solve_above_zero.defjvp
def _(primals: tuple[Factorised, Grid], tangents: tuple[Factorised, Grid]) -> tuple[Grid, Grid]:
    (matrix, rhs), (matrix_dot, rhs_dot) = primals, tangents
    x = _solve_above_zero(matrix, rhs)
    held = dataclasses.replace(matrix, factors=matrix.factors.only_where(x > 0))
    return x, held.solve(rhs_dot + matrix.theta * matrix_dot.stencil(x))
