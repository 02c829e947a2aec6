import itertools

import jax
import numpy as np
import pytest

import jaxheston as jh
from jaxheston._jax import threads
from tests import quantlib, reference


@pytest.mark.parametrize(
    ("kind", "exercise", "dividends"),
    [
        ("put", "american", None),
        ("call", "american", jh.Dividends([36 / 365, 219 / 365], [2.0, 2.0])),
        ("call", "european", None),
    ],
)
def test_implied_vol_recovers_quantlibs(kind, exercise, dividends):
    market = jh.Market(100.0, 0.05, 0.01, dividends)
    cases = list(itertools.product([0.2, 0.9], [92.0, 100.0, 108.0], [73 / 365, 2.0]))
    quotes = [
        quantlib.black_scholes(x, market, jh.Option(k, t, kind, exercise)) for x, k, t in cases
    ]
    volatility, strikes, maturities = zip(*cases, strict=True)
    found = jh.implied_vol(quotes, market, jh.Option(strikes, maturities, kind, exercise))
    np.testing.assert_allclose(found, volatility, atol=1e-9 if exercise == "european" else 4e-4)


def test_implied_vol_is_nan_where_no_volatility_fits_or_matters():
    quotes = [29.0, 30.0, 131.0, np.nan, -1.0, 31.0, 31.0]
    option = jh.Option(130.0, [1.0] * 5 + [0.0, 1.0])
    found = jh.implied_vol(quotes, jh.Market(100.0, 0.05), option)
    assert np.isnan(found).tolist() == [True] * 6 + [False]


def test_a_call_without_a_yield_has_the_european_volatility_however_cheap():
    market, strikes = jh.Market(292.75, 0.02), np.array([300.0, 1000.0, 2000.0])
    quotes = [
        quantlib.black_scholes(0.264, market, jh.Option(x, 1.0, "call", "european"))
        for x in strikes
    ]
    found = jh.implied_vol(quotes, market, jh.Option(strikes, 1.0, "call"))
    np.testing.assert_allclose(found, 0.264, rtol=1e-6)


def test_a_mixed_chain_out_to_tiny_prices():
    market, random = jh.Market(100.0, 0.05, 0.04), np.random.default_rng(0)
    volatility, days = random.uniform(0.1, 1.2, 80), random.choice([7, 30, 91, 365, 730], 80)
    kinds, deviations = random.choice(["put", "call"], 80), random.uniform(-0.7, 4.5, 80)
    spread = np.where(kinds == "call", 1, -1) * deviations * volatility * np.sqrt(days / 365)
    chain = jh.Option(100 * np.exp(spread), days / 365, kinds)
    quotes = [
        quantlib.american(x, market, jh.Option(k, t, str(kind)))
        for x, k, t, kind in zip(volatility, chain.strike, chain.maturity, kinds, strict=True)
    ]
    assert min(quotes) < 1e-4
    np.testing.assert_allclose(jh.implied_vol(quotes, market, chain), volatility, rtol=5e-4)


def test_no_volatility_depends_on_the_number_of_cores(monkeypatch):
    chain, (_, market, option) = reference.amd_chain()
    found = []
    for cores in 1, 2, 5:
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        found.append(jh.implied_vol(chain["price"], market, option))
    assert np.isfinite(found[0]).mean() > 0.9
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-12)


def test_a_put_beside_its_exercise_boundary_is_repriced():
    chain, (_, market, option) = reference.amd_chain()
    chain = chain.assign(volatility=np.asarray(jh.implied_vol(chain["price"], market, option)))
    near = chain.dropna().query("price - (strike - @market.spot) < 0.01")
    assert len(near) > 3
    for x in near.itertuples():
        found = quantlib.american(x.volatility, market, jh.Option(x.strike, x.maturity))
        assert abs(found - x.price) < 1e-5 * x.strike


def test_a_price_that_only_waits_for_a_dividend_has_no_volatility():
    market = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.1], [5.0]))
    certain = 300 * np.exp(-0.005) - (100 - 5 * np.exp(-0.005))
    found = jh.implied_vol([certain, certain + 5], market, jh.Option(300.0, [1.0, 1.0]))
    assert np.isnan(found).tolist() == [True, False]


@pytest.mark.slow
def test_implied_vol_is_differentiable_beside_a_failure():
    @jax.jit
    def volatility(x):
        quotes = x[0] * np.array([1.0, -1.0])
        return jh.implied_vol(quotes, jh.Market(x[1], x[2]), jh.Option(100.0, x[3]))[0]

    x = np.array([8.0, 100.0, 0.05, 1.0])
    bumps = [(volatility(x + h) - volatility(x - h)) / (2 * h.sum()) for h in np.diag(0.01 * x)]
    np.testing.assert_allclose(jax.grad(volatility)(x), bumps, rtol=0.01)
