"""The default step, against a plain twin that uses dense matrices and the paper's own stages."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxheston as jh
from jaxheston._chain import surface
from jaxheston._chain.pricers import Inputs
from jaxheston._inputs.validation import checked
from jaxheston._jax.targets import Target
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.grids import haloed
from jaxheston._pde.schemes import SCHEMES
from jaxheston._pde.step import State, stepper

MODEL, MARKET = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(1.0, 0.08, 0.01)
SPOTS, VARIANCES, DT, STEPS = 24, 9, 0.05, 3
OPTIONS = {
    "american": jh.Option(1.0, 1.0),
    "european": jh.Option(1.0, 1.0, exercise="european"),
    "knock-out": jh.Option(1.0, 1.0, barrier=jh.Barrier(0.5, 1.3, rebate=0.02)),
}


def dense(stencil, size):
    if stencil is None:
        return np.zeros((size, size))
    matrix = np.diag(np.zeros(size) if stencil.growth is None else stencil.growth)
    offsets = {2: (-1, 1), 4: (-2, -1, 1, 2)}[len(stencil.weights)]
    for weights, k in zip(stencil.weights, offsets, strict=True):
        matrix = matrix + weights[:, None] * (np.eye(size, k=k) - np.eye(size))
    return matrix


def matrix_of(A):
    """On the values in one vector, a line in the spot after another."""
    lines, half = np.eye(VARIANCES), np.broadcast_to(A.half_variance, (VARIANCES, SPOTS))
    mixed = np.kron(dense(A.mixed, VARIANCES), dense(A.slope, SPOTS))
    diffusion = half.reshape(-1, 1) * np.kron(lines, dense(A.diffusion, SPOTS))
    return mixed + diffusion + np.kron(lines, dense(A.drift, SPOTS))


def brennan_schwartz(matrix, rhs, floor):
    """The solution that is kept above the floor, and the pivots."""
    matrix, rhs, x = matrix.copy(), rhs.copy(), np.zeros_like(rhs)
    for i in range(len(x) - 1, 0, -1):
        multiples = matrix[:i, i] / matrix[i, i]
        matrix[:i] -= np.outer(multiples, matrix[i])
        rhs[:i] -= multiples * rhs[i]
    for i in range(len(x)):
        x[i] = max(floor[i], (rhs[i] - matrix[i, :i] @ x[:i]) / matrix[i, i])
    return x, np.diag(matrix)


def plain_step(scheme, A0, A1, A2, U, lam, obstacle):
    """The matrices and the multiplier come times the step."""
    theta, A = SCHEMES[scheme].theta, A0 + A1 + A2
    M1, M2 = (np.eye(len(U)) - theta * Aj for Aj in (A1, A2))

    def stages(Y0, anchor):
        Y1 = np.linalg.solve(M1, Y0 - theta * A1 @ anchor)
        return np.linalg.solve(M2, Y1 - theta * A2 @ anchor)

    Y0 = U + A @ U + lam
    Y2 = stages(Y0, U)
    if scheme == "mcs":
        Y0, anchor = Y0 + theta * A0 @ (Y2 - U) + (1 / 2 - theta) * A @ (Y2 - U), U
    else:
        Y0, anchor = Y0 + 1 / 2 * A @ (Y2 - U), Y2
    if obstacle is None:
        return stages(Y0, anchor), lam
    rhs = Y0 - lam - theta * A1 @ anchor
    Y1, pivots = brennan_schwartz(M1, rhs, obstacle)
    lam = np.maximum(M1 @ Y1 - rhs - (Y1 - obstacle), 0)
    U, _ = brennan_schwartz(M2, Y1 - lam / pivots / 2 - theta * A2 @ anchor, obstacle)
    return U, np.maximum(lam - (U - obstacle), 0)


@pytest.mark.parametrize(
    ("name", "scheme"), [*((name, "mcs") for name in OPTIONS), ("american", "hv")]
)
def test_a_few_steps(name, scheme):
    method = jh.PDE(scheme, spot_nodes=SPOTS, variance_nodes=VARIANCES)

    @jax.jit
    def fast(model, market, option):
        coverage = Coverage(option.maturity, option.maturity, model.v0, model.v0)
        problem, _ = surface.discretise(Inputs(model, market, option, method), coverage)
        block = jax.tree.map(lambda x: x[-1], problem.time_grid.blocks)
        split, U = problem.operator(problem.meshes)(block), problem.initial.T
        obstacle = problem.obstacle and problem.obstacle(problem.meshes, block, block.end)
        step = stepper(SCHEMES[scheme], split, jnp.asarray(DT), True, Target(False))
        start = State(haloed(U), None if obstacle is None else 0 * U)
        state = jax.lax.fori_loop(0, STEPS, lambda _, state: step(state, obstacle), start)
        return split, U, obstacle, state.U.inside, state.lam

    split, U, obstacle, *found = jax.device_get(fast(*checked(MODEL, MARKET, OPTIONS[name])))
    A2 = np.kron(dense(split.A2, VARIANCES), np.eye(SPOTS))
    matrices = [DT * x for x in (matrix_of(split.A0), matrix_of(split.A1), A2)]
    obstacle = None if obstacle is None else np.tile(obstacle[:, 0], VARIANCES)
    U, lam = U.ravel(), 0 * U.ravel()
    for _ in range(STEPS):
        U, lam = plain_step(scheme, *matrices, U, lam, obstacle)
    np.testing.assert_allclose(found[0].ravel(), U, rtol=1e-10, atol=1e-12)
    if obstacle is not None:
        assert 0.05 < np.mean(lam > 1e-9) < 0.95
        np.testing.assert_allclose(DT * found[1].ravel(), lam, atol=1e-11)
