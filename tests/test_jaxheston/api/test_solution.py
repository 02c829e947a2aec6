import numpy as np
import pytest

import jaxheston as jh
from tests.reference import approx

MODEL, MARKET = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1)
OPTION = jh.Option(10.0, 0.25)


def test_the_surface_holds_the_published_prices():
    solution = jh.solve(MODEL, MARKET, OPTION)
    # Ikonen and Toivanen's values, from the paper's Tables 2 and 3.
    published = [[2.0, 1.1076, 0.5199, 0.2135, 0.0820], [2.0785, 1.3336, 0.7959, 0.4482, 0.2427]]
    prices = solution.price([8, 9, 10, 11, 12], [[0.0625], [0.25]])
    np.testing.assert_allclose(prices, published, atol=1e-3)
    assert prices[0, 2] == approx(jh.price(MODEL, MARKET, OPTION), rel=1e-12)
    at_nodes = solution.price(solution.s[1:, None], solution.v)
    np.testing.assert_allclose(at_nodes, solution.values[1:], atol=1e-12)
    with pytest.raises(ValueError, match="v0 must be between 0 and"):
        solution.price(10.0, 50.0)


def test_the_boundary_separates_exercise_from_holding():
    solution = jh.solve(MODEL, MARKET, OPTION)
    boundary = solution.exercise_boundary([0.02, 0.0625, 0.25])
    assert boundary.shape == (3, len(solution.times))
    assert solution.times[0] > 0
    assert solution.times[-1] == approx(0.25)
    assert np.all(np.diff(boundary[:, ::4], axis=1) < 0)
    assert np.all(np.diff(boundary, axis=0) < 0)
    today = boundary[1, -1]
    assert solution.price(0.98 * today, 0.0625) == approx(10 - 0.98 * today, abs=1e-5)
    assert solution.price(1.02 * today, 0.0625) > 10 - 1.02 * today + 1e-3
    paper = jh.solve(MODEL, MARKET, OPTION, jh.PDE.paper(100, 100))
    assert paper.exercise_boundary(0.0625)[-1] == approx(today, rel=0.01)


@pytest.mark.parametrize("kind", ["put", "call"])
def test_the_boundary_tends_to_the_perpetual_one(kind):
    rates = (0.1, 0.0) if kind == "put" else (0.0, 0.1)
    flat = jh.Heston(0.04, 1.0, 0.04, 0.0, 0.0)
    solution = jh.solve(flat, jh.Market(1.0, *rates), jh.Option(1.0, 20.0, kind))
    put = 2 * 0.1 / (2 * 0.1 + 0.04)
    expected = put if kind == "put" else 1 / put
    assert solution.exercise_boundary(0.04)[-1] == approx(expected, rel=3e-3)
