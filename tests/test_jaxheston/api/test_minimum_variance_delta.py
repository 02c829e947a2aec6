"""The minimum-variance delta, against closed forms and simulated moves."""

import jax
import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import poisson

import jaxheston as jh

HESTON, STRIKES = (0.06, 2.0, 0.06, 0.7, -0.7), np.array([85.0, 100, 115])
WHICH = "delta", "minimum_variance_delta"


def merton(spot, variance, count, mean, std, time):
    """Puts, without rates."""
    n = np.arange(30)[:, None]
    forward = spot * np.exp(n * (mean + std**2 / 2) - count * np.expm1(mean + std**2 / 2))
    deviation = np.sqrt(variance * time + n * std**2)
    d1 = np.log(forward / STRIKES) / deviation + deviation / 2
    return np.sum(poisson.pmf(n, count) * (STRIKES * ndtr(deviation - d1) - forward * ndtr(-d1)), 0)


def test_mertons_closed_form():
    variance, rate, mean, std, time = 0.04, 0.8, -0.15, 0.2, 0.5
    growth = np.exp(mean + std**2 / 2)

    def price(spot, more_variance=0.0):
        return merton(spot, variance + more_variance / time, rate * time, mean, std, time)

    # A lognormal factor is more variance and another spot, also when weighted by itself.
    after, weighted = (
        price(100 * growth, std**2),
        growth * price(100 * growth * np.exp(std**2), std**2),
    )
    covariance = variance * (price(100.01) - price(99.99)) / 0.02
    covariance += rate * (weighted - after - (growth - 1) * price(100)) / 100
    expected = covariance / (variance + rate * (growth**2 * np.exp(std**2) - 2 * growth + 1))
    model = jh.Bates(variance, 1.0, variance, 0.0, 0.0, rate, mean, std)
    option = jh.Option(STRIKES, time, exercise="european")
    found = jh.greeks(model, jh.Market(100.0, 0.0), option, jh.Fourier(), WHICH)
    np.testing.assert_allclose(found.minimum_variance_delta, expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("jumps", [(), (2.0, -0.1, 0.1)])
def test_no_other_holding_leaves_clearly_less_variance(jumps):
    model, market = (jh.Bates if jumps else jh.Heston)(*HESTON, *jumps), jh.Market(100.0, 0.05)
    greeks = jh.greeks(model, market, jh.Option(STRIKES, 0.5), which=WHICH)
    day = 1 / 365
    spots, variances = np.squeeze(jh.simulate(model, market, day, jax.random.key(0), 200_000))
    for i, strike in enumerate(STRIKES):
        later = jh.solve(model, market, jh.Option(strike, 0.5 - day)).price(spots, variances)
        best, delta = greeks.minimum_variance_delta[i], greeks.delta[i]
        left = [np.var(later - x * spots) for x in (best, delta, 0.9 * best, 1.1 * best)]
        assert left[0] < 0.9 * left[1]
        assert left[0] < 1.01 * min(left[2:])
