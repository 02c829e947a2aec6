"""Barriers, against outside prices, closed forms, and what must hold between contracts."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxheston as jh
from tests import quantlib, reference

slow = pytest.mark.slow
MODEL, MARKET = jh.Heston(0.05, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.05, 0.02)
BUSY_MODEL = jh.Clocked(
    jh.Bates(0.05, 2.0, 0.06, jh.Piecewise([0.3], [0.8, 0.5]), -0.6, 0.4, -0.15, 0.15),
    jh.Piecewise([0.2, 0.22], [1.0, 8.0, 1.0]),
)
SPOTS = np.array([[84.0], [92.0], [100.0], [112.0], [124.0]])
BUSY = jh.Market(SPOTS, jh.Curve([0.4, 1.5], [0.03, 0.05]), 0.01, jh.Dividends([0.3, 0.8], [2, 3]))
PAYING = dataclasses.replace(BUSY, rate=0.05)
STRIKES, KINDS = [90.0, 110.0, 90.0, 110.0], ["put", "put", "call", "call"]
ROWS = reference.rows("barriers") + reference.rows("barriers_published")
# One row for each side and knock. The rest get a far second level, and so share a few programs.
OWN_FORM = {
    (x["knock"], not x.get("lower"), not x.get("upper")): i
    for i, x in reversed(list(enumerate(ROWS)))
}.values()
STATED = {"default": (jh.PDE(), 1e-4), "fine": (jh.PDE.fine(), 2e-5)}


def chain(exercise="european", **barrier):
    """With a barrier, these all have one form and so share a program."""
    barrier = jh.Barrier(**{"lower": 80.0, "upper": 130.0} | barrier) if barrier else None
    return jh.Option(STRIKES, 1.0, KINDS, exercise, barrier=barrier)


def at(spot):
    return dataclasses.replace(MARKET, spot=spot)


def assert_within_stated(found, expected, times=1):
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=0.009 * times)


@slow
@pytest.mark.parametrize(
    ("index", "grid"),
    [*((i, "default") for i in range(len(ROWS))), *((i, "fine") for i in range(0, len(ROWS), 4))],
)
def test_reference(index, grid):
    """`benchmarks.accuracy` runs every row in its own form, on every grid."""
    row, (method, error) = ROWS[index], STATED[grid]
    model, market, option = reference.inputs(row)
    # Two rows of spots make a chain even of one, and chains share their programs.
    market = dataclasses.replace(market, spot=[row["spots"]] * 2)
    if index not in OWN_FORM:
        far = {"lower": row.get("lower") or 1e-3, "upper": row.get("upper") or 1e5}
        option = dataclasses.replace(option, barrier=dataclasses.replace(option.barrier, **far))
    errors = abs(jh.price(model, market, option, method) - np.array(row["prices"]))
    assert np.all(errors <= error * row["strike"] + np.array(row["uncertainty"]))


@slow
@pytest.mark.parametrize("row", reference.rows("quantlib_barriers"), ids=lambda row: row["kind"])
def test_cash_dividends_against_quantlib(row):
    error = abs(jh.price(*reference.inputs(row)) - row["price"])
    assert error <= 1e-4 * row["strike"] + row["uncertainty"]


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize(
    "levels", [(80.0, 130.0, 0.0), (95.0, None, 3.0), (None, 105.0, 3.0)], ids=str
)
def test_flat_variance_gives_the_closed_forms(knock, levels):
    lower, upper, rebate = levels
    far = chain(lower=lower or 1e-3, upper=upper or 1e5, knock=knock, rebate=rebate)
    barrier = jh.Barrier(lower, upper, knock, rebate)
    expected = [
        quantlib.black_scholes(0.25, MARKET, jh.Option(x, 1.0, kind, "european", barrier=barrier))
        for x, kind in zip(STRIKES, KINDS, strict=True)
    ]
    assert_within_stated(jh.price(jh.Heston(0.0625, 0, 0, 0, 0), MARKET, far), expected)


@pytest.mark.parametrize(
    ("model", "market", "times"),
    [
        pytest.param(MODEL, at(SPOTS), None, id="plain"),
        pytest.param(BUSY_MODEL, BUSY, None, marks=slow, id="busy"),
        pytest.param(MODEL, PAYING, [0.1, 0.3, 0.75], marks=slow, id="on dates"),
    ],
)
def test_european_in_and_out_make_the_plain_option(model, market, times):
    both = sum(jh.price(model, market, chain(knock=x, times=times)) for x in ("in", "out"))
    assert_within_stated(both, jh.price(model, market, chain()))


@pytest.mark.parametrize("exercise", ["european", pytest.param("american", marks=slow)])
def test_a_far_barrier_changes_nothing_and_one_behind_the_spot_has_been_hit(exercise):
    plain = jh.price(MODEL, at(SPOTS), chain(exercise))

    def price(**barrier):
        return jh.price(MODEL, at(SPOTS), chain(exercise, rebate=2.0, **barrier))

    for lower, upper in (1e-6, 1e9), (1.0, 1e4), (3.0, 600.0):
        assert_within_stated(price(lower=lower, upper=upper), plain)
        assert_within_stated(price(lower=lower, upper=upper, knock="in"), 2 * np.exp(-0.05))
    for lower, upper in (124.0, 150.0), (50.0, 84.0):
        assert np.all(price(lower=lower, upper=upper) == 2)
        assert_within_stated(price(lower=lower, upper=upper, knock="in"), plain)


def test_on_the_day_of_expiry():
    def price(knock):
        option = dataclasses.replace(chain(knock=knock, rebate=2.0), maturity=0.0)
        return jh.price(MODEL, at(np.array([[75.0], [100.0]])), option).tolist()

    assert price("out") == [[2, 2, 2, 2], [0, 10, 10, 0]]
    assert price("in") == [[15, 35, 0, 0], [2, 2, 2, 2]]


@slow
def test_many_dates_tend_to_the_continuous_price():
    """The gap falls with the root of their spacing."""

    def price(count):
        times = np.arange(1, 257) / count
        return np.asarray(jh.price(MODEL, MARKET, chain(times=times)))

    few, more, many = map(price, (16, 64, 256))
    continuous = np.asarray(jh.price(MODEL, MARKET, chain(knock="out")))
    assert np.all((few > more) & (more > many) & (many > continuous))
    assert_within_stated((8 * many - 6 * more + few) / 3, continuous)


@slow
def test_dates_count_only_as_listed():
    def price(times, exercise="european"):
        return jh.price(MODEL, at(np.array([[75.0], [100.0]])), chain(exercise, times=times))

    assert np.all(price([0.0, 0.5])[0] == 0) and np.all(price([0.25, 0.5])[0] > 0.01)
    with pytest.warns(jh.AccuracyWarning, match="hours after a maturity"):
        price([0.5, 1.0001])
    with pytest.warns(jh.AccuracyWarning, match="no monitoring date falls"):
        assert_within_stated(price([-1.0, 2.0]), jh.price(MODEL, at([[75.0], [100.0]]), chain()))
    # Watched at expiry alone, a call is a spread less a digital.
    calls = jh.Option([110, 130, 129.9, 130.1], 1.0, "call", "european")
    low, high, left, right = jh.price(MODEL, MARKET, calls, jh.Fourier())
    assert_within_stated(price([1.0, 2.0])[1, 3], low - high - 20 * (left - right) / 0.2)
    # A Bermudan cannot be exercised ahead of a hit, not even at expiry.
    assert_within_stated(price([0.5, 1.0], jh.Bermudan([2.0])), price([0.5, 1.0]))


@slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_a_bermudan_lies_between_the_european_and_the_american(knock):
    styles = "european", jh.Bermudan([0.25, 0.5, 0.75]), "american"
    prices = [jh.price(MODEL, PAYING, chain(x, knock=knock)) for x in styles]
    for less, more in itertools.pairwise(prices):
        assert np.all(more - less > -0.009) and np.max(more - less) > 0.1


@slow
def test_a_knock_out_is_exercised_before_a_dividend_takes_it_but_not_before_a_jump():
    def price(spot, jump_rate, dividend):
        model = jh.Bates(0.01, 0, 0, 0, 0, jump_rate, -1.0, 0.01)
        market = jh.Market(spot, 0.0, 0.0, jh.Dividends([0.1], [dividend]))
        return jh.price(model, market, jh.Option(100.0, 0.25, barrier=jh.Barrier(70.0, rebate=5.0)))

    # The drop is sure to be a hit. On its eve the holder takes the payoff or, above 95, the rebate.
    call = jh.Option(95.0, 0.1, "call", "european")
    choice = jh.price(jh.Heston(0.01, 0, 0, 0, 0), jh.Market(90.0, 0.0), call, jh.Fourier())
    assert_within_stated(price(90.0, 0.0, 50.0), 10 + choice)
    # Only a jump can reach the level. It brings the rebate, and not the payoff of 30 there.
    assert_within_stated(price(130.0, 0.2, 0.0), 5 * (1 - np.exp(-0.2 * 0.25)))


@pytest.mark.parametrize("knock", ["out", "in"])
def test_each_option_of_a_chain_has_its_own_levels(knock):
    barriers = [(80.0, 130.0, 0.0), (80.0, 130.0, 2.0), (90.0, 130.0, 0.0), (80.0, 115.0, 0.0)]

    def price(lower, upper, rebate):
        return jh.price(MODEL, MARKET, chain(lower=lower, upper=upper, rebate=rebate, knock=knock))

    together = price(*np.transpose(barriers)[..., None])
    np.testing.assert_allclose(together, [price(*x) for x in barriers], atol=1e-10)


@slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_delta_and_gamma_do_not_ring_beside_a_barrier(knock):
    spots = np.linspace(80.001, 129.999, 500)[:, None]
    found = jh.greeks(MODEL, at(spots), chain(knock=knock), which=("delta", "gamma"))
    for price, delta, gamma in zip(found.price.T, found.delta.T, found.gamma.T, strict=True):
        np.testing.assert_allclose(np.gradient(price, spots[:, 0], edge_order=2), delta, atol=2e-3)
        # Ringing would add to the distance that gamma travels, beyond a few rises and falls.
        assert abs(np.diff(gamma)).sum() < 3.5 * np.ptp(gamma)
    # A month from expiry, the break is still sharp. Over the last few cents, gamma hardly changes.
    month = dataclasses.replace(chain(knock=knock), maturity=0.1)
    spots = np.array([[[80.001], [80.05], [80.1]], [[129.999], [129.95], [129.9]]])
    gamma = jh.greeks(MODEL, at(spots), month, which=("delta", "gamma")).gamma
    assert np.ptp(gamma, axis=1).max() < 0.1 * abs(gamma).max()


@slow
def test_gamma_does_not_ring_on_the_eve_of_a_monitoring_date():
    option, spots = chain(times=[1 / 365, 0.5]), np.linspace(120, 140, 500)[:, None]
    gamma = jh.greeks(MODEL, at(spots), option, which="gamma").gamma
    # It falls once, rises through zero at the level, and falls back.
    assert np.all(abs(np.diff(gamma, axis=0)).sum(axis=0) < 2.1 * np.ptp(gamma, axis=0))


@slow
@pytest.mark.parametrize(
    ("exercise", "knock", "times"),
    [("american", "out", None), ("american", "in", None), ("european", "out", [0.3, 0.7])],
)
def test_derivatives_in_every_number_agree_with_bumps(exercise, knock, times):
    barrier = jh.Barrier(80.0, 130.0, knock, 2.0, times)
    x, rebuild = ravel_pytree(
        (MODEL, MARKET, jh.Option(105.0, 1.0, "put", exercise, None, barrier))
    )
    price = jax.jit(lambda x: jh.price(*rebuild(x)))
    # Levels and spots take small bumps, since the price bends sharply in them.
    steps = np.diag(np.where(x > 50, 0.005, 0.04) * x)
    bumps = [(price(x + h) - price(x - h)) / (2 * h.sum()) for h in steps]
    mode = jax.grad if knock == "out" and times is None else jax.jacfwd
    np.testing.assert_allclose(mode(price)(x) * x, np.array(bumps) * x, rtol=0.005, atol=0.01)


@slow
def test_under_vmap_a_bad_level_spoils_its_own_element_alone():
    def price(lower):
        return jh.price(MODEL, MARKET, chain(lower=lower))

    found = jax.vmap(price)(np.array([85.0, 140.0, np.nan]))
    np.testing.assert_allclose(found[0], price(85.0), atol=1e-10)
    assert np.isnan(found[1:]).all()


@slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_solve(knock):
    option = jh.Option(100.0, 1.0, barrier=jh.Barrier(70.0, 130.0, knock, 2.0))
    solution, spots = jh.solve(MODEL, MARKET, option), np.array([60.0, 71, 100, 129, 140])
    np.testing.assert_allclose(solution.price(spots, 0.05), jh.price(MODEL, at(spots), option))
    on_nodes = solution.price(solution.s[1:, None], solution.v)
    assert_within_stated(solution.values[1:], on_nodes)
    assert 60 < solution.exercise_boundary(0.05)[-1] < 85


@slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("knock", ["out", "in"])
def test_finite_at_the_edges_and_as_accurate_in_float32(knock, dtype):
    def price(model, **barrier):
        inputs = model, at(SPOTS), chain(knock=knock, **barrier)
        return jh.price(*jax.tree.map(dtype, inputs))

    corners = itertools.product((0, 1), (0, 20), (0, 1), (0, 3), (-1, 1))
    levels = itertools.cycle([(80, 130), (99.999, 100.001), (1e-30, 1e30)])
    for corner, (lower, upper) in zip(corners, levels, strict=False):
        assert np.isfinite(price(jh.Heston(*corner), lower=lower, upper=upper)).all(), corner
    assert_within_stated(price(MODEL), jh.price(MODEL, at(SPOTS), chain(knock=knock)), 0.5)


def test_implied_vol_refuses_a_barrier():
    with pytest.raises(ValueError, match="implied_vol cannot take a barrier"):
        jh.implied_vol(1.0, MARKET, chain(knock="out"))


@slow
def test_a_level_as_a_share_of_the_spot_warns():
    with pytest.warns(jh.AccuracyWarning, match="levels are in currency"):
        jh.price(MODEL, MARKET, chain(lower=0.8, upper=1.3))


@pytest.mark.slow
@pytest.mark.parametrize("knock", ["out", "in"])
def test_a_monitoring_date_moments_away(knock):
    """A second away, all is decided but within a cent of the level. Then the mesh takes over."""
    model, spots = jh.Heston(0.05, 2.0, 0.06, 0.6, -0.6), np.array([100, 119.9, 120.1, 120.0])

    def price(first):
        barrier = jh.Barrier(upper=120.0, knock=knock, times=[first, 0.2, 0.4, 0.6])
        option = jh.Option(100.0, 0.6, "call", "european", barrier=barrier)
        return np.array(jh.price(model, jh.Market(spots, 0.04), option))

    hit_today, passed = price(0.0), price(-1.0)
    for first in 1e-16, 1e-10, 3e-8:
        np.testing.assert_allclose(price(first)[:3], hit_today[:3], atol=1e-6)
        assert price(first)[3] == pytest.approx((hit_today[3] + passed[3]) / 2, abs=5e-3)
    np.testing.assert_allclose(price(0.6 * 1.99e-5), price(0.6 * 2.01e-5), atol=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0.95e-5, 1.05e-5, 2.1e-5])
def test_two_monitoring_dates_minutes_away_are_within_their_estimate(first):
    """From the level, a random walk is below it at both `t` and `2 t` three times in eight."""
    inputs = jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04)
    call = jh.Option(80.0, 1.0, "call", "european")
    barrier = jh.Barrier(upper=100.0, times=[first, 2 * first])
    price, error = jh.price_with_error(*inputs, dataclasses.replace(call, barrier=barrier))
    assert abs(price - 3 / 8 * jh.price(*inputs, call, jh.Fourier())) < 0.05 + error < 1
