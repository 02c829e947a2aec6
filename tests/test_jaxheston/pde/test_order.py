"""The default discretisation's order of convergence."""

import numpy as np
import pytest

import jaxheston as jh

pytestmark = pytest.mark.slow
INPUTS = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(np.linspace(0.7, 1.4, 57), 0.05, 0.01)
EUROPEAN = jh.Option(1.0, 1.0, exercise="european")


def test_fourth_order_in_space():
    sizes, exact = np.array([8, 12, 18]), jh.price(*INPUTS, EUROPEAN, jh.Fourier())
    methods = [jh.PDE(spot_nodes=4 * n, variance_nodes=2 * n, steps=600) for n in sizes.tolist()]
    errors = [np.linalg.norm(jh.price(*INPUTS, EUROPEAN, x) - exact) for x in methods]
    assert 3.3 < -np.polyfit(np.log(sizes), np.log(errors), 1)[0] < 5


@pytest.mark.parametrize(
    ("exercise", "steps", "least"), [("european", 20, 1.8), ("american", 80, 1.2)]
)
def test_second_order_in_time_and_above_first_with_exercise(exercise, steps, least):
    """On one mesh, each doubling of the steps cuts the change by two to the power of the order.

    With few steps, the error from exercise partly cancels the scheme's, so no order shows.
    """
    methods = [jh.PDE(spot_nodes=64, variance_nodes=20, steps=n * steps) for n in (1, 2, 4)]
    prices = [jh.price(*INPUTS, jh.Option(1.0, 1.0, exercise=exercise), x) for x in methods]
    first, second = np.linalg.norm(np.diff(prices, axis=0), axis=1)
    assert least < np.log2(first / second) < 2.5
