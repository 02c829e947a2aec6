"""A book's risk, against moving simulated quotes and fitting again."""

import dataclasses
import functools
import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from calibration._quotes.black import Black
from calibration._risk.positions import positions_of
from tests import reference
from tests.simulated import TRUTH, pairs

MARKET = jh.Market(100.0, 0.05)
STRIKES, MATURITIES = np.array([95.0, 80, 105, 120]), np.array([0.25, 1.0, 1.2, 0.5])
KINDS, QUANTITY = np.array(["put", "put", "put", "call"]), np.array([3.0, 1, 1, -1])


@functools.cache
def quotes(exercise):
    """No one model fits them, since they average two."""
    one, two = (pairs(MARKET, x, exercise) for x in (TRUTH, jh.Heston(0.14, 5.0, 0.04, 0.5, -0.3)))
    frame = one.assign(style=exercise, **{x: 0.8 * one[x] + 0.2 * two[x] for x in ("bid", "ask")})
    return calibration.read_quotes(frame.query("bid > 0.05"), spot=100.0, date="2024-01-03")


def fitted(exercise="european", frame=None, **options):
    chain = (
        quotes(exercise) if frame is None else dataclasses.replace(quotes(exercise), frame=frame)
    )
    return calibration.calibrate(chain, 0.05, **{"kind": "both"} | options)


def book(exercise="european"):
    return jh.Option(STRIKES, MATURITIES, KINDS, exercise)


def value(fit):
    return QUANTITY @ jh.price(fit.model, fit.market, book(fit.exercise), fit.method)


