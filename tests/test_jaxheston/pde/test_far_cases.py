"""Corners of the domain, near dates, large dividends, and the worst cases ever found."""

import dataclasses
import itertools
import warnings

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

import jaxheston as jh
from tests import drawn, reference

slow = pytest.mark.slow
BOX = [(0, 1), (0, 20), (0, 1), (0, 3), (-1, 1)]
STRIKES = np.geomspace(0.1, 3, 25)


def quantity(name, model, market, option):
    if name == "jump_rate":
        return jax.grad(
            lambda x: jh.price(dataclasses.replace(model, jump_rate=x), market, option)
        )(0.0)
    # Two strikes make a chain, and chains of any length share one program.
    option = dataclasses.replace(option, strike=np.tile(option.strike, (2, 1)))
    if name == "price":
        return jh.price(model, market, option)[0]
    return getattr(jh.greeks(model, market, option, which=("delta", "gamma", "theta")), name)[0]


def marked(row):
    is_quick = row["quantity"] == "price" and row["exercise"] == "american"
    is_quick &= (
        all(np.isscalar(x) for x in row["model"])
        and len(row["model"]) == 5
        and not row.get("jumps")
    )
    return pytest.param(row, id=row["id"], marks=[] if is_quick else [slow])


@pytest.mark.parametrize("row", [marked(x) for x in reference.rows("far_cases")])
def test_far_case(row):
    inputs = reference.inputs(row)
    inputs = jax.tree.map(np.float32, inputs) if row.get("float32") else inputs
    action = "always" if row.get("may_warn") else "ignore"
    with warnings.catch_warnings(record=True, action=action, category=jh.AccuracyWarning) as heard:
        found = quantity(row["quantity"], *inputs)
    if not (heard and row.get("may_warn")):
        np.testing.assert_allclose(found, row["right"], rtol=0, atol=row["tolerance"])


@slow
@pytest.mark.parametrize("row", reference.rows("worst_cases"), ids=lambda row: row["why"])
def test_what_the_search_found_is_covered_by_the_estimate(row):
    price, error = jh.price_with_error(*reference.inputs(row))
    assert abs(price - row["right"]) <= max(2 * error, 1e-4)


@slow
@pytest.mark.parametrize("row", reference.rows("silent_cases"), ids=lambda row: row["id"])
def test_what_was_wrong_in_silence_is_right_or_warns(row):
    inputs, name = reference.inputs(row), row["quantity"]
    if row.get("must_be_right"):
        found = jh.price(*inputs) if name == "price" else quantity(name, *inputs)
        assert found == reference.approx(row["right"], abs=row["tolerance"])
        return
    with warnings.catch_warnings(record=True, action="always") as heard:
        error = abs(jh.price(*inputs) - row["right"])
    assert error <= 2 * row["tolerance"] or any("stated error" in str(x.message) for x in heard)


