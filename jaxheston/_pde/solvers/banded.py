"""Tridiagonal and pentadiagonal solves along all the lines of a grid at once.

This is the Thomas algorithm with stored factors, mapped over the lines. The mapping is done by
broadcasting, since `vmap` would move the lines to the leading axis and make the rows strided.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._jax.kernel import one_kernel
from jaxheston._pde.stencils import Grid, Stencil, shift

Lines = Float[Array, "nodes lines"]
# The diagonals of a matrix for each line, lowest first. Factors take the same form: the bands of
# `L`, the inverse of `D`, and the bands of `U`, where `L` and `U` have unit diagonals.
Bands = Float[Array, "nodes bands #lines"]

_row = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
_with_row = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


def factorise(stencil: Stencil, theta: float) -> Callable[[Grid], Grid]:
    """A solver of `(I - theta stencil) x = b`. It does not pivot."""
    constant = lax.stop_gradient(stencil)
    bands = jnp.moveaxis(constant.bands(), 1 + stencil.axis, 0)
    identity = jnp.arange(bands.shape[1])[:, None] == bands.shape[1] // 2
    factors = _eliminate(identity - theta * bands)

    def substitute(factors: Bands, rhs: Grid) -> Grid:
        lines = jnp.swapaxes(rhs, 0, stencil.axis)
        return jnp.swapaxes(_substitute(factors, lines), 0, stencil.axis)

    def solve(rhs: Grid) -> Grid:
        # Differentiating the equation, not the loops, makes a derivative one more solve.
        return lax.custom_linear_solve(
            lambda x: x - theta * stencil(x),
            rhs,
            solve=lambda _, b: substitute(factors, b),
            transpose_solve=lambda _, b: substitute(_transpose(factors), b),
        )

    return solve


def _transpose(factors: Bands) -> Bands:
    width = factors.shape[1] // 2
    return jnp.stack([shift(factors[:, width - k], k) for k in range(-width, width + 1)], axis=1)


@one_kernel
def _eliminate(bands: Bands) -> Bands:
    width = bands.shape[1] // 2

    def eliminate_row(above: tuple[Array, ...], entries: Array) -> tuple[tuple[Array, ...], Array]:
        row = list(entries)
        for k, earlier in enumerate(above):
            for j in range(1, width + 1):
                row[k + j] -= row[k] * earlier[width + j]
            row[k] *= earlier[width]
        inverse = 1 / row[width]
        done = jnp.stack([*row[:width], inverse, *(x * inverse for x in row[width + 1 :])])
        return (*above[1:], done), done

    return lax.scan(eliminate_row, (jnp.zeros_like(bands[0]),) * width, bands)[1]


@one_kernel
def _substitute(factors: Bands, rhs: Lines) -> Lines:
    """Both sweeps, in place. Off the mesh the factors are zero, so any row will do there."""
    width, last = factors.shape[1] // 2, len(rhs) - 1

    def sweep(x: Lines, direction: int) -> Lines:
        def solve_row(done: Array, carry: tuple[Lines, Array]) -> tuple[Lines, Array]:
            (x, previous), i = carry, done if direction > 0 else last - done
            factor = _row(factors, i)
            row = _row(x, i) if direction > 0 else _row(x, i) * factor[width]
            for k in range(1, width + 1):
                # Carrying a lone neighbour lets LLVM vectorise; for two, copying costs more.
                solved = previous if width == 1 else _row(x, jnp.clip(i - direction * k, 0, last))
                row -= factor[width - direction * k] * solved
            return _with_row(x, row, i), row if width == 1 else previous

        return lax.fori_loop(0, last + 1, solve_row, (x, jnp.zeros_like(x[0])))[0]

    return sweep(sweep(rhs, 1), -1)