def moved(fit, points, spot=100.0):
    """The used quotes at this spot, with their implied volatilities higher by so many points."""
    used = fit.frame[fit.frame["used"]]
    option = jh.Option(used["strike"], used["maturity"], used["kind"], fit.exercise)
    now = np.asarray(jh.implied_vol(used["price"], MARKET, option))

    def prices(volatility, market=MARKET):
        flat = jh.Heston(np.nan_to_num(volatility, nan=0.2) ** 2, 0.0, 0.0, 0.0, 0.0)
        return np.asarray(jh.price(flat, market, option, fit.method))

    rise = prices(now + points / 100, jh.Market(spot, 0.05)) - prices(now)
    return used[quotes(fit.exercise).frame.columns].assign(
        **{x: used[x] + rise for x in ("bid", "ask", "price")}
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"loss": "squared", "weights": "price"}, marks=pytest.mark.slow),
        pytest.param({"weights": "vega", "fixed": {"kappa": 1.0}}, marks=pytest.mark.slow),
        pytest.param({"bounds": {"rho": (-0.3, 0.0)}}, marks=pytest.mark.slow),
        pytest.param({"feller": True, "loss": "squared"}, marks=pytest.mark.slow),
        pytest.param({"weights": "vol"}, marks=pytest.mark.slow),
        pytest.param({"jumps": True, "loss": "squared"}, marks=pytest.mark.slow),
        pytest.param({"exercise": "american"}, marks=pytest.mark.slow),
        pytest.param(
            {"exercise": "american", "kind": "put", "loss": "squared"}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_vega_is_what_fitting_again_gives(options):
    fit = fitted(**options)
    risk, maturity = fit.risk(book(fit.exercise), QUANTITY), fit.frame.query("used")["maturity"]
    assert risk.value == reference.approx(value(fit))

    def again(rows, points=0.5):
        frames = (moved(fit, x * rows.to_numpy()) for x in (points, -points))
        up, down = (value(fitted(frame=x, screen=False, **options)) for x in frames)
        return float(up - down) * 50 / points

    whole = again(maturity > 0)
    assert risk.vega == reference.approx(whole, rel=0.02)
    for low, high in (0, 0.2), (0.2, 0.7), (0.7, 2):
        bucket = again(maturity.between(low, high))
        assert risk.by_expiry[low:high].sum() == reference.approx(bucket, abs=0.05 * whole)


@pytest.mark.slow
def test_the_quotes_and_the_stock_hedge_a_move_in_every_parameter():
    fit, random = fitted(), np.random.default_rng(0)
    risk, used = fit.risk(book(), QUANTITY), fit.frame.query("used")
    hedges, sold = (
        jh.Option(used["strike"], used["maturity"], used["kind"], "european"),
        risk.by_quote["quantity"].to_numpy(),
    )

    def worth(model, spot):
        own, listed = (
            jh.price(model, jh.Market(spot, 0.05), x, jh.Fourier()) for x in (book(), hedges)
        )
        return np.array([QUANTITY @ own, sold @ listed])

    shares = risk.delta - (worth(fit.model, 100.01) - worth(fit.model, 99.99))[1] / 0.02
    changes = []
    for shocks in random.normal(0, 0.05, (30, 6)):
        model = jh.Heston(*(np.array(list(vars(fit.model).values())) * np.exp(shocks[1:])))
        own, listed = worth(model, spot := 100 + 25 * shocks[0]) - worth(fit.model, 100.0)
        changes.append([own, own - listed - shares * (spot - 100)])
    unhedged, hedged = np.std(changes, axis=0)
    assert hedged < unhedged / 10


@pytest.mark.parametrize("exercise", ["european", pytest.param("american", marks=pytest.mark.slow)])
def test_each_greek_matches_repricing(exercise):
    fit = fitted(exercise)
    risk = fit.risk(book(exercise), QUANTITY)

    def worth(spot=100.0, rate=0.05, income=0.0, years=0.0):
        option = jh.Option(STRIKES, MATURITIES - years, KINDS, exercise)
        return float(
            QUANTITY @ jh.price(fit.model, jh.Market(spot, rate, income), option, fit.method)
        )

    def fitted_at(spot):
        chain = dataclasses.replace(quotes(exercise), frame=moved(fit, 0, spot), spot=spot)
        return float(value(calibration.calibrate(chain, 0.05, kind="both", screen=False)))

    expected = {
        "delta": (worth(101) - worth(99)) / 2,
        "gamma": worth(101) - 2 * worth() + worth(99),
        "theta": (worth(years=0.01) - worth(years=-0.01)) / 0.02,
        "rho": (worth(rate=0.055) - worth(rate=0.045)) / 0.01,
        "dividend_rho": (worth(income=0.005) - worth(income=-0.005)) / 0.01,
        "sticky_strike_delta": fitted_at(100.5) - fitted_at(99.5),
    }
    assert {x: getattr(risk, x) for x in expected} == pytest.approx(expected, rel=0.01)
    assert dict(risk.by_position[list(expected)].sum()) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "income", "within"),
    [(0.05, 0, 0.01), (0.05, 1e-4, 0.01), (0, 0.02, 0.01), (0.002, 0, 0.05)],
)
def test_each_positions_exposures_to_rates_at_or_near_zero(rate, income, within):
    """There the mesh moves fast with the rate, which a tiny bump would take for an exposure."""
    market = jh.Market(100.0, rate, income)
    chain = calibration.read_quotes(pairs(market).query("bid > 0.05"), spot=100.0)
    fit = calibration.calibrate(chain, rate, dividend_yield=income, kind="both", screen=False)
    option = jh.Option([90.0, 100, 100, 115], [0.25, 1.0, 1.2, 0.5], ["put", "call"] * 2)
    expected = jh.greeks(fit.model, market, option, which=("theta", "rho", "dividend_rho")).table()
    found = fit.risk(option).by_position[expected.columns]
    np.testing.assert_allclose(found, expected, rtol=within)


def test_a_book_of_any_length_and_its_mids():
    fit = fitted()
    chain = fit.frame.sample(700, replace=True, random_state=0)
    option = jh.Option(chain["strike"], chain["maturity"], chain["kind"], "european")
    table = fit.risk(option).by_position
    np.testing.assert_allclose(table["price"], chain["model_price"], atol=1e-3)
    np.testing.assert_array_equal(table["mid"], chain["price"])
    assert fit.risk(jh.Option(96.0, 0.3, exercise="european")).by_position["mid"].isna().all()


