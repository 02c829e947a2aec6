"""The stated errors over a wide range of inputs."""

import re
import warnings

import numpy as np
import pytest

import jaxheston as jh
from tests import drawn, quantlib, reference

STATED = [(jh.PDE(), 1e-4), pytest.param(jh.PDE.fine(), 1e-5, marks=pytest.mark.slow)]
stated_errors = pytest.mark.parametrize(("method", "error"), STATED, ids=["default", "fine"])


def price_and_warnings(*inputs):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        return jh.price(*inputs), [str(x.message) for x in heard]


@stated_errors
def test_out_to_the_wings_where_exercise_is_worthless(method, error):
    random = np.random.default_rng(0)
    for row in reference.table("wide_models").to_dict("records"):
        maturity, model = row.pop("maturity"), jh.Heston(**row)
        kind, rate, income = [
            ("put", 0.0, 0.0),
            ("put", random.uniform(-0.02, 0), random.uniform(0, 0.3)),
            ("call", random.uniform(0, 0.1), random.uniform(-0.1, 0)),
        ][random.integers(3)]
        market = jh.Market(1.0, rate, income)
        option = jh.Option(drawn.strikes(model, maturity)[::2], maturity, kind)
        exact = np.asarray(jh.price(model, market, drawn.european(option), jh.Fourier()))
        errors = abs(jh.price(model, market, option, method) - exact)
        assert np.all(errors <= error * option.strike), model

        forward = np.exp(-income * maturity) - option.strike * np.exp(-rate * maturity)
        time_value = exact - np.maximum(forward if kind == "call" else -forward, 0)
        assert np.all((errors <= 0.1 * time_value) | (time_value < 1e-4)), model


@stated_errors
def test_exercise_at_any_rate_and_yield_against_quantlib(method, error):
    random = np.random.default_rng(1)
    for _ in range(30):
        variance, maturity = drawn.log_uniform(random, 0.005, 1), random.integers(7, 1095) / 365
        model = jh.Heston(variance, 1.0, variance, 0.0, 0.0)
        market = jh.Market(1.0, random.uniform(0, 0.1), random.uniform(-0.1, 0.3))
        kind, strikes = str(random.choice(["put", "call"])), drawn.strikes(model, maturity)[::3]
        expected = [
            quantlib.american(variance**0.5, market, jh.Option(x, maturity, kind)) for x in strikes
        ]
        prices = jh.price(model, market, jh.Option(strikes, maturity, kind), method)
        assert np.all(abs(prices - np.array(expected)) <= error * strikes), (model, market)


@stated_errors
@pytest.mark.parametrize("kind", ["put", "call"])
def test_exercise_that_earns_almost_nothing_against_quantlib(kind, method, error):
    random, strikes = np.random.default_rng(4), np.geomspace(0.1, 3, 25)
    for _ in range(15):
        variance, maturity = drawn.log_uniform(random, 0.005, 0.2), random.integers(7, 1095) / 365
        gain, cost = drawn.log_uniform(random, 1e-5, 5e-3), drawn.log_uniform(random, 1e-3, 0.1)
        market = jh.Market(1.0, *((gain, cost) if kind == "put" else (cost, gain)))
        expected = [
            quantlib.american(variance**0.5, market, jh.Option(x, maturity, kind)) for x in strikes
        ]
        model = jh.Heston(variance, 1.0, variance, 0.0, 0.0)
        prices = jh.price(model, market, jh.Option(strikes, maturity, kind), method)
        assert np.all(abs(prices - np.array(expected)) <= error * strikes), (model, market)


@pytest.mark.parametrize("fractions", [1.0, [1, 0.6, 0.3, 0.1]], ids=["alone", "in a chain"])
@pytest.mark.slow
def test_the_default_agrees_with_the_fine_method(fractions):
    for model, market, option in drawn.chains(30, seed=2, fractions=fractions):
        prices = (jh.price(model, market, option, x) for x in (jh.PDE(), jh.PDE.fine()))
        assert np.all(abs(np.subtract(*prices)) <= 1e-4 * option.strike), (model, market)


@pytest.mark.parametrize(
    ("model", "rate", "income", "maturity"),
    [
        (jh.Heston(0.349, 0.82, 0.106, 1.73, -0.95), 0.032, 0.221, 1.85),
        (jh.Heston(0.052, 0.63, 0.015, 0.72, -0.95), 0.094, 0.235, 2.48),
        (jh.Heston(0.341, 0.654, 0.122, 1.854, -0.941), 0.066, 0.295, 2.66),
        (jh.Heston(0.195, 0.394, 0.178, 1.529, -0.95), 0.026, 0.167, 1.16),
    ],
)
@pytest.mark.slow
def test_a_distant_exercise_boundary_leaves_the_ridge_resolved(model, rate, income, maturity):
    inputs = model, jh.Market(1.0, rate, income), jh.Option(np.geomspace(0.5, 2, 200), maturity)
    gaps = jh.price(*inputs) - jh.price(*inputs, jh.PDE.fine())
    assert np.all(abs(gaps) <= 1e-4 * inputs[2].strike)


@pytest.mark.parametrize("kappa", [10.0, 30.0, 50.0])
def test_a_strong_pull_on_a_quiet_variance_leaves_coarse_grids_stable(kappa):
    inputs = jh.Heston(0.38, kappa, 0.12, 1.0, -0.7), jh.Market(1.0, 0.006, 0.044)
    option = jh.Option(np.geomspace(0.1, 3, 30), 0.9, "call")
    gaps = jh.price(*inputs, option, jh.PDE.fast()) - jh.price(*inputs, option)
    assert np.all(abs(gaps) <= 1e-3 * option.strike)


@pytest.mark.parametrize("row", reference.rows("hard_cases"), ids=lambda row: row["why"])
@pytest.mark.slow
def test_hard_cases_are_right_or_name_a_method_that_is(row):
    inputs = reference.inputs(row)
    price, heard = price_and_warnings(*inputs)
    if "far put" in row["why"] or "two exercise" in row["why"]:
        assert price == pytest.approx(
            row["price"], abs=min(0.1 * row["price"], 1e-4 * row["strike"])
        )
        assert not heard
    if abs(price - row["price"]) > 1e-4 * row["strike"]:
        (message,) = heard
        better = eval(re.search("method=(.*) refines", message)[1], {"jaxheston": jh})
        price, _ = price_and_warnings(*inputs, better)
    assert abs(price - row["price"]) <= 1e-4 * row["strike"]


@pytest.mark.slow
def test_far_beyond_the_range_prices_are_free_of_arbitrage_or_warn():
    silent = 0
    for model, market, option in drawn.far_beyond(300, seed=3):
        prices, heard = price_and_warnings(model, market, option)
        assert heard or drawn.arbitrage(option, prices) <= 1e-4, (model, market)
        silent += not heard
    assert silent > 100
