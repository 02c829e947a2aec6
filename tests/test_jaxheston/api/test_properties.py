"""Invariants over the valid range. Tolerances are fractions of the strike, which is one."""

import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxheston as jh

SPOTS = np.geomspace(1 / 3, 10, 41)
ERROR = 1e-4
# Some draws would warn of their error, and the invariants must hold there too.
pytestmark = pytest.mark.filterwarnings("ignore:the stated error")


def between(low, high):
    return st.floats(low, high).map(lambda x: round(x, 4))


def models():
    """Far beyond what markets give, but for a variance that is nearly always zero."""
    variances = between(0.005, 1)
    drawn = st.builds(
        jh.Heston, variances, between(0, 50), variances, between(0, 6), between(-0.95, 0.5)
    )
    return drawn.filter(lambda x: scaled_sigma(x) <= 20)


def scaled_sigma(model, maturity=3.0):
    decay = max(model.kappa * maturity, 1e-12)
    memory = -np.expm1(-decay) / decay * maturity
    variance = max(model.v0 * memory + model.theta * (maturity - memory), 1e-30)
    return model.sigma * np.sqrt(memory * maturity / variance)


maturities = between(0, 3)
markets = st.builds(jh.Market, st.just(SPOTS), between(-0.02, 0.1), between(-0.1, 0.3))
kinds = st.sampled_from(["put", "call"])


def forward(market, maturity):
    return SPOTS * np.exp(-market.dividend_yield * maturity) - np.exp(-market.rate * maturity)


@pytest.mark.slow
@given(models(), markets, maturities, kinds)
def test_no_spread_or_butterfly_is_an_arbitrage(model, market, maturity, kind):
    """Each price is clipped to its own bounds, but nothing enforces these."""
    prices = np.asarray(jh.price(model, market, jh.Option(1.0, maturity, kind)))
    slack, rises = (
        2 * ERROR * np.maximum(SPOTS[1:], 1),
        np.diff(prices) * (1 if kind == "call" else -1),
    )
    assert np.all(rises >= -slack)
    assert np.all(
        rises <= np.diff(SPOTS) * max(1, np.exp(-market.dividend_yield * maturity)) + slack
    )
    chords = prices[:-2] + (prices[2:] - prices[:-2]) * np.diff(SPOTS)[:-1] / (
        SPOTS[2:] - SPOTS[:-2]
    )
    assert np.all(prices[1:-1] <= chords + slack[1:])
    european = jh.price(model, market, jh.Option(1.0, maturity, kind, "european"), jh.Fourier())
    assert np.all(prices >= european - ERROR * np.maximum(SPOTS, 1))


@pytest.mark.slow
@settings(max_examples=60)
@given(models(), markets, maturities, kinds)
def test_more_exercise_dates_are_worth_more(model, market, maturity, kind):
    styles = "european", jh.Bermudan(maturity * np.array([0.25, 0.5, 0.75])), "american"
    prices = [jh.price(model, market, jh.Option(1.0, maturity, kind, x)) for x in styles]
    assert np.all(np.diff(prices, axis=0) >= -ERROR)


@given(models(), markets, maturities)
def test_european_parity_and_agreement_with_fourier(model, market, maturity):
    put, call = (jh.Option(1.0, maturity, kind, "european") for kind in ("put", "call"))
    prices = [jh.price(model, market, option) for option in (call, put)]
    np.testing.assert_allclose(prices[0] - prices[1], forward(market, maturity), atol=ERROR / 10)
    np.testing.assert_allclose(prices[1], jh.price(model, market, put, jh.Fourier()), atol=ERROR)


@settings(max_examples=60)
@given(models().filter(lambda x: x.kappa > x.rho * x.sigma + 0.1), markets, maturities)
def test_american_put_call_symmetry(model, market, maturity):
    kappa = model.kappa - model.rho * model.sigma
    mirror = jh.Heston(model.v0, kappa, model.kappa * model.theta / kappa, model.sigma, -model.rho)
    swapped = jh.Market(1 / SPOTS, market.dividend_yield, market.rate)
    call = jh.price(model, market, jh.Option(1.0, maturity, "call"))
    put = jh.price(mirror, swapped, jh.Option(1.0, maturity))
    assert np.all(abs(call - SPOTS * put) <= ERROR * (1 + SPOTS))


@given(models(), between(0, 0.1), maturities)
def test_a_call_without_dividends_has_no_premium(model, rate, maturity):
    market, call = jh.Market(SPOTS, rate), jh.Option(1.0, maturity, "call")
    european = jh.price(model, market, dataclasses.replace(call, exercise="european"), jh.Fourier())
    np.testing.assert_allclose(jh.price(model, market, call), european, atol=ERROR)


@settings(max_examples=30)
@given(models(), markets, maturities, between(0, 2), st.sampled_from([0.01, 3.0, 1e5]))
def test_prices_scale_with_the_currency(model, market, maturity, dividend, factor):
    def price(unit):
        dividends = jh.Dividends([0.3 * maturity, 0.7], [unit * dividend, unit * 0.02])
        scaled = dataclasses.replace(market, spot=unit * SPOTS, dividends=dividends)
        with warnings.catch_warnings(action="ignore"):  # It holds for any dividend.
            return jh.price(model, scaled, jh.Option(unit, maturity)) / unit

    np.testing.assert_allclose(price(factor), price(1.0), atol=1e-7, equal_nan=False)


@settings(max_examples=30)
@given(between(0.01, 0.5), between(0.3, 6), between(0.1, 1.5), between(-0.9, 0.3), between(0, 0.08))
def test_a_chain_of_puts_rises_with_strike_and_maturity(v0, kappa, sigma, rho, rate):
    option = jh.Option(1 / SPOTS[::-1], np.geomspace(1 / 365, 3, 40)[:, None])
    prices = jh.price(jh.Heston(v0, kappa, 0.08, sigma, rho), jh.Market(1.0, rate), option)
    assert np.all(np.diff(prices, axis=0) >= -1e-4 * option.strike)
    assert np.all(np.diff(prices, axis=1) >= -1e-4 * option.strike[1:])
