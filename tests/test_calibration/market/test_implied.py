"""The market that pairs imply, on simulated chains whose market is hidden."""

import re

import numpy as np
import pytest

import calibration
import jaxheston as jh
from tests.simulated import TRUTH, pairs

CURVE = jh.Curve([0.1, 0.5, 1.5], [0.01, 0.035, 0.02])
CASH = jh.Dividends(np.arange(45, 500, 91) / 365, [0.8] * 5)
STALE = 100.5


def quotes(market, spot=STALE, **options):
    return calibration.read_quotes(pairs(market, **options), spot=spot)


@pytest.mark.parametrize(
    ("market", "rho_error"),
    [
        (jh.Market(100.0, 0.05, CURVE), 0.02),
        (jh.Market(100.0, 0.01, 0.08), 0.02),
        (jh.Market(100.0, 0.05, dividends=CASH), 0.1),
    ],
    ids=["curve", "hard to borrow", "cash"],
)
@pytest.mark.parametrize("has_rate", [False, True])
@pytest.mark.slow
def test_a_stale_spot_and_hidden_carry_do_not_bend_the_fit(market, rho_error, has_rate):
    given = {"rate": market.rate, "dividend_yield": "implied"} if has_rate else {}
    fit = calibration.calibrate(quotes(market), **given)
    assert fit.converged
    assert fit.market.spot == pytest.approx(100, rel=1e-3)
    assert fit.model.rho == pytest.approx(TRUTH.rho, abs=rho_error)
    assert fit.market.rate == pytest.approx(market.rate, abs=0 if has_rate else rho_error / 8)
    assert "below the payoff" not in set(fit.frame["reason"])


@pytest.mark.slow
def test_known_cash_dividends_leave_no_yield():
    market = jh.Market(100.0, 0.05, dividends=CASH)
    found = calibration.implied_market(quotes(market, spot=None), dividends=CASH)
    assert (found.spot, found.rate) == pytest.approx((100, 0.05), abs=0.002, rel=5e-4)
    curve = found.dividend_yield
    np.testing.assert_allclose(curve.zero_rates * curve.times, 0, atol=2e-3)


def test_a_given_yield_leaves_only_the_rate_to_the_pairs():
    fit = calibration.calibrate(quotes(jh.Market(100.0, 0.05, 0.02), 100.0), dividend_yield=0.02)
    assert (fit.market.spot, fit.market.dividend_yield) == (100, 0.02)
    assert fit.market.rate == pytest.approx(0.05, abs=5e-4)
    assert fit.warnings == ()


@pytest.mark.parametrize(
    ("spot", "income", "figures", "cause"),
    [
        (100.0, 0.04, "the forward at 480 days is 106.8 as given and 101.3", "the carry"),
        (STALE, 0.0, "the spot is 100.5 as given and (100|99.9)", "a stale spot"),
    ],
)
def test_a_given_market_is_used_and_checked(spot, income, figures, cause):
    fit = calibration.calibrate(quotes(jh.Market(100.0, 0.05, income), spot), 0.05, kind="both")
    assert fit.market == jh.Market(spot, 0.05)
    assert fit.warnings[0].count("--dividend-yield implied") == 1
    assert re.search(figures, fit.warnings[0])
    assert any(f"The likely cause is {cause}" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("spot", "income", "days_off", "cause"),
    [(102.0, 0.0, 0, "a stale spot"), (100.0, 0.15, 0, "the carry"), (100.0, 0.0, -22, "the date")],
)
def test_without_pairs_the_errors_point_to_the_cause(spot, income, days_off, cause):
    frame = pairs(jh.Market(100.0, 0.02, income), days=(30, 45, 60, 90, 120, 240, 480))
    frame = frame.query("kind == 'put'").assign(maturity=frame["maturity"] + days_off / 365)
    fit = calibration.calibrate(calibration.read_quotes(frame, spot=spot), 0.02)
    assert any(f"The likely cause is {cause}" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("spot", "options", "message"),
    [
        (102.0, {"rate": 0.05, "dividend_yield": "fit"}, "the spot is 102 as given.*implied"),
        (
            100.0,
            {"rate": 0.2, "dividend_yield": "implied"},
            r"0.2000 as given and 0.0[45].*leave out",
        ),
        (100.0, {"rate": 5.0}, r"5.0000 as given and 0.0[45].*leave out --rate"),
        (103.0, {}, "the spot is 103 as given.*takes the second"),
    ],
)
def test_every_way_to_give_a_market_is_checked(spot, options, message):
    fit = calibration.calibrate(quotes(jh.Market(100.0, 0.05), spot), max_steps=3, **options)
    assert any(re.search(message, warning) for warning in fit.warnings)


def test_a_few_pairs_on_one_short_expiry_leave_the_rate_open():
    frame = pairs(jh.Market(100.0, 0.04), days=(11,)).query("95 <= strike <= 105")
    with pytest.warns(UserWarning, match="hardly determine the rate"):
        calibration.implied_market(calibration.read_quotes(frame))


def test_too_few_pairs_name_what_is_needed():
    frame = pairs(jh.Market(100.0, 0.05)).query(
        "kind == 'put' or strike in (100, 105) and maturity > 1"
    )
    with pytest.raises(ValueError, match=r"the spot and the rate are missing.*--spot.*--rate"):
        calibration.calibrate(calibration.read_quotes(frame))
    with pytest.raises(ValueError, match="the yield cannot be implied"):
        calibration.implied_market(calibration.read_quotes(frame, spot=100), 0.05)


@pytest.mark.parametrize("days", [2, 15, 29])
@pytest.mark.slow
def test_a_dividend_before_the_first_expiry_leaves_the_spot_within_its_error(days):
    market = jh.Market(
        100.0, 0.04, dividends=jh.Dividends(np.arange(days, 500, 91) / 365, [0.6] * 6)
    )
    fit = calibration.calibrate(quotes(market, spot=None))
    assert abs(fit.market.spot - 100) < min(0.6, 2 * fit._implied[0].stderr)
    assert "below the payoff" not in set(fit.frame["reason"])
