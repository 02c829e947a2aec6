import dataclasses
import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jaxheston as jh
from tests import drawn, quantlib, reference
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
    # The rest lie beside the exercise boundary, where the reference is some percent off too.
    assert (abs(ours - expected) <= 0.08 * largest).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("maturity", [1 / 365, 7 / 365, 0.25, 1.0, 3.0])
def test_gamma_has_one_smooth_hump_at_the_strike(maturity):
    spots = 100 * np.exp(0.1 * maturity**0.5 * SPOTS)
    gamma = jh.greeks(MODEL, jh.Market(spots, 0.01), jh.Option(100.0, maturity)).gamma
    european = jh.Option(100.0, maturity, exercise="european")
    exact = jh.greeks(MODEL, jh.Market(spots, 0.01), european, jh.Fourier()).gamma
    assert np.sum(abs(np.diff(gamma))) <= 1.02 * (2 * gamma.max() - gamma[0] - gamma[-1])
    np.testing.assert_allclose(gamma[300:], exact[300:], atol=0.05 * exact.max())


@pytest.mark.parametrize(
    ("volatility", "rate", "income", "days", "kind"),
    [
        (0.2, 0.06, 0.0, 365, "put"),
        (0.1, 0.1, 0.02, 730, "put"),
        (0.5, 0.03, 0.0, 60, "put"),
        (0.3, 0.02, 0.15, 365, "call"),
    ],
)
@pytest.mark.slow
def test_gamma_from_one_cell_outside_the_exercise_boundary(volatility, rate, income, days, kind):
    flat = jh.Heston(volatility**2, 1.0, volatility**2, 0.0, 0.0)
    option = jh.Option(100.0, days / 365, kind)
    solution = jh.solve(flat, jh.Market(100.0, rate, income), option)
    edge = float(solution.exercise_boundary(volatility**2)[-1])
    cell = np.diff(solution.s)[np.searchsorted(solution.s, edge) - 1] * (1 if kind == "put" else -1)
    spots = edge + float(cell) * np.linspace(1, 4, 10)
    bumped = [
        [quantlib.american(volatility, jh.Market(x + h, rate, income), option) for x in spots]
        for h in float(cell) * np.array([-0.3, 0, 0.3])
    ]
    expected = np.diff(bumped, 2, axis=0)[0] / (0.3 * cell) ** 2
    gamma = jh.greeks(flat, jh.Market(spots, rate, income), option).gamma
    np.testing.assert_allclose(gamma, expected, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [MODEL, reference.AMD_MODEL, jh.Heston(0.0625, 5, 0.16, 0.9, 0.1)]
)
def test_gamma_beside_the_boundary_agrees_with_the_fine_method(model):
    option = jh.Option(100.0, 0.5)
    solution = jh.solve(model, jh.Market(100.0, 0.06), option)
    edge = float(solution.exercise_boundary(model.v0)[-1])
    cell = float(np.diff(solution.s)[np.searchsorted(solution.s, edge) - 1])
    market = jh.Market(edge + cell * np.linspace(1, 6, 30), 0.06)
    bumped = [
        jh.price(model, jh.Market(market.spot + h * cell, 0.06), option, jh.PDE.fine())
        for h in (-0.3, 0, 0.3)
    ]
    expected = np.diff(bumped, 2, axis=0)[0] / (0.3 * cell) ** 2
    np.testing.assert_allclose(jh.greeks(model, market, option).gamma, expected, rtol=0.1)


@pytest.mark.slow
def test_delta_and_theta_are_free_of_arbitrage_and_are_still_the_prices_slopes():
    for model, market, option in drawn.chains(20, seed=4):
        spots, put = 1 / option.strike, jh.Option(1.0, option.maturity)
        at = functools.partial(
            jh.Market, rate=market.rate, dividend_yield=abs(market.dividend_yield)
        )
        result = jh.greeks(model, at(spots), put)
        assert np.all((result.delta >= -1) & (result.delta <= 0) & (result.theta <= 0))
        up, down = (jh.price(model, at(spots * x), put) for x in (1 + 1e-7, 1 - 1e-7))
        np.testing.assert_allclose(result.delta, (up - down) / (2e-7 * spots), atol=0.01)


@pytest.mark.slow
def test_no_sensitivity_explodes_beside_the_boundary():
    """Exercise in the implicit stages can ring while it leaves the price all but untouched."""
    for model, market, option in drawn.chains(20, seed=5):
        result = jh.greeks(model, market, option)
        # The most that a rate can matter is by discounting the whole strike until expiry.
        assert np.all(abs(result.rho) <= 1.1 * option.maturity * option.strike)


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


@pytest.mark.slow
def test_theta_moves_the_dividends_with_the_calendar():
    def inputs(elapsed):
        dividends = jh.Dividends([0.3 - elapsed], [5.0])
        return MODEL, jh.Market(100.0, 0.05, 0.0, dividends), jh.Option(95.0, 1 - elapsed, "call")

    bump = (jh.greeks(*inputs(0.01)).price - jh.greeks(*inputs(-0.01)).price) / 0.02
    assert jh.greeks(*inputs(0.0)).theta == approx(bump, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("which", ["volga", ["model", "rho", "price"], ()])
def test_which_gives_those_greeks_and_no_others(which):
    model, market = jh.Heston(0.05, 2.0, 0.07, 0.6, -0.6), jh.Market(100.0, 0.05)
    inputs = model, market, jh.Option([95, 105], 0.5, exercise="european"), jh.Fourier()
    some, whole = jh.greeks(*inputs, which=which), jh.greeks(*inputs).table()
    asked = {"price", *([which] if isinstance(which, str) else which)}
    assert {name for name, x in vars(some).items() if x is not None} == asked
    columns = [x for x in whole if x in asked or (x.startswith("d_") and "model" in asked)]
    assert list(some.table()) == columns
    np.testing.assert_allclose(some.table(), whole[columns], rtol=1e-9)


def test_which_leaves_an_american_options_greeks_as_they_are():
    inputs = reference.amd_chain()[1]
    some = jh.greeks(*inputs, which=("delta", "gamma", "vega", "theta")).table()
    np.testing.assert_allclose(some, jh.greeks(*inputs).table()[list(some)], atol=1e-8)


@pytest.mark.parametrize("which", [("delta", "gama"), "d_kappa", 3, [None], np.array("delta")])
def test_which_refuses_other_names(which):
    with pytest.raises(ValueError, match="which may name price, delta"):
        jh.greeks(*reference.amd_chain()[1], which=which)
