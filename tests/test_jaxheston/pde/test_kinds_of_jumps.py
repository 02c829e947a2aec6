"""Several kinds of jumps, and rates that step."""

import dataclasses
import itertools
import json

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import poisson

import jaxheston as jh
from tests import drawn
from tests.test_commands import run

HESTON, MARKET = (0.05, 2.0, 0.06, 0.6, -0.6), jh.Market(1.0, 0.04, 0.01)
STRIKES = np.geomspace(0.4, 1.8, 21)
EUROPEAN = jh.Option(STRIKES, 0.6, exercise="european")
TWO = jh.Bates(*HESTON, (0.1, jh.Piecewise([0.25], [2.0, 0.4])), (-0.5, 0.07), (0.3, 0.05))


def test_fourier_is_a_poisson_mixture_of_hestons():
    model = jh.Clocked(TWO, jh.Piecewise([0.1], [3.0, 1.0]))
    counts, ticks = np.array([0.1 * 0.8, 2 * 0.45 + 0.4 * 0.35]), 0.8
    means, stds = np.array(TWO.jump_mean), np.array(TWO.jump_std)
    # Given the numbers of jumps, the spot is Heston's times a lognormal factor.
    z, chances = np.polynomial.hermite_e.hermegauss(24)
    numbers = np.array(list(itertools.product(range(6), range(11))))
    logs = (numbers @ means)[:, None] + np.sqrt(numbers @ stds**2)[:, None] * z
    forwards = np.exp(logs.ravel() - counts @ np.expm1(means + stds**2 / 2) + 0.03 * 0.6)
    weights = np.outer(poisson.pmf(numbers, counts).prod(axis=1), chances / chances.sum()).ravel()
    option = jh.Option(STRIKES[::5, None], ticks, exercise="european")
    each = jh.price(jh.Heston(*HESTON), jh.Market(forwards, 0.0), option, jh.Fourier())
    found = jh.price(model, MARKET, EUROPEAN, jh.Fourier())[::5]
    np.testing.assert_allclose(found, np.exp(-0.04 * 0.6) * each @ weights, atol=5e-6)


@pytest.mark.slow
def test_two_equal_kinds_are_one_with_their_summed_rate():
    two = jh.Bates(*HESTON, (0.2, 0.9), (-0.2, -0.2), (0.1, 0.1))
    prices = (
        jh.price(x, MARKET, jh.Option(STRIKES, 1.0))
        for x in (two, jh.Bates(*HESTON, 1.1, -0.2, 0.1))
    )
    np.testing.assert_allclose(*prices, atol=1e-10)


@pytest.mark.slow
def test_what_tight_fits_produce_is_within_the_stated_error():
    for model, market, option in drawn.tight_chains(25, seed=0):
        # With no gain from exercise, an American option is worth its European twin.
        market = jh.Market(1.0, 0.0, 0.02) if option.kind == "put" else jh.Market(1.0, market.rate)
        exact = jh.price(model, market, drawn.european(option), jh.Fourier())
        assert np.all(abs(jh.price(model, market, option) - exact) <= 1e-4 * option.strike), model


@pytest.mark.slow
def test_derivatives_match_bumps_and_greeks_have_the_models_form():
    x, rebuild = ravel_pytree(TWO)
    option = jh.Option(1.05, 0.6)
    bumps = [
        (jh.price(rebuild(x + h), MARKET, option) - jh.price(rebuild(x - h), MARKET, option))
        / (2 * h.sum())
        for h in np.diag(0.01 * x)
    ]
    slopes = jax.jacfwd(lambda x: jh.price(rebuild(x), MARKET, option))(x)
    np.testing.assert_allclose(slopes * x, np.array(bumps) * x, rtol=0.01, atol=2e-5)

    european = dataclasses.replace(option, exercise="european")
    greeks = jh.greeks(TWO, MARKET, european, jh.Fourier(), which="model")
    gradient = jax.grad(jh.price)(TWO, MARKET, european, jh.Fourier())
    parallel = gradient.jump_rate[0], gradient.jump_rate[1].values.sum()
    np.testing.assert_allclose(greeks.model.jump_rate, parallel, rtol=1e-6)
    np.testing.assert_allclose(greeks.model.jump_std, gradient.jump_std, rtol=1e-6)
    assert "d_jump_mean[1]" in greeks.table()


def test_the_command_takes_a_flag_for_each_kind():
    names = "v0", "kappa", "theta", "sigma", "rho"
    flags = " ".join(f"--{name}={x}" for name, x in zip(names, HESTON, strict=True))
    flags += " --jump-rate 0.1 --jump-rate 0.25:2,0.4 --jump-mean=-0.5,0.07 --jump-std 0.3,0.05"
    flags += " --spot 1 --rate 0.04 --dividend-yield 0.01 --strike 0.4,1.8 --maturity 0.6 --json"
    rows = json.loads(run("jaxheston", f"{flags} --exercise european --method fourier").stdout)
    expected = jh.price(TWO, MARKET, jh.Option([0.4, 1.8], 0.6, exercise="european"), jh.Fourier())
    np.testing.assert_allclose([row["price"] for row in rows["options"]], expected)


@pytest.mark.parametrize(
    ("jumps", "message"),
    [
        (((0.1, 0.2), (0.0,), (0.1, 0.1)), "one element for each kind"),
        (((0.1, 0.2), 0.0, 0.1), "must all be tuples"),
        (((), (), ()), "one element for each kind"),
        (((0.1, -0.2), (0.0, 0.0), (0.1, 0.1)), r"jump_rate\[1\] must be finite and at least 0"),
        (([0.1, 0.2], 0.0, 0.1), "a tuple for several kinds"),
        ((0.1, jh.Piecewise([1.0], [0.0, 0.1]), 0.1), "jump_mean cannot be a Piecewise"),
        (((jh.Piecewise([1.0], [0.1]),), (0.0,), (0.1,)), "one more value than times"),
    ],
)
def test_bad_jumps(jumps, message):
    with pytest.raises(ValueError, match=message):
        jh.price(jh.Bates(*HESTON, *jumps), MARKET, EUROPEAN)