def test_stock_alone_and_another_ticker():
    held = calibration.read_book(pd.DataFrame({"symbol": ["XYZ"], "quantity": [50]}))
    risk = fitted().risk(held)
    assert (risk.value, risk.sticky_strike_delta, risk.vega, risk.gamma) == (5000, 50, 0, 0)
    assert list(fitted().scenarios(held, spot=[0.1])["change"]) == pytest.approx([500])
    with pytest.raises(ValueError, match="the book is on XYZ, but the fit is to ABC"):
        dataclasses.replace(fitted(), ticker="ABC").risk(held)


@pytest.mark.parametrize(("time", "hours"), [(None, 0), ("10:00", 6)])
def test_maturities_are_on_the_clock_of_the_quotes(time, hours):
    chain = pd.DataFrame({"symbol": ["SPX240119C00100000"], "price": 1.0})
    frame = calibration.read_quotes(chain, spot=100, date="2024-01-03", time=time).frame
    symbols = ["SPX240119P00095000", "SPXW240119P00095000", "SPXW240108P00095000"]
    held = calibration.read_book(pd.DataFrame({"symbol": symbols, "quantity": 1}))
    found = positions_of(held, 1, dataclasses.replace(fitted(), frame=frame)).frame["maturity"]
    assert list(found * 8760 - hours) == pytest.approx([16 * 24 - 6.5, 16 * 24, 120])


@pytest.mark.slow
def test_exercise_agrees_with_repricing_on_the_eve_of_the_dividend():
    market = jh.Market(100.0, 0.05, dividends=jh.Dividends([0.1], [2.0]))
    chain = calibration.read_quotes(pairs(market), spot=100.0)
    fit = calibration.calibrate(chain, 0.05, dividends=market.dividends, kind="both")
    option = jh.Option(
        [[70.0], [85], [100], [150], [190]], [0.05, 0.12, 1.0], [[["call"]], [["put"]]]
    )
    payoff = np.array([1, -1])[:, None, None] * (100 - option.strike)
    today, eve = (
        jh.price(*(jh.rolled(x, years) for x in (fit.model, fit.market, option))) - payoff < 1e-3
        for years in (0, 0.1 - 1e-5)
    )
    expected = (today | (eve & (option.maturity > 0.1))) & (payoff > 0)
    assert expected[0].any() and expected[1].any()
    assert list(fit.risk(option).by_position["exercise"]) == expected.ravel().tolist()


def test_scenarios_are_what_moving_the_inputs_gives():
    fit, moves = fitted(), {"spot": [-0.1, 0.05], "volatility": [-0.05, 0, 0.1], "days": [0, 120]}
    table = fit.scenarios(book(), QUANTITY, **moves)
    assert list(map(tuple, table[list(moves)].to_numpy())) == list(
        itertools.product(*moves.values())
    )
    models = {x: fitted(frame=moved(fit, 100 * x), screen=False).model for x in moves["volatility"]}
    for spot, volatility, days, _, change in table.itertuples(index=False):
        option = jh.Option(STRIKES, (MATURITIES - days / 365).clip(0), KINDS, "european")
        prices = jh.price(models[volatility], jh.Market(100 + 100 * spot, 0.05), option, fit.method)
        assert change == pytest.approx(float(QUANTITY @ prices - value(fit)), abs=0.05)


@pytest.mark.parametrize(
    "moves", [{"spot": [-10]}, {"volatility": [5]}, {"days": [-1]}, {"spot": []}]
)
def test_bad_moves(moves):
    with pytest.raises(ValueError, match=f"{next(iter(moves))} must be a list of"):
        fitted().scenarios(book(), **moves)


