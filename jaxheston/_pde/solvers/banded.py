"""Tridiagonal and pentadiagonal solves along all the lines of a grid, and their derivatives."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxheston._jax.subsets import chosen, jvp_along
from jaxheston._jax.targets import Target
from jaxheston._pde.grids import HALO, SPOT, VARIANCE, Haloed, haloed
from jaxheston._pde.operators import Operator
from jaxheston._pde.solvers import dense, doubling, thomas
from jaxheston._pde.solvers.factors import Diagonal, Factors
from jaxheston._pde.stencils import Stencil


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Factorised:
    """The matrix `M = I - theta A`, ready to solve with."""

    A: Operator | Stencil
    factors: Factors
    theta: float = dataclasses.field(metadata={"static": True})

    @property
    def inverse_pivots(self) -> Array:
        """About how much a unit on the right side at one node moves that node."""
        return self.factors.lines(self.factors.inverse_pivots)

    def solve(self, rhs: Array) -> Array:
        """`M^-1 rhs`."""
        return _solved(self, rhs, False)

    def solve_above_zero(self, rhs: Array) -> Array:
        """The `x >= 0` with `M x >= rhs`, and equality in one of the two at each node.

        This is the sweep of Brennan and Schwartz, which is exact if the zeros on each line come
        first.
        """
        return _solved(self, rhs, True)


def in_spot(A1: Operator, theta: float, target: Target) -> Factorised:
    """A tridiagonal matrix for each of the `Rows`. It does not pivot."""
    fixed = _held_still(A1, target)
    assert fixed.diffusion is not None and fixed.drift is not None
    bands = zip(fixed.diffusion.bands(), fixed.drift.bands(), strict=True)
    diagonals = [
        Diagonal(-theta * x[:, None], fixed.half_variance.T, (k == 1) - theta * y[:, None])
        for k, (x, y) in enumerate(bands)
    ]
    method = doubling if target.parallel else thomas
    return Factorised(A1, method.tridiagonal(*diagonals, axis=SPOT), theta)


def in_variance(A2: Stencil, theta: float, target: Target) -> Factorised:
    """One matrix for all the columns of a `Haloed.padded`. It does not pivot."""
    # On a CPU, sweeping over the ghost nodes too saves a copy of the grid.
    method, ghosts = (dense, 0) if target.parallel else (thomas, HALO[VARIANCE])
    bands = [jnp.pad(x, ghosts)[:, None] for x in _held_still(A2, target).bands()]
    bands = [(k == len(bands) // 2) - theta * x for k, x in enumerate(bands)]
    return Factorised(A2, method.factorise(bands), theta)


def _held_still(A: Any, target: Target) -> Any:
    # No rule here uses the factors' derivatives, which are slow to trace. But forward mode over
    # reverse mode can lose a `custom_jvp` inside a loop, and then needs them.
    return A if target.differentiated else lax.stop_gradient(A)


def _plus(y: Array, factor: float, A: Operator | Stencil, x: Array) -> Array:
    """`y + factor A x`."""
    if isinstance(A, Operator):
        return y + factor * A(haloed(x))
    return Haloed(y).updated(lambda y: y + factor * A.along(VARIANCE, Haloed(x))).padded


def _linear_solve(matrix: Factorised, rhs: Array) -> Array:
    return lax.custom_linear_solve(
        lambda x: _plus(x, -matrix.theta, matrix.A, x),
        rhs,
        solve=lambda _, b: matrix.factors.solve(b),
        transpose_solve=lambda _, b: matrix.factors.solve_transposed(b),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _solved(matrix: Factorised, rhs: Array, above_zero: bool) -> Array:
    return matrix.factors.solve_above_zero(rhs) if above_zero else _linear_solve(matrix, rhs)


@functools.partial(_solved.defjvp, symbolic_zeros=True)
def _(above_zero: bool, primals: tuple[Factorised, Array], tangents: tuple) -> tuple[Array, Array]:
    """Differentiating the equation, not the loops, makes a derivative one more solve."""
    (matrix, rhs), moves = primals, jax.tree.leaves((tangents[0].A, tangents[1]))
    x, moving = _solved(matrix, rhs, above_zero), [not isinstance(y, SymbolicZero) for y in moves]

    def with_x_held(A: Operator | Stencil, rhs: Array) -> Array:
        return _plus(rhs, matrix.theta, A, x)

    _, change = jvp_along(with_x_held, (matrix.A, rhs), moving, chosen(moves, moving))
    if above_zero:
        matrix = dataclasses.replace(matrix, factors=matrix.factors.only_where(x > 0))
    return x, _linear_solve(matrix, change)
