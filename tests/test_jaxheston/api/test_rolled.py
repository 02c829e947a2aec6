"""Rolling forward, against invariants and against theta."""

import jax
import numpy as np
import pytest

import jaxheston as jh

STEPS = jh.Piecewise([0.1, 0.4], [0.9, 0.6, 0.4])
MODEL = jh.Clocked(
    jh.Bates(0.06, 2.0, 0.05, STEPS, -0.6, 0.3, -0.1, 0.1), jh.Piecewise([0.05, 0.2], [1, 3, 0.9])
)
CURVE = jh.Curve([0.1, 0.3, 1.0, 2.0], [0.02, 0.05, 0.04, 0.045])
MARKET = jh.Market(100.0, CURVE, 0.01, jh.Dividends([0.08, 0.5], [1.0, 1.0]))
WATCHED = jh.Barrier(upper=130.0, times=[0.06, 0.3, 0.6])
OPTIONS = [
    jh.Option([95.0, 110.0], 0.8, ["put", "call"]),
    jh.Option([95.0, 110.0], 0.8, "put", jh.Bermudan([0.06, 0.4])),
    jh.Option([95.0, 110.0], 0.8, "call", "european", barrier=WATCHED),
]


def interest(curve, times):
    return times * np.interp(times, curve.times, curve.zero_rates)


@pytest.mark.parametrize("years", [1 / 365, 0.1, 0.25, 1.5, 3.0])
@pytest.mark.parametrize("roll", [jh.rolled, jax.jit(jh.rolled)], ids=["plain", "jit"])
def test_a_curve_keeps_its_forward_rates(years, roll):
    later, times = roll(jh.Market(100.0, CURVE), years).rate, np.linspace(0, 10, 4001)
    forward = interest(CURVE, years + times) - interest(CURVE, years)
    assert np.all(np.diff(later.times) > 0)
    np.testing.assert_allclose(interest(later, times), forward, atol=3e-5)


def test_a_year_of_daily_rolls_is_one_roll_and_no_longer():
    market, times = jh.Market(100.0, CURVE), np.linspace(0, 3, 100)
    for _ in range(365):
        market = jh.rolled(market, 1 / 365)
    assert len(market.rate.times) == 128
    forward = interest(CURVE, 1 + times) - interest(CURVE, 1.0)
    np.testing.assert_allclose(interest(market.rate, times), forward, atol=2e-4)


@pytest.mark.parametrize("roll", [jh.rolled, jax.jit(jh.rolled)], ids=["plain", "jit"])
@pytest.mark.parametrize("years", [0.05, 0.1, 0.3, 0.7])
def test_steps_draw_nearer(roll, years):
    later, times = roll(MODEL, years).model.sigma, np.linspace(0.001, 2, 97)
    found = np.asarray(later.values)[np.searchsorted(later.times, times)]
    assert np.all(np.diff(later.times, prepend=0) > 0)
    assert list(found) == list(STEPS.values[np.searchsorted(STEPS.times, times + years)])


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS, ids=["american", "bermudan", "barrier"])
def test_twice_is_once_by_the_sum_and_a_day_is_theta(option):
    def price(*spans):
        inputs = MODEL, MARKET, option
        for years in spans:
            inputs = [jh.rolled(x, years) for x in inputs]
        return np.asarray(jh.price(*inputs))

    # A rolled curve is only interpolated, to about 2e-5 of the strike.
    np.testing.assert_allclose(price(0.07, 0.18), price(0.25), atol=2e-3)
    noon = [jh.rolled(x, 0.5 / 365) for x in (MODEL, MARKET, option)]
    theta = jh.greeks(*noon, which="theta").theta
    np.testing.assert_allclose(365 * (price(1 / 365) - price()), theta, rtol=0.02, atol=0.05)


def test_what_has_passed_has_no_effect():
    model = jh.Heston(0.06, 2.0, 0.05, 0.5, -0.6)
    assert jh.rolled(model, 1.0) == model
    option = jh.rolled(jh.Option([90.0, 110.0], [0.1, 0.3]), 0.1 + 0.2)
    assert list(jh.price(model, jh.Market(100.0, 0.03), option)) == [0, 10]
    assert (
        jh.rolled(jh.Market(100.0, 0.03, 0.0, jh.Dividends([0.3], [1])), 0.1 + 0.2).dividends.times
        == 0
    )


@pytest.mark.parametrize(
    ("x", "years", "message"),
    [(MODEL, -1.0, "at least 0"), (MODEL, [1, 2], "scalar"), (jh.PDE(), 1.0, "takes a model")],
)
def test_bad_input(x, years, message):
    with pytest.raises(ValueError, match=message):
        jh.rolled(x, years)
