import itertools

import jax
import numpy as np
import pytest

import jaxheston as jh
from tests import quantlib
from tests.reference import approx


@pytest.mark.parametrize("days", [1, 30, 365, 10950])
def test_fourier_against_quantlib(days):
    market = jh.Market(100.0, 0.03, 0.01)
    for sigma, rho, z in itertools.product([0.05, 0.5, 2.0], [-0.9, 0.0, 0.7], [-2, 0, 1]):
        model = jh.Heston(0.04, 1.0, 0.09, sigma, rho)
        option = jh.Option(
            100 * np.exp(0.2 * z * (days / 365) ** 0.5), days / 365, "call", "european"
        )
        expected = quantlib.fourier(model, market, option)
        assert jh.price(model, market, option, jh.Fourier()) == approx(expected, abs=1e-7)


@pytest.mark.parametrize(("sigma", "kappa"), [(1e-9, 0.0), (1e-9, 3.0), (0.0, 0.0), (0.0, 3.0)])
def test_fourier_tends_to_black_scholes(sigma, kappa):
    model, market = jh.Heston(0.04, kappa, 0.04, sigma, -0.5), jh.Market(100.0, 0.03)
    option = jh.Option(110.0, 2.0, exercise="european")
    result = jh.greeks(model, market, option, jh.Fourier())
    assert result.price == approx(quantlib.black_scholes(0.2, market, option), abs=1e-7)
    assert np.isfinite(jax.tree.leaves(result)).all()


def test_the_premium_of_the_papers_first_example():
    inputs = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1)
    european = quantlib.fourier(*inputs, jh.Option(10.0, 91 / 365, exercise="european"))
    american = quantlib.finite_differences(*inputs, jh.Option(10.0, 91 / 365), (400, 200, 50))
    premium = jh.early_exercise_premium(*inputs, jh.Option(10.0, 91 / 365))
    assert premium == approx(american - european, abs=5e-4)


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


@pytest.mark.slow
def test_implied_vol_is_differentiable_beside_a_failure():
    @jax.jit
    def volatility(x):
        quotes = x[0] * np.array([1.0, -1.0])
        return jh.implied_vol(quotes, jh.Market(x[1], x[2]), jh.Option(100.0, x[3]))[0]

    x = np.array([8.0, 100.0, 0.05, 1.0])
    bumps = [(volatility(x + h) - volatility(x - h)) / (2 * h.sum()) for h in np.diag(0.01 * x)]
    np.testing.assert_allclose(jax.grad(volatility)(x), bumps, rtol=0.01)
