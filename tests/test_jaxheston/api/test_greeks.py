import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import jaxheston as jh
from tests import reference
from tests.reference import approx

MODEL = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6)
SPOTS = np.linspace(-3, 3, 601)


def test_against_the_reference_greeks():
    puts = reference.table("market_puts")
    ours = pd.DataFrame(
        {
            "delta": x.delta,
            "gamma": x.gamma,
            "d_maturity": -x.theta,
            "d_rate": x.rho,
            "d_dividend_yield": x.dividend_rho,
            **{f"d_{name}": value for name, value in vars(x.model).items()},
        }
        for x in reference.each(jh.greeks, puts)
    ).astype(float)
    expected = puts[ours.columns]
    largest = expected.abs().groupby(puts["case"]).transform("max")
    shares = (abs(ours - expected) <= 0.01 * largest).mean()
    assert shares.min() >= 0.95, shares


@pytest.mark.parametrize("maturity", [1 / 365, 7 / 365, 0.25, 1.0, 3.0])
def test_gamma_has_one_smooth_hump_at_the_strike(maturity):
    spots = 100 * np.exp(0.1 * maturity**0.5 * SPOTS)
    gamma = jh.greeks(MODEL, jh.Market(spots, 0.01), jh.Option(100.0, maturity)).gamma
    european = jh.Option(100.0, maturity, exercise="european")
    exact = jh.greeks(MODEL, jh.Market(spots, 0.01), european, jh.Fourier()).gamma
    assert np.sum(abs(np.diff(gamma))) <= 1.02 * (2 * gamma.max() - gamma[0] - gamma[-1])
    np.testing.assert_allclose(gamma[300:], exact[300:], atol=0.05 * exact.max())


def test_deep_in_the_exercise_region_the_put_is_its_payoff():
    spots = np.linspace(1, 55, len(SPOTS))
    result = jh.greeks(MODEL, jh.Market(spots, 0.06), jh.Option(100.0, 1.0))
    np.testing.assert_array_equal(result.price, 100 - spots)
    np.testing.assert_array_equal(result.delta, -1)
    np.testing.assert_array_equal([result.gamma, result.vega, result.theta, result.rho], 0)


@pytest.mark.slow
def test_european_greeks_match_fourier_with_curves():
    rate, income = jh.Curve([0.5, 2.0], [0.02, 0.05]), jh.Curve([1.0, 3.0], [0.03, 0.01])
    inputs = (
        MODEL,
        jh.Market(100.0, rate, income),
        jh.Option([80, 100, 120], 1.5, "call", "european"),
    )
    ours, exact = (jax.tree.leaves(jh.greeks(*inputs, x)) for x in (jh.PDE(), jh.Fourier()))
    for value, expected in zip(ours, exact, strict=True):
        np.testing.assert_allclose(value, expected, atol=0.01 * abs(expected).max())


def test_vega_vanna_and_volga_are_per_unit_of_volatility():
    def price(spot=100.0, volatility=0.05**0.5):
        model = dataclasses.replace(MODEL, v0=volatility**2)
        return jh.price(model, jh.Market(spot, 0.05), jh.Option(90.0, 0.5), jh.PDE.fine())

    result, h = jh.greeks(MODEL, jh.Market(100.0, 0.05), jh.Option(90.0, 0.5)), 0.01
    up, down = 0.05**0.5 + h, 0.05**0.5 - h
    assert result.vega == approx((price(100.0, up) - price(100.0, down)) / (2 * h), rel=0.01)
    bend = price(100.0, up) - 2 * price() + price(100.0, down)
    assert result.volga == approx(bend / h**2, rel=0.02)
    twist = price(101.0, up) - price(101.0, down) - price(99.0, up) + price(99.0, down)
    assert result.vanna == approx(twist / (4 * h), rel=0.02)


def test_theta_moves_the_dividends_with_the_calendar():
    def inputs(elapsed):
        dividends = jh.Dividends([0.3 - elapsed], [5.0])
        return MODEL, jh.Market(100.0, 0.05, 0.0, dividends), jh.Option(95.0, 1 - elapsed, "call")

    bump = (jh.greeks(*inputs(0.01)).price - jh.greeks(*inputs(-0.01)).price) / 0.02
    assert jh.greeks(*inputs(0.0)).theta == approx(bump, rel=0.01)
