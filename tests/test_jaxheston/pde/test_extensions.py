"""Jumps, clocks and piecewise parameters."""

import dataclasses
import re

import jax
import numpy as np
import pytest
import QuantLib as ql
from jax.flatten_util import ravel_pytree

import jaxheston as jh
from tests import drawn, quantlib, reference

slow = pytest.mark.slow
PLAIN, JUMPS = (0.05, 2.0, 0.07, 0.6, -0.6), (0.3, -0.2, 0.15)
SIGMA, RHO = jh.Piecewise([0.3], [0.9, 0.5]), jh.Piecewise([0.4], [-0.4, -0.7])
BURST = jh.Piecewise([0.2, 0.22], [0.9, 6.0, 1.1])
FULL = jh.Clocked(jh.Bates(*PLAIN[:3], SIGMA, RHO, *JUMPS), BURST)
MARKET, CHAIN = jh.Market(100.0, 0.05, 0.01), jh.Option([90.0, 105.0], 0.6, ["put", "call"])
ROWS = reference.rows("extended_puts")


@pytest.mark.parametrize(
    ("index", "method", "tolerance"),
    [
        *(pytest.param(i, jh.PDE(), 1e-4, marks=[slow] * (i % 5 not in (0, 4))) for i in range(10)),
        *(pytest.param(i, jh.PDE.fine(), 1e-5, marks=slow) for i in range(10)),
    ],
    ids=lambda x: x if isinstance(x, int | float) else "",
)
def test_reference_puts(index, method, tolerance):
    row, (model, market, option) = ROWS[index], reference.extended_inputs(ROWS[index])
    errors = abs(jh.price(model, market, option, method) - np.array(row["american"]))
    assert np.all(errors <= tolerance * option.strike + row["uncertainty"])
    european = jh.price(model, market, drawn.european(option), jh.Fourier())
    assert np.all(abs(european - np.array(row["european"])) <= 1e-7 * option.strike)


@slow
@pytest.mark.parametrize("row", reference.rows("quantlib_bates"))
def test_calls_and_dividends_against_quantlib(row):
    model, market, option = reference.inputs(row)
    price = jh.price(model, market, dataclasses.replace(option, strike=[option.strike] * 2))[0]
    assert abs(price - row["price"]) <= 1e-4 * option.strike + row["uncertainty"]


@pytest.mark.parametrize(
    "jumps", [(0.1, -0.7, 0.4), (0.5, -0.3, 0.002), (2, 0.2, 1e-9), (40, -0.02, 0.01)]
)
@pytest.mark.parametrize("days", [7, 730])
def test_fourier_against_quantlib(jumps, days):
    model, strikes = jh.Bates(*PLAIN, *jumps), [60.0, 80.0, 100.0, 130.0]
    engine = ql.BatesEngine(quantlib.bates(model, MARKET), 1e-11, 1_000_000)
    options = [jh.Option(x, days / 365, exercise="european") for x in (strikes, *strikes)]
    expected = [quantlib.value(option, engine) for option in options[1:]]
    np.testing.assert_allclose(
        jh.price(model, MARKET, options[0], jh.Fourier()), expected, atol=6e-6
    )


@slow
@pytest.mark.parametrize("stepped", [False, True])
def test_what_fits_produce_is_within_the_stated_error_or_warns(stepped, recwarn):
    """With no rates, exercise is worthless, and Fourier's price is exact."""
    still, checked = jh.Market(1.0, 0.0), 0
    for model, _, option in drawn.extended_chains(20, seed=21, stepped=stepped):
        recwarn.clear()
        prices = jh.price(model, still, option)
        if not recwarn.list:
            exact = jh.price(model, still, drawn.european(option), jh.Fourier())
            assert np.all(abs(prices - exact) <= 1e-4 * option.strike)
            checked += 1
    assert checked >= 10


@slow
@pytest.mark.parametrize(("seed", "index"), [(102, 55), (7, 46)])
def test_calls_whose_jumps_drift_against_a_high_yield(seed, index):
    """A low variance leaves a thin layer at the boundary, which the mesh must not sweep across."""
    *_, (model, market, option) = drawn.extended_chains(index + 1, seed)
    assert option.kind == "call"
    gaps = jh.price(model, market, option) - jh.price(model, market, option, jh.PDE.fine())
    assert np.all(abs(gaps) <= 1e-4 * option.strike)


@slow
def test_neutral_extensions_give_plain_heston():
    expected = jh.price(jh.Heston(*PLAIN), MARKET, CHAIN)
    np.testing.assert_allclose(
        jh.price(jh.Bates(*PLAIN, 0, -0.2, 0.1), MARKET, CHAIN), expected, atol=1e-8
    )
    level = [jh.Piecewise([0.3], [x, x]) for x in PLAIN[3:]]
    neutral = jh.Clocked(jh.Bates(*PLAIN[:3], *level, 0, 0, 0), jh.Piecewise([0.2], [1, 1]))
    np.testing.assert_allclose(jh.price(neutral, MARKET, CHAIN), expected, atol=2e-3)