def edges(count, seed, far):
    """Each parameter on a bound or anywhere between, and up to `far` times beyond the box."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        values = [
            random.choice([0, far * high, drawn.log_uniform(random, 1e-6, far * high)])
            for _, high in BOX[:4]
        ]
        model = jh.Heston(*values, random.choice([-1, -0.999, 0.999, 1, random.uniform(-1, 1)]))
        market = jh.Market(1.0, *random.choice([0, 1], 2) * random.uniform(-0.05, 0.3, 2))
        maturity, kind = drawn.log_uniform(random, 1e-3, 3 * far), random.choice(["put", "call"])
        yield model, market, jh.Option(1.0, maturity, str(kind))


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=slow)])
@pytest.mark.parametrize(("far", "error"), [(1, 0.01), (10, 0.1)])
@slow
def test_the_whole_grid_stays_near_its_bounds_with_no_clip(far, error, dtype):
    for inputs in edges(100, seed=far, far=far):
        _, market, option = inputs
        solution = jh.solve(*jax.tree.map(dtype, inputs))
        rate, asset = (
            (market.rate, 1) if option.kind == "put" else (market.dividend_yield, solution.s)
        )
        most = max(1, np.exp(-rate * option.maturity)) * np.reshape(asset, (-1, 1))
        # The public values are clipped.
        layout, values = solution._surface.layout, solution._surface.values[-1]
        values = layout.prices(layout.increasing(values), solution.s[:, None], option.maturity)
        assert np.all(values <= most + error * np.maximum(most, 1)), inputs


@jax.jit
def prices_and_slopes(x, market, option):
    def prices(x):
        return (jh.price(jh.Heston(*x), market, option),) * 2

    return jax.jacfwd(prices, has_aux=True)(x)[::-1]


@slow
def test_at_every_corner_prices_are_within_bounds_and_gradients_finite():
    option = jh.Option(STRIKES, np.array([[0.1], [0.5], [1.5]]))
    for corner, rate in itertools.product(itertools.product(*BOX), [-0.01, 0.05]):
        prices, slopes = prices_and_slopes(np.array(corner, float), jh.Market(1.0, rate), option)
        cash = STRIKES * np.maximum(np.exp(-rate * option.maturity), 1)
        assert np.all((prices >= np.maximum(cash - 1, 0) - 1e-12) & (prices <= cash + 1e-12)), (
            corner
        )
        assert np.isfinite(slopes).all(), corner


@slow
@pytest.mark.parametrize("start", [(0.1, 1, 0.1, 0.5, 0), (0.02, 5, 0.02, 1, -0.9)])
def test_lbfgsb_fits_a_simulated_chain_within_the_natural_bounds(start):
    truth = np.array([0.05, 2.0, 0.07, 0.6, -0.6])
    chain = (
        jh.Market(1.0, 0.05),
        jh.Option(np.linspace(0.7, 1.2, 25), np.array([[0.1], [0.5], [1.5]])),
    )
    quotes = prices_and_slopes(truth, *chain)[0]

    def loss(x):
        prices, slopes = prices_and_slopes(x, *chain)
        misses = 100 * np.asarray(prices - quotes)
        return np.sum(misses**2), 200 * np.tensordot(misses, slopes)

    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=BOX)
    np.testing.assert_allclose(found.x, truth, rtol=0.03)


@slow
@pytest.mark.parametrize("rate", [200.0, 1e4])
def test_more_jumps_than_steps_stay_stable(rate):
    model = jh.Bates(0.04, 2.0, 0.04, 0.5, -0.5, rate, -0.1 / rate**0.5, 0.2 / rate**0.5)
    inputs = model, jh.Market(1.0, 0.0), jh.Option(STRIKES, 2.0)
    exact = jh.price(*inputs[:2], drawn.european(inputs[2]), jh.Fourier())
    assert np.all(abs(jh.price(*inputs) - exact) <= 3e-3 * STRIKES)


@pytest.mark.parametrize(("volatility", "days", "amount"), [(0.2, 730, 0.15), (0.6, 365, 0.05)])
def test_a_chain_of_calls_on_the_eve_of_a_dividend(volatility, days, amount):
    market = jh.Market(1.0, 0.03, 0.0, jh.Dividends([1 / 365], [amount]))
    model, strikes = jh.Heston(volatility**2, 1, volatility**2, 0, 0), np.geomspace(0.3, 1.3, 200)
    prices = jh.price(model, market, jh.Option(strikes, days / 365, "call"))
    expected = eve_of_dividend(volatility, market, strikes, days / 365)
    assert np.all(abs(prices - expected) <= 1e-4 * strikes)


def eve_of_dividend(volatility, market, strikes, maturity):
    """By quadrature, since after its only dividend the call is European."""
    (date,), (amount,), rate = market.dividends.times, market.dividends.amounts, market.rate
    z, left = np.linspace(-7, 7, 4001)[:, None], maturity - date
    spots = np.exp((rate - volatility**2 / 2) * date + volatility * date**0.5 * z)
    deviation, cash = volatility * left**0.5, strikes * np.exp(-rate * left)
    d1 = np.log((spots - amount) / cash) / deviation + deviation / 2
    held = (spots - amount) * ndtr(d1) - cash * ndtr(d1 - deviation)
    weights = np.exp(-(z**2) / 2)
    return (
        np.exp(-rate * date)
        * np.sum(weights * np.maximum(held, spots - strikes), 0)
        / weights.sum()
    )


@slow
def test_an_array_of_variances_hours_before_a_dividend():
    market = jh.Market(1.0, 0.03, 0.0, jh.Dividends([3 / 8760], [0.1]))
    volatilities, strikes = np.array([0.2, 0.23, 0.3, 0.38]), np.linspace(0.6, 1, 12)
    model = jh.Heston(volatilities[:, None] ** 2, 0, 0, 0, 0)
    expected = [eve_of_dividend(x, market, strikes, 1.0) for x in volatilities]
    errors = jh.price(model, market, jh.Option(strikes, 1.0, "call")) - np.array(expected)
    assert np.all(abs(errors) <= 1e-4 * strikes)


@slow
def test_rounding_never_puts_a_dividend_ahead_of_exercise_on_its_date():
    def price(paid_on, exercised_on):
        market = jh.Market(1.0, 0.03, 0.0, jh.Dividends([paid_on], [0.2]))
        option = jh.Option(STRIKES, 1.0, "call", jh.Bermudan([exercised_on]))
        return jh.price(jh.Heston(0.04, 2, 0.04, 0.5, -0.7), market, option)

    assert np.all(price(0.3, 0.1 * 3) >= 1 - STRIKES)
    np.testing.assert_allclose(price(0.3, 0.1 * 3), price(0.1 * 3, 0.3), atol=1e-7)
