"""Thin, short, lopsided and polluted chains. All are invented or simulated."""

import json

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from calibration._market import implied
from tests import reference
from tests.simulated import TRUTH, pairs
from tests.test_commands import run

pytestmark = pytest.mark.slow


def fit(name, **options):
    return calibration.calibrate(
        calibration.read_quotes(reference.DATA / "inputs" / name), **options
    )


def test_one_expiry_and_a_rate_give_the_spot():
    found = fit("one_expiry_no_spot.csv", rate=0.04)
    assert found.market.spot == pytest.approx(20.3, rel=0.02)
    assert not any("disagrees" in x for x in found.warnings)


def test_a_spot_that_the_pairs_keep_is_not_taken_to_be_exact():
    frame = pairs(jh.Market(100.0, 0.04))
    row = frame.query("kind == 'put' and strike == 130").index[0]
    frame.loc[row, ["bid", "ask"]] = 29.8, 30.16  # Its mid is two cents below the payoff.
    found = calibration.calibrate(calibration.read_quotes(frame, spot=100.0))
    assert found.market.spot == 100 and found.frame.loc[row, "used"]


def test_a_few_wide_pairs_do_not_replace_the_spot():
    assert fit("thin_spot_replaced.csv").market.spot == 2.55


@pytest.mark.parametrize(
    ("name", "options", "used", "note"),
    [
        ("calls_only.csv", {"rate": 0.04}, 10, "its calls were fitted"),
        ("this_week.csv", {}, 20, "--maturities 0:"),
        ("penny_one_strike.csv", {}, 25, "--moneyness"),
    ],
)
def test_the_defaults_give_way_to_what_the_chain_has(name, options, used, note):
    found = fit(name, **options)
    assert found.frame["used"].sum() >= used
    assert any(x.startswith("Note") and note in x for x in str(found).splitlines())


def test_the_full_model_makes_do_with_weeklies():
    options = {"jumps": True, "clock": True, "piecewise": True, "dividend_yield": "implied"}
    found = fit("full_weeklies.csv", **options)
    assert isinstance(found.model.model, jh.Bates)
    assert "steps were left out" in str(found)
    assert "clock peaks" not in str(found)


def test_unmarked_adjusted_contracts_are_left_out():
    found = fit("unmarked_adjusted.csv")
    assert found.inside_spread >= 0.8
    assert (found.frame["reason"] == "adjusted contract").equals(found.frame["strike"] > 200)


def test_a_chain_with_hours_to_run():
    hours = np.array([4.5, 28.5])
    grid = np.meshgrid(np.arange(97.0, 103.1, 0.25), [0, 1], ["put", "call"])
    strike, day, kind = (x.ravel() for x in grid)
    mid = np.asarray(
        jh.price(TRUTH, jh.Market(100.0, 0.04), jh.Option(strike, hours[day] / 8760, kind))
    )
    terms = {"kind": kind, "strike": strike, "expiry": np.array(["2024-01-03", "2024-01-04"])[day]}
    frame = pd.DataFrame(terms | {"bid": mid - 0.005, "ask": mid + 0.005})
    quotes = calibration.read_quotes(
        frame.query("bid > 0"), spot=100, date="2024-01-03", time="11:30"
    )
    found = calibration.calibrate(quotes, 0.04)
    assert found.model.v0 == pytest.approx(TRUTH.v0, rel=0.02)
    assert found.inside_spread == 1


@pytest.mark.parametrize("has_column", [True, False])
def test_options_on_several_futures_are_named_as_such(has_column):
    futures = {30: 100.0, 60: 100.0, 120: 104.0, 240: 109.0}
    frame = pd.concat(
        pairs(jh.Market(price, 0.04, 0.04), days=(days,)).assign(underlying_price=price)
        for days, price in futures.items()
    )
    quotes = calibration.read_quotes(frame.iloc[:, : None if has_column else -1], spot=100)
    said = " ".join(calibration.calibrate(quotes, 0.04, kind="both", max_steps=20).warnings)
    assert "several futures" in said and "--futures" in said
    assert "--full" not in said


def test_a_market_that_does_not_settle_has_not_converged(monkeypatch):
    monkeypatch.setattr(implied, "_is_short", lambda *_: False)
    found = calibration.calibrate(calibration.read_quotes(pairs(jh.Market(100.0, 0.05)), spot=100))
    assert not found.converged
    assert f"rate {found.market.rate:.2%}" in str(found)


def test_a_dividend_on_an_expiry_is_paid_however_late_the_quotes():
    frame = pairs(jh.Market(100.0, 0.04), days=(30,)).drop(columns="maturity")
    quotes = calibration.read_quotes(frame, date="2024-01-03", expiry="2024-02-02", time="16:14")
    market = calibration.implied_market(quotes, 0.04, {"2024-02-02": 0.01})
    assert market.dividends.times[0] == quotes.frame["maturity"][0] < 30 / 365


def test_the_commands_read_files_together_and_follow_a_fits_style(tmp_path):
    market = jh.Market(100.0, 0.08)
    for kind, rows in pairs(market, exercise="european").assign(style="E").groupby("kind"):
        rows.to_csv(tmp_path / f"{kind}s.csv", index=False)
    run("calibration", f"--together --save {tmp_path}/fit.json", *tmp_path.glob("*.csv"))
    flags = f"--fit {tmp_path}/fit.json --strike 130 --maturity 1 --json --method fourier"
    (row,) = json.loads(run("jaxheston", flags).stdout)["options"]
    option = jh.Option(130.0, 1.0, exercise="european")
    assert row["price"] == reference.approx(jh.price(TRUTH, market, option, jh.Fourier()), rel=0.01)