@pytest.mark.slow
def test_a_function_is_a_book_too():
    fit = fitted()
    risk = fit.risk(book(), QUANTITY)
    same = fit.risk(lambda *x: QUANTITY @ jh.price(*x, book(), jh.Fourier()) / 2, quantity=2)
    greeks = jh.greeks(fit.model, fit.market, book(), jh.Fourier())
    for name in "delta", "minimum_variance_delta":
        assert getattr(same, name) == reference.approx(QUANTITY @ getattr(greeks, name))
    assert same.vega == pytest.approx(risk.vega)
    for name in "gamma", "rho", "dividend_rho", "sticky_strike_delta":
        assert getattr(same, name) == pytest.approx(getattr(risk, name), rel=1e-3)
    assert same.by_quote.index.equals(fit.frame.query("used").index)
    assert fit.risk(lambda model, _: model.rho).stderr == pytest.approx(fit.stderr.rho, rel=0.05)
    assert "<table>" in risk._repr_html_()
    assert "for one point" in str(pickle.loads(pickle.dumps(risk)))


@pytest.mark.slow
def test_a_knock_in_and_its_knock_out_have_the_risk_of_the_plain_option():
    fit, plain = fitted(), jh.Option(100.0, 1.0, "call", "european")
    out, into = (
        fit.risk(dataclasses.replace(plain, barrier=jh.Barrier(upper=130.0, knock=knock)))
        for knock in ("out", "in")
    )
    assert out.vega < 0
    for name in "value", "delta", "minimum_variance_delta", "vega":
        both = getattr(out, name) + getattr(into, name)
        assert both == pytest.approx(getattr(fit.risk(plain), name), rel=0.005)


@pytest.mark.slow
def test_the_table_has_each_contracts_market_vega():
    fit = fitted()
    table = fit.table().query("used and strike == 100")
    black = Black(table, MARKET).vega(table["market_vol"].to_numpy())
    np.testing.assert_allclose(table["market_vega"], black, rtol=0.1)
    row = table.iloc[3]
    option = jh.Option(row["strike"], row["maturity"], row["kind"], "european")
    assert fit.risk(option).vega == pytest.approx(row["market_vega"])


def test_a_saved_fit_keeps_its_risk_and_an_old_one_warns(tmp_path):
    fit = fitted(weights="price", loss="squared", fixed={"kappa": 1.0}, bounds={"rho": (-0.3, 0.0)})
    fit.save(path := tmp_path / "fit.json")
    vega = fit.risk(book()).vega
    assert calibration.load_fit(path).risk(book()).vega == pytest.approx(vega)
    assert pickle.loads(pickle.dumps(fit)).risk(book()).vega == pytest.approx(vega)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.warns(UserWarning, match="assumes the defaults"):
        assert calibration.load_fit(path).risk(book()).vega == pytest.approx(vega, rel=0.3)


def test_warnings(recwarn):
    finished = fitted().risk(book())
    assert not [x for x in recwarn if x.category is jh.AccuracyWarning]
    with pytest.warns(UserWarning, match="did not converge"):
        unfinished = fitted(max_steps=1).risk(book())
    assert unfinished.vega == pytest.approx(finished.vega, rel=0.1)
    with pytest.warns(UserWarning, match="leave open a direction"):
        fitted(maturities=(0, 0.1)).risk(book())


def test_a_stop_that_is_no_minimum_warns_even_if_it_passed_for_one():
    wrongly = dataclasses.replace(fitted(max_steps=1), converged=True)
    with pytest.warns(jh.AccuracyWarning, match="did not converge to a minimum"):
        wrongly.risk(book())


@pytest.mark.parametrize(
    ("held", "quantity", "message"),
    [
        (book(), [1, 2], r"quantity has the shape \(2,\), but the book has \(4,\)"),
        (book(), np.nan, "quantity must be finite"),
        ([book()], 1, "book must be an Option"),
        (lambda model, market: np.ones(2) * model.v0, 1, "must give one number"),
        (jh.Option(-1.0, 1.0), 1, "strike must be"),
    ],
    ids=range(5),
)
def test_a_bad_book(held, quantity, message):
    with pytest.raises(ValueError, match=message):
        fitted().risk(held, quantity)
