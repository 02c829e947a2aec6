"""Options on a simulated curve of futures."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calibration
import jaxheston as jh
from tests import reference
from tests.simulated import RATE, TRUTH, pairs, vector
from tests.test_commands import run

DAYS = np.array([30, 90, 180, 365])


def curve(growth):
    return 100 * np.exp(growth * DAYS / 365)


def chain(growth):
    return pd.concat(
        pairs(jh.Market(x, RATE, RATE), days=(days,), seed=days).assign(underlying_price=x)
        for x, days in zip(curve(growth), DAYS, strict=True)
    )


def quotes(growth):
    return calibration.read_quotes(chain(growth).iloc[:, :-1], date="2024-01-03")


@functools.cache
def fitted():
    return calibration.calibrate(quotes(-0.1), RATE, futures=True)


@pytest.mark.parametrize(("growth", "rate"), [(-0.1, RATE), (0.15, RATE), (0.03, None)])
@pytest.mark.slow
def test_pairs_give_back_the_curve(growth, rate):
    fit = calibration.calibrate(quotes(growth), rate, futures=True, kind="both")
    assert fit.converged and fit.inside_spread > 0.98
    np.testing.assert_allclose(fit.futures, curve(growth), rtol=1e-3)
    np.testing.assert_allclose(fit.futures.index, DAYS / 365)
    assert fit.market.rate == fit.market.dividend_yield == approx(RATE, abs=0.005)
    assert np.all(abs(vector(fit.model) - vector(TRUTH)) < 4 * vector(fit.stderr))


def test_the_source_comes_first_and_an_expiry_with_neither_is_left_out():
    frame = chain(-0.1).query("kind == 'put' or maturity < 0.3")
    frame.loc[
        frame["maturity"].between(0.2, 0.3) | (frame["maturity"] > 0.9), "underlying_price"
    ] = None
    fit = calibration.calibrate(calibration.read_quotes(frame), RATE, futures=True)
    assert fit.futures.tolist() == approx(curve(-0.1)[:3], rel=1e-3)
    assert fit.futures.iloc[[0, 2]].tolist() == curve(-0.1)[[0, 2]].tolist()
    last = fit.frame.query("maturity > 0.9")
    assert set(last["reason"]) == {"no future"} and last["model_price"].isna().all()
    assert not any("several futures" in x for x in fit.warnings)


@pytest.mark.parametrize("growth", [-0.1, -0.03, 0.04, 0.15])
@pytest.mark.slow
def test_without_the_flag_a_warning_names_it(growth):
    with pytest.warns(UserWarning) as heard:
        calibration.implied_market(quotes(growth))
    assert any("several futures, pass --futures" in str(x.message) for x in heard)


@pytest.mark.filterwarnings("error:.*futures", "ignore:the pairs hardly")
@pytest.mark.parametrize("market", [jh.Market(100.0, 0.01, 0.15), jh.Market(100.0, 0.06)])
@pytest.mark.slow
def test_a_stock_is_not_taken_for_futures(market):
    found = calibration.implied_market(calibration.read_quotes(pairs(market)))
    assert found.spot == approx(100, rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the fit has no future")
def test_risk_is_by_future_and_rho_holds_them_still():
    fit, option = fitted(), jh.Option([95.0, 90.0], [90 / 365, 0.8], ["put", "call"])
    spots, risk = fit.futures.to_numpy()[[1, 3]], fit.risk(option)

    def price(factor=1.0, rate=RATE):
        return np.asarray(jh.price(fit.model, jh.Market(factor * spots, rate, rate), option))

    np.testing.assert_allclose(risk.by_position["value"], price(), rtol=1e-4)
    deltas = risk.by_position.groupby("delivery")["delta"].sum()
    np.testing.assert_allclose(deltas, (price(1.01) - price(0.99)) / (0.02 * spots), rtol=0.01)
    assert risk.rho == approx(sum(price(rate=0.045) - price(rate=0.035)) / 0.01, rel=0.01)
    assert "options of 292 days, so they were put on that of 365" in str(risk)
    assert risk.dividend_rho == 0 and f"{spots[1]:.6g}" in str(risk)
    table = fit.scenarios(option, spot=[0.1], volatility=[0, 0.01])
    assert table["value"][0] == approx(price(1.1).sum(), rel=1e-4)
    assert fit.scenarios(option, volatility=[0.01])["change"][0] == approx(
        risk.vega / 100, rel=0.03
    )
    with pytest.raises(ValueError, match="no future beyond 365"):
        fit.risk(jh.Option(100.0, 2.0))


@pytest.mark.slow
def test_the_table_is_on_each_rows_future():
    table = fitted().table().query("abs(strike - future) < 5")
    np.testing.assert_allclose(table["model_vol"], table["market_vol"], atol=0.003)
    assert table["rho"].between(-table["price"] * table["maturity"], 0).all()
    assert table.query("kind == 'call'")["delta"].between(0.25, 0.8).all()


def test_a_book_needs_the_size_of_its_contracts_and_a_later_fit_the_flag():
    held = pd.DataFrame({"kind": ["put"], "strike": 95, "expiry": "2024-04-02", "contracts": 2})
    with pytest.raises(ValueError, match="--multiplier"):
        fitted().risk(calibration.read_book(held))
    with pytest.raises(ValueError, match="--futures"):
        calibration.calibrate(quotes(-0.1), RATE, previous=fitted())


@pytest.mark.slow
def test_saving_plotting_and_the_commands(tmp_path):
    chain(-0.1).iloc[:, :-1].to_csv(path := tmp_path / "chain.csv", index=False)
    flags = f"--futures --rate {RATE} --date 2024-01-03 --plot {tmp_path / 'fit.png'} --save"
    printed = run("calibration", flags, saved := tmp_path / "fit.json", path).stdout
    assert "future, 365 days" in printed
    pd.testing.assert_series_equal(calibration.load_fit(saved).futures, fitted().futures)
    assert "--spot" in run("jaxheston", "--strike 95 --maturity 1 --fit", saved, status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dividend_yield": 0.0}, "pays nothing"),
        ({"futures": "yes"}, "True or False"),
        ({}, "too few"),
    ],
)
def test_what_cannot_be(options, message):
    puts = dataclasses.replace(quotes(0), frame=quotes(0).frame.query("kind == 'put'"))
    with pytest.raises(ValueError, match=message):
        calibration.calibrate(puts, RATE, **{"futures": True} | options)


@pytest.mark.slow
def test_one_expiry_never_blames_the_date():
    path = reference.DATA / "inputs" / "qxu24-options-exp-07_05_24-stiff.csv"
    fit = calibration.calibrate(
        calibration.read_quotes(path, date="2024-05-06"), 0.045, futures=True
    )
    assert fit.futures.tolist() == approx([2310.25], rel=1e-3)
    assert not any("check --date" in x for x in fit.warnings)
