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


def test_two_boundaries_under_negative_rates():
    flat = jh.Heston(0.01, 1.0, 0.01, 0.0, 0.0)
    put = jh.solve(flat, jh.Market(100.0, -0.02, -0.08), jh.Option(100.0, 2.0))
    lowest, highest = put.exercise_region(0.01)
    # The edges start at 25 and 100, and close in on the perpetual put's, at 27.4 and 91.4.
    assert 25 < lowest[-1] < 27.4
    assert highest[-1] == approx(92, abs=0.6)  # From QuantLib's finite differences.
    np.testing.assert_array_equal(put.exercise_boundary(0.01), highest)
    assert put.price(0.8 * lowest[-1], 0.01) > 100 - 0.8 * lowest[-1] + 0.01

    # Put-call symmetry mirrors the region in the strike.
    call = jh.solve(flat, jh.Market(100.0, -0.08, -0.02), jh.Option(100.0, 2.0, "call"))
    mirrored = [1e4 / x[-1] for x in call.exercise_region(0.01)]
    np.testing.assert_allclose(mirrored, [highest[-1], lowest[-1]], rtol=0.05)


def test_a_region_with_one_boundary_or_none():
    assert np.all(jh.solve(MODEL, MARKET, OPTION).exercise_region([0.02, 0.25])[0] == 0)
    call = jh.Option(10.0, 0.25, "call")
    assert np.all(
        jh.solve(MODEL, jh.Market(10.0, 0.0, 0.1), call).exercise_region(0.1)[1] == np.inf
    )
    assert np.isnan(jh.solve(MODEL, MARKET, call).exercise_region(0.1)).all()
