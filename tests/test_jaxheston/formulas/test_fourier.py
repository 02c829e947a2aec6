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
