"""The Thomas algorithm, one node after another, on all the lines at once. It suits a CPU.

The lines are mapped by broadcasting, since `vmap` would move them to the leading axis and make the
rows strided.
"""

import dataclasses
import functools
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxheston._jax.kernel import one_kernel
from jaxheston._jax.sharding import varying_like
from jaxheston._pde.solvers.factors import Factors, Lines
from jaxheston._pde.stencils import Grid, shift

_row = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Banded(Factors):
    """The bands of `L` and of `U`, from the diagonal outwards. Off the mesh they are zero."""

    lower: tuple[Lines, ...]
    upper: tuple[Lines, ...]

    @classmethod
    def tridiagonal(cls, axis: int, below: Lines, inverse_pivots: Lines, above: Lines) -> Self:
        lower, upper = below * inverse_pivots, above * shift(inverse_pivots, 1)
        return cls(axis, inverse_pivots, (lower,), (upper,))

    def solve(self, rhs: Grid) -> Grid:
        return self.lines(_solve(self, rhs))

    def solve_transposed(self, rhs: Grid) -> Grid:
        lower = tuple(shift(x, -k) for k, x in enumerate(self.upper, 1))
        upper = tuple(shift(x, k) for k, x in enumerate(self.lower, 1))
        return dataclasses.replace(self, lower=lower, upper=upper).solve(rhs)

    def solve_above_zero(self, rhs: Grid) -> Grid:
        return self.lines(_solve_above_zero(self, rhs))

    def only_where(self, free: Bool[Array, "spot variance"]) -> Self:
        def held(factor: Lines) -> Lines:
            return jnp.where(self.lines(free), factor, 0)

        return dataclasses.replace(
            self, inverse_pivots=held(self.inverse_pivots), lower=tuple(map(held, self.lower))
        )


def factorise(bands: list[Lines], axis: int, unroll: int = 1) -> Banded:
    """From the matrices' three or five diagonals, the lowest first."""
    if len(bands) == 3:
        below, main, above = bands
        inverse = _inverse_pivots(main, above * shift(below, 1), unroll)
        return Banded.tridiagonal(axis, below, inverse, above)
    inverse, *others = _eliminate(bands, unroll)
    return Banded(axis, inverse, tuple(others[:2]), tuple(others[2:]))


@functools.partial(one_kernel, static_argnums=2)
def _inverse_pivots(main: Lines, coupling: Lines, unroll: int) -> Lines:
    def eliminate(after: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        pivot = row[0] - row[1] / after
        return pivot, 1 / pivot

    beyond = varying_like(jnp.ones_like(main[0]), (main, coupling))
    return lax.scan(eliminate, beyond, (main, coupling), reverse=True, unroll=unroll)[1]


@functools.partial(one_kernel, static_argnums=1)
def _eliminate(bands: list[Lines], unroll: int) -> tuple[Lines, ...]:
    """For five diagonals: the inverse pivots, the two bands of `L`, and the two of `U`."""

    def eliminate(done: tuple, row: list[Array]) -> tuple[tuple, tuple[Array, ...]]:
        (inverse1, near1, far1), (inverse2, near2, far2) = done
        far, near, pivot, up1, up2 = row
        up1 -= up2 * near2
        inverse = 1 / (pivot - up2 * far2 - up1 * near1)
        own = inverse, (near - up1 * far1) * inverse, far * inverse
        return (own, done[0]), (*own, up1 * inverse1, up2 * inverse2)

    beyond = (varying_like(jnp.zeros_like(bands[2][0]), bands),) * 3
    return lax.scan(eliminate, (beyond, beyond), bands, reverse=True, unroll=unroll)[1]


def _substitute(factors: Banded, rhs: Grid, above_zero: bool) -> Lines:
    """Both sweeps, in place."""
    # Transposing inside the kernel keeps XLA from computing `rhs` against the grain.
    x = factors.lines(rhs)
    last = len(x) - 1

    def sweep(x: Lines, bands: tuple[Lines, ...], forwards: bool) -> Lines:
        def solve_row(done: Array, carry: tuple) -> tuple:
            (x, solved), i = carry, done if forwards else last - done
            row = _row(x, i)
            for band, neighbour in zip(bands, solved, strict=True):
                row -= _row(band, i) * neighbour
            if forwards and above_zero:
                row = jnp.where(row > 0, 0, row)
            # The sign changes twice, because LLVM does not vectorise a plain copy of a short row.
            kept = -row if forwards else -row * _row(factors.inverse_pivots, i)
            return _with_row(x, kept, i), (row, *solved[:-1])

        beyond = (jnp.zeros_like(x[0]),) * len(bands)
        return lax.fori_loop(0, last + 1, solve_row, (x, beyond), unroll=len(bands))[0]

    return sweep(sweep(x, factors.upper, False), factors.lower, True)


_solve = one_kernel(functools.partial(_substitute, above_zero=False))
_solve_above_zero = one_kernel(functools.partial(_substitute, above_zero=True))
