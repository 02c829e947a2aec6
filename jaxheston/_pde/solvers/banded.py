"""Tridiagonal and pentadiagonal solves along all the lines of a grid at once.

This is the Thomas algorithm with stored factors, mapped over the lines. The mapping is done by
broadcasting, since `vmap` would move the lines to the leading axis and make the rows strided.
It eliminates from the last row to the first, and then substitutes from the first row on.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxheston._jax.kernel import one_kernel
from jaxheston._jax.sharding import varying_like
from jaxheston._pde.stencils import Grid, Stencil, shift

Lines = Float[Array, "nodes lines"]
# The diagonals of a matrix for each line, lowest first. The factors of `U D L` take the same form:
# the bands of `L`, the inverse of `D`, and the bands of `U`. `L` and `U` have unit diagonals.
Bands = Float[Array, "nodes bands #lines"]

_row = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Factorised:
    """The matrix `M = I - theta stencil`, ready to solve with."""

    stencil: Stencil
    factors: Bands
    theta: float = dataclasses.field(metadata={"static": True})

    def __call__(self, x: Grid) -> Grid:
        return x - self.theta * self.stencil(x)

    @property
    def inverse_pivots(self) -> Grid:
        """About how much a unit on the right side at one node moves that node."""
        return self._lines(self.factors[:, self.factors.shape[1] // 2])

    def solve(self, rhs: Grid) -> Grid:
        """`M^-1 rhs`."""
        # Differentiating the equation, not the loops, makes a derivative one more solve.
        return lax.custom_linear_solve(
            self,
            rhs,
            solve=lambda _, b: self._sweep(self.factors, b),
            transpose_solve=lambda _, b: self._sweep(_transpose(self.factors), b),
        )

    def solve_above_zero(self, rhs: Grid) -> Grid:
        """The `x >= 0` with `M x >= rhs`, and equality in one of the two at each node.

        This is the sweep of Brennan and Schwartz, which is exact if the zeros on each line come
        first.
        """
        return _solve_above_zero(self, rhs)

    def _solve_where(self, free: Bool[Array, "spot variance"], rhs: Grid) -> Grid:
        """Solves the equations of the free nodes, with the others held at zero."""
        width = self.factors.shape[1] // 2
        eliminates = jnp.arange(2 * width + 1)[:, None] > width
        factors = jnp.where(eliminates | self._lines(free)[:, None], self.factors, 0)
        return dataclasses.replace(self, factors=factors).solve(rhs)

    def _sweep(self, factors: Bands, rhs: Grid, above_zero: bool = False) -> Grid:
        return self._lines(_substitution(self.stencil.axis, above_zero)(factors, rhs))

    def _lines(self, x: Array) -> Array:
        return jnp.swapaxes(x, 0, self.stencil.axis)


def factorise(stencil: Stencil, theta: float) -> Factorised:
    """It does not pivot."""
    # No rule below uses the factors' derivatives, and JAX prunes them. They must not be stopped,
    # because forward mode over reverse mode can lose a `custom_jvp` inside a loop.
    bands = [jnp.swapaxes(x, 0, stencil.axis) for x in stencil.bands()]
    return Factorised(stencil, _eliminate(bands, theta), theta)


@jax.custom_jvp
def _solve_above_zero(matrix: Factorised, rhs: Grid) -> Grid:
    return matrix._sweep(matrix.factors, rhs, above_zero=True)


@_solve_above_zero.defjvp
def _(primals: tuple[Factorised, Grid], tangents: tuple[Factorised, Grid]) -> tuple[Grid, Grid]:
    (matrix, rhs), (matrix_dot, rhs_dot) = primals, tangents
    x = _solve_above_zero(matrix, rhs)
    return x, matrix._solve_where(x > 0, rhs_dot + matrix.theta * matrix_dot.stencil(x))


def _transpose(factors: Bands) -> Bands:
    width = factors.shape[1] // 2
    return jnp.stack([shift(factors[:, width - k], k) for k in range(-width, width + 1)], axis=1)


@one_kernel
def _eliminate(bands: list[Lines], theta: float) -> Bands:
    """The factors of `I - theta bands`."""
    width = len(bands) // 2

    def eliminate_row(below: tuple[Array, ...], entries: list) -> tuple[tuple[Array, ...], Array]:
        row = [(k == width) - theta * entry for k, entry in enumerate(entries)]
        for k in range(width, 0, -1):
            for j in range(1, width + 1):
                row[width + k - j] -= row[width + k] * below[k - 1][width - j]
            row[width + k] *= below[k - 1][width]
        inverse = 1 / row[width]
        done = jnp.stack([*(x * inverse for x in row[:width]), inverse, *row[width + 1 :]])
        return (done, *below[:-1]), done

    beyond = jnp.zeros((len(bands), bands[width].shape[1]), bands[0].dtype)
    return lax.scan(eliminate_row, (varying_like(beyond, bands),) * width, bands, reverse=True)[1]


@functools.cache
def _substitution(axis: int, above_zero: bool) -> Callable[[Bands, Grid], Lines]:
    # Transposing inside the kernel keeps XLA from computing `rhs` against the grain.
    def substitute(factors: Bands, rhs: Grid) -> Lines:
        return _substitute(factors, jnp.swapaxes(rhs, 0, axis), above_zero)

    return one_kernel(substitute)


def _substitute(factors: Bands, rhs: Lines, above_zero: bool) -> Lines:
    """Both sweeps, in place. Off the mesh the factors are zero, so any row will do there."""
    width, last = factors.shape[1] // 2, len(rhs) - 1

    def sweep(x: Lines, direction: int) -> Lines:
        def solve_row(done: Array, carry: tuple[Lines, Array]) -> tuple[Lines, Array]:
            (x, previous), i = carry, done if direction > 0 else last - done
            factor = _row(factors, i)
            row = _row(x, i) * factor[width] if direction > 0 else _row(x, i)
            for k in range(1, width + 1):
                # Carrying a lone neighbour lets LLVM vectorise; for two, copying costs more.
                solved = previous if width == 1 else _row(x, jnp.clip(i - direction * k, 0, last))
                row -= factor[width - direction * k] * solved
            if above_zero and direction > 0:
                row = jnp.where(row < 0, 0, row)
            return _with_row(x, row, i), row if width == 1 else previous

        return lax.fori_loop(0, last + 1, solve_row, (x, jnp.zeros_like(x[0])))[0]

    return sweep(sweep(rhs, -1), 1)
