"""Paths, against Fourier's and the solver's prices, which share no code with them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxheston as jh

KEY, PATHS, TIMES = jax.random.key(0), 400_000, np.array([0.05, 0.5, 1.0])
MODEL, MARKET = jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04, 0.01)
STRIKES = 100 * np.exp(np.array([-0.3, 0.0, 0.15])[:, None] * TIMES**0.5)
STEPS = jh.Piecewise([0.2, 0.7], [0.4, 1.2, 0.7])
RICH = jh.Clocked(
    jh.Bates(0.05, 2.0, 0.06, STEPS, -0.6, (STEPS, 3.0), (-0.2, 0.02), (0.15, 0.04)),
    jh.Piecewise([0.03, 0.035, 0.4], [0.8, 20.0, 1.0, 0.0]),
)
PAYING = jh.Market(
    100.0, 0.04, jh.Curve([0.2, 1], [0.05, 0.01]), jh.Dividends([0.5, 0.3, 0], [2, 3, 9])
)


def assert_agrees(samples, expected):
    """The first axis is over the paths."""
    errors = np.std(samples, axis=0) / len(samples) ** 0.5
    assert np.all(abs(np.mean(samples, axis=0) - np.asarray(expected)) < 4 * errors)


@pytest.mark.parametrize(
    ("model", "market"),
    [
        (MODEL, MARKET),
        pytest.param(jh.Heston(0.04, 0.5, 0.04, 1.5, -0.9), MARKET, marks=pytest.mark.slow),
        (jh.Heston(0.04, 0.0, 0.0, 0.0, 0.0), MARKET),
        pytest.param(RICH, jh.Market(100.0, 0.04, PAYING.dividend_yield), marks=pytest.mark.slow),
        pytest.param(MODEL, PAYING, marks=pytest.mark.slow),
    ],
    ids=["plain", "far from Feller", "Black-Scholes", "rich", "cash"],
)
def test_european_puts(model, market):
    spot = np.asarray(jh.simulate(model, market, TIMES, KEY, PATHS).spot)
    method = jh.Fourier() if market.dividends is None else jh.PDE()
    expected = jh.price(model, market, jh.Option(STRIKES, TIMES, exercise="european"), method)
    assert_agrees(np.maximum(STRIKES - spot[:, None], 0) * np.exp(-0.04 * TIMES), expected)


def test_the_forward_and_the_mean_variance_at_times_in_any_order():
    times = np.array([1.0, 0.0, 0.5])
    spot, variance = map(np.asarray, jh.simulate(MODEL, MARKET, times, KEY, PATHS))
    assert np.all(spot[:, 1] == 100) and np.all(variance[:, 1] == 0.09) and variance.min() >= 0
    assert_agrees(spot[:, ::2], 100 * np.exp(0.03 * times[::2]))
    assert_agrees(variance[:, ::2], 0.06 + 0.03 * np.exp(-2 * times[::2]))


@pytest.mark.slow
def test_a_barrier_on_dates():
    spot = np.asarray(jh.simulate(MODEL, MARKET, TIMES, KEY, PATHS).spot)
    option = jh.Option(100.0, 1.0, "call", "european", barrier=jh.Barrier(upper=120.0, times=TIMES))
    payoff = np.maximum(spot[:, -1] - 100, 0) * (spot.max(axis=1) < 120) * np.exp(-0.04)
    assert_agrees(payoff, jh.price(MODEL, MARKET, option))


@pytest.mark.slow
def test_gradients_under_jit_and_vmap_match_the_greeks():
    def value(model, spot, key):
        end = jh.simulate(model, jh.Market(spot, 0.04, 0.01), 1.0, key).spot
        return jnp.exp(-0.04) * jnp.maximum(100 - end, 0).mean()

    batches = jax.jit(jax.vmap(jax.grad(value, (0, 1)), (None, None, 0)))
    found = jax.tree.leaves(batches(MODEL, 100.0, jax.random.split(KEY, 40)))
    greeks = jh.greeks(MODEL, MARKET, jh.Option(100.0, 1.0, exercise="european"), jh.Fourier())
    assert_agrees(np.transpose(found), jax.tree.leaves((greeks.model, greeks.delta)))


@pytest.mark.slow
def test_bad_traced_input_gives_nan():
    def end(time, spot):
        return jh.simulate(MODEL, jh.Market(spot, 0.0), time, KEY, 4).spot

    spots = jax.vmap(end)(np.array([1.0, -1.0, 1.0]), np.array([100.0, 100.0, -1.0]))
    assert np.isnan(spots).all(axis=(1, 2)).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [1.0, -1.0]}, "times must be in years"),
        ({"times": []}, "flat list"),
        ({"paths": 1e4}, "whole number"),
        ({"paths": 10**10}, "too many for memory"),
        ({"key": 0}, "jax.random.key"),
        ({"market": jh.Market([90.0, 100.0], 0.0)}, "spot must be a scalar"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        jh.simulate(**{"model": MODEL, "market": MARKET, "times": [1.0], "key": KEY} | change)