@slow
def test_a_steady_clock_scales_the_parameters():
    (v0, kappa, theta, sigma, rho), (rate, *size) = PLAIN, JUMPS
    scaled = jh.Bates(3 * v0, 3 * kappa, 3 * theta, 3 * sigma, rho, 3 * rate, *size)
    level = [jh.Piecewise([0.3], [x, x]) for x in (sigma, rho)]
    clocked = jh.Clocked(jh.Bates(*PLAIN[:3], *level, *JUMPS), jh.Piecewise([0.2], [3, 3]))
    np.testing.assert_allclose(*(jh.price(x, MARKET, CHAIN) for x in (clocked, scaled)), atol=4e-3)


@slow
@pytest.mark.parametrize("transform", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_bumps_in_every_number(transform):
    x, rebuild = ravel_pytree(FULL)

    def price(x):
        return jh.price(rebuild(x), MARKET, CHAIN)

    bumps = np.transpose([(price(x + h) - price(x - h)) / (2 * h.sum()) for h in np.diag(0.02 * x)])
    np.testing.assert_allclose(transform(price)(x) * x, bumps * x, rtol=0.02, atol=0.01)


@slow
@pytest.mark.parametrize("method", [jh.Fourier(), jh.PDE()])
def test_greeks_shift_steps_in_parallel_and_move_the_calendar(method):
    option = drawn.european(CHAIN) if method == jh.Fourier() else CHAIN

    def price(shift=0.0, elapsed=0.0):
        sigma, rho, speed = (jh.Piecewise(x.times - elapsed, x.values) for x in (SIGMA, RHO, BURST))
        sigma = jh.Piecewise(sigma.times, sigma.values + shift)
        model = jh.Clocked(dataclasses.replace(FULL.model, sigma=sigma, rho=rho), speed)
        return jh.price(model, MARKET, dataclasses.replace(option, maturity=0.6 - elapsed), method)

    greeks = jh.greeks(FULL, MARKET, option, method)
    assert type(greeks.model) is jh.Bates
    np.testing.assert_allclose(greeks.model.sigma, (price(0.05) - price(-0.05)) / 0.1, rtol=0.02)
    np.testing.assert_allclose(greeks.theta, (price(0, 0.02) - price(0, -0.02)) / 0.04, rtol=0.02)


@slow
def test_every_contract_and_solve():
    def price(**terms):
        return float(jh.price(FULL, MARKET, jh.Option(100.0, 0.6, **terms)))

    european, american = price(exercise="european"), price()
    assert european < price(exercise=jh.Bermudan([0.2, 0.4])) < american
    assert price(cap=95.0) < 5 < price(cap=80.0) < american
    assert price(cap=5.0) == pytest.approx(american, abs=0.01)
    premium = jh.early_exercise_premium(FULL, MARKET, jh.Option(100.0, 0.6))
    assert premium == reference.approx(american - european)
    solution = jh.solve(FULL, MARKET, jh.Option(100.0, 0.6))
    assert solution.price(100.0, PLAIN[0]) == reference.approx(american, abs=1e-6)
    assert 50 < solution.exercise_boundary(PLAIN[0])[-1] < 90


@slow
def test_vmap_matches_a_loop_and_a_bad_member_is_nan():
    def price(speed):
        model = jh.Clocked(FULL.model, jh.Piecewise(BURST.times, BURST.values * speed))
        return jh.price(model, MARKET, CHAIN)

    *good, bad = jax.vmap(price)(np.array([0.5, 2.0, -1.0]))
    np.testing.assert_allclose(good, [price(0.5), price(2.0)], atol=1e-6)
    assert np.isnan(bad).all()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jh.Bates(*PLAIN, -1, 0, 0.1), "jump_rate must be finite and at least 0"),
        (jh.Bates(*PLAIN, None, 0, 0.1), "jump_rate must be a number"),
        (jh.Bates(*PLAIN, 1, 0, SIGMA), "jump_std cannot be a Piecewise"),
        (jh.Heston(*PLAIN[:4], jh.Piecewise([1], [0, 2])), "rho.values must be between -1 and 1"),
        (jh.Heston(*PLAIN[:4], jh.Piecewise([1], [0])), "rho must have one more value than times"),
        (jh.Clocked(FULL.model, jh.Piecewise([2, 1], [1] * 3)), "speed.times must be increasing"),
        (jh.Clocked(FULL.model, 2.0), "speed must be Piecewise"),
        (jh.Clocked(FULL, BURST), "Clocked needs a Heston or a Bates"),
        (FULL, "PDE.paper covers plain Heston"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_models(model, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        jh.price(model, MARKET, jh.Option(100.0, 1.0), jh.PDE.paper())
