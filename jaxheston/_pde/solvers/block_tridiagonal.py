"""The solve of the whole two-dimensional system, for the schemes that do not split it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._pde.operators import Operator, Product
from jaxheston._pde.stencils import Grid, shift

Matrix = Float[Array, "variance variance"]
Matrices = Float[Array, "spot variance variance"]


def factorise(operator: Operator, theta: float) -> Callable[[Grid], Grid]:
    """A solver of `(I - theta operator) x = b`, by block elimination along the first axis."""
    below, main, above = _blocks(lax.stop_gradient(operator).times(theta))

    def eliminate(previous: Matrix, row: tuple[Matrix, Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        left, centre, right_above = row
        inverse = _invert(centre - _dot(left, _dot(previous, right_above)))
        return inverse, inverse

    _, inverses = lax.scan(eliminate, jnp.zeros_like(main[0]), (below, main, shift(above, -1)))

    def solve(rhs: Grid) -> Grid:
        return lax.custom_linear_solve(
            lambda x: x - theta * operator(x),
            rhs,
            solve=lambda _, b: _substitute(below, inverses, above, b),
            transpose_solve=lambda _, b: _substitute(
                shift(above, -1).mT, inverses.mT, shift(below, 1).mT, b
            ),
        )

    return solve


def _blocks(operator: Operator) -> tuple[Matrices, Matrices, Matrices]:
    """The three block diagonals of `I - operator`."""
    (mixed_term,), (A1, A2) = operator.explicit, operator.directions
    assert isinstance(mixed_term, Product)
    slope, line = mixed_term.first.bands(), A1.bands()
    identity = jnp.eye(line[0].shape[1], dtype=line[0].dtype)

    def dense(stencil: Callable[[Grid], Grid]) -> Matrix:
        return stencil(identity).T

    mixed = dense(mixed_term.second)
    below, main, above = (
        -slope[k][..., None] * mixed - line[k][..., None] * identity for k in range(3)
    )
    return below, main + identity - dense(A2), above


def _substitute(below: Matrices, inverses: Matrices, above: Matrices, rhs: Grid) -> Grid:
    def forward(y: Array, row: tuple[Matrix, Matrix, Array]) -> tuple[Array, Array]:
        left, inverse, b = row
        y = _dot(inverse, b - _dot(left, y))
        return y, y

    def backward(x: Array, row: tuple[Matrix, Matrix, Array]) -> tuple[Array, Array]:
        right, inverse, y = row
        x = y - _dot(inverse, _dot(right, x))
        return x, x

    _, y = lax.scan(forward, jnp.zeros_like(rhs[0]), (below, inverses, rhs))
    return lax.scan(backward, jnp.zeros_like(rhs[0]), (above, inverses, y), reverse=True)[1]


def _dot(a: Array, b: Array) -> Array:
    # GPUs would otherwise multiply float32 matrices at reduced precision.
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def _invert(matrix: Matrix) -> Matrix:
    """Gauss-Jordan elimination. LAPACK would do, but batched calls deadlock jaxlib 0.10."""
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, a: Matrix) -> Matrix:
        row = jnp.where(index == k, 1, a[k]) / a[k, k]
        others = jnp.where(index == k, 0, a) - jnp.outer(a[:, k], row)
        return jnp.where((index == k)[:, None], row, others)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)
