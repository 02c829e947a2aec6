"""Each way of solving banded systems, against dense algebra and a plain sweep."""

import jax
import numpy as np
import pytest

from jaxheston._jax.targets import Target
from jaxheston._pde.solvers import banded
from jaxheston._pde.stencils import Stencil

SIZE, LINES = 21, 3
CASES = pytest.mark.parametrize(("width", "shared"), [(1, False), (1, True), (2, True)])
PLATFORMS = pytest.mark.parametrize("parallel", [False, True], ids=["cpu", "gpu"])


def system(width, shared):
    """A stencil with weights of both signs, and `I - stencil` for each line."""
    random, offsets = np.random.default_rng(0), [k for k in range(-width, width + 1) if k]
    weights = random.uniform(-0.2, 3, (2 * width, SIZE, 1 if shared else LINES))
    matrices = np.tile(np.eye(SIZE), (LINES, 1, 1))
    for row, k in zip(weights, offsets, strict=True):
        row *= 1 if abs(k) == 1 else -0.05
        for i in range(SIZE):
            if 0 <= i + k < SIZE:
                matrices[:, i, i + k] -= row[i]
                matrices[:, i, i] += row[i]
            else:
                row[i] = 0
    return Stencil(weights, 0), matrices


def plain_sweep(matrix, rhs):
    matrix, rhs, x = matrix.copy(), rhs.copy(), np.zeros(SIZE)
    for i in range(SIZE - 1, 0, -1):
        multiples = matrix[:i, i] / matrix[i, i]
        matrix[:i] -= np.outer(multiples, matrix[i])
        rhs[:i] -= multiples * rhs[i]
    for i in range(SIZE):
        x[i] = max(0, (rhs[i] - matrix[i, :i] @ x[:i]) / matrix[i, i])
    return x


@CASES
@PLATFORMS
def test_a_solve_and_its_transpose(width, shared, parallel):
    stencil, matrices = system(width, shared)
    rhs = np.random.default_rng(1).normal(size=(SIZE, LINES))

    @jax.jit
    def both(stencil, rhs):
        x, pull = jax.vjp(banded.factorise(stencil, 1.0, Target(parallel)).solve, rhs)
        return x, *pull(rhs)

    expected = [np.linalg.solve(x, rhs.T[..., None])[..., 0].T for x in (matrices, matrices.mT)]
    np.testing.assert_allclose(both(stencil, rhs), expected, atol=1e-12)


@CASES
@PLATFORMS
def test_a_solve_above_zero(width, shared, parallel):
    stencil, matrices = system(width, shared)
    rhs = np.random.default_rng(2).normal(size=(SIZE, LINES))
    if shared and parallel:  # Dense products need the zeros to come first.
        rhs = np.sort(rhs, axis=0)

    @jax.jit
    def solve(stencil, rhs):
        return banded.factorise(stencil, 1.0, Target(parallel)).solve_above_zero(rhs)

    expected = np.transpose(list(map(plain_sweep, matrices, rhs.T)))
    assert 0.1 < np.mean(expected > 0) < 0.9
    np.testing.assert_allclose(solve(stencil, rhs), expected, atol=1e-12)
