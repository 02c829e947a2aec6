"""Steps in a box, against SciPy's bounded least squares."""

import jax
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from calibration._search.loss.newton import step_in_box

step = jax.jit(step_in_box)
UPPER = np.full(6, 2.0)


def valley(seed):
    """A point, and the Jacobian and errors of a fit whose parameters make up for one another."""
    random = np.random.default_rng(seed)
    jacobian = random.normal(size=(20, 6)) + 30 * random.normal(size=(20, 1))
    return random.uniform(0.5, 1.5, 6), jacobian, random.normal(size=20)


@pytest.mark.parametrize("seed", range(5))
def test_the_others_make_up_for_a_coordinate_that_meets_a_wall(seed):
    x, jacobian, errors = valley(seed)
    free = np.linalg.lstsq(jacobian, -errors)[0]
    x[0] = (free[0] > 0) * UPPER[0] - free[0] / 2
    found = step(x, errors @ jacobian, jacobian.T @ jacobian, UPPER, 1e-9)
    expected = lsq_linear(jacobian, -errors, (-x, UPPER - x), method="bvls").x
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_among_many_walls_it_goes_downhill_within_the_box_and_the_radius(seed):
    x, jacobian, errors = valley(seed)
    x, errors, radius = np.clip(4 * x - 3, 0, UPPER), 20 * errors, 0.5
    found = step(x, errors @ jacobian, jacobian.T @ jacobian, UPPER, 1e-9, radius)
    assert np.all((x + found >= -1e-12) & (x + found <= UPPER + 1e-12))
    assert np.linalg.norm(found) <= radius
    assert np.linalg.norm(errors + jacobian @ found) < np.linalg.norm(errors)
