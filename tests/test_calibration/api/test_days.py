"""From one simulated day to the next: the prior, sequences, and `explain`."""

import dataclasses
import datetime
import functools
import json
import pickle
import types

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import calibration
import jaxheston as jh
from calibration._search.routes.steady import Misfit
from tests.simulated import TRUTH, pairs, vector
from tests.test_commands import run

FIRST, MARKET = datetime.date(2024, 1, 4), jh.Market(100.0, 0.05, 0.01)
EXPIRIES = np.array([4, 30, 60, 120, 240, 480])
CAUSES = ["time", "spot", "carry", "volatility"]


def chain(day, model=TRUTH, market=MARKET, exercise="european", ticker="XYZ", days=EXPIRIES):
    frame = pairs(market, model, exercise, [x - day for x in days if x >= day], seed=abs(day))
    date = pd.Timestamp(FIRST) + pd.Timedelta(days=day)
    expiry = date + pd.to_timedelta((365 * frame.pop("maturity")).round(), "D")
    return frame.assign(expiry=expiry, date=date, spot=market.spot, style=exercise, ticker=ticker)


def fitted(frame, **options):
    known = {"rate": 0.05, "dividend_yield": 0.01, "kind": "both"}
    return calibration.calibrate(calibration.read_quotes(frame), **known | options)


@functools.cache
def first():
    return fitted(chain(0))


def book():
    legs = {"strike": [95, 105, 101], "kind": ["put", "call", "put"], "quantity": [-300, 100, 50]}
    expiry = pd.Timestamp(FIRST) + pd.to_timedelta([60, 240, 100], "D")
    return calibration.read_book(pd.DataFrame(legs | {"expiry": expiry}))


def test_the_prior_steadies_what_the_quotes_hardly_determine():
    steady, fresh = [first()], [first()]
    for day in range(1, 7):
        frame = chain(day).query("92 < strike < 108 and bid > 0")
        steady.append(fitted(frame, previous=steady[-1], maturities=(0, 0.2)))
        fresh.append(fitted(frame, maturities=(0, 0.2)))
    calm, wild = (np.diff(np.log([x.model.kappa for x in y])).std() for y in (steady, fresh))
    assert calm < min(0.05, wild / 2)
    assert all(x.converged and x.inside_spread > 0.98 for x in steady)
    # The standard errors are those of the day's own quotes.
    assert steady[-1].stderr.kappa == approx(fresh[-1].stderr.kappa, rel=0.5)


@pytest.mark.parametrize(
    "change", [{"v0": 0.2, "theta": 0.1}, {"kappa": 6.0}, {"sigma": 1.0, "rho": -0.2}], ids=str
)
def test_a_real_change_gets_through_that_day(change):
    model = dataclasses.replace(TRUTH, **change)
    fit = fitted(chain(1, model), previous=first())
    assert fit.converged and fit.inside_spread > fitted(chain(1, model)).inside_spread - 0.02
    np.testing.assert_allclose(vector(fit.model), vector(model), rtol=0.05)


@pytest.mark.parametrize(
    ("usual", "spread", "has_doubled"),
    [
        (Misfit(0.2, 0.1), 0.1, False),
        (Misfit(0.1, 0.1), 0.1, True),
        (Misfit(0.2, 0.04), 0.1, True),
        (Misfit(np.nan, 0.04), np.nan, True),
        (Misfit(0.0, 0.1), np.nan, False),
    ],
)
def test_a_misfit_that_doubles_by_either_measure_calls_for_a_fresh_fit(usual, spread, has_doubled):
    """One price in four is outside, and the RMSE is 0.1."""
    frame = pd.DataFrame({"price": [1.0] * 4, "bid": 1 - spread, "ask": 1 + spread})
    at = types.SimpleNamespace(prices=np.array([1, 1, 1, 1.2]))
    assert usual.has_doubled(at, frame) is has_doubled


@pytest.mark.slow
def test_a_tight_fit_follows_jumps_that_change_their_sign():
    def fit(day, mean, **options):
        model = jh.Bates(0.04, 2.0, 0.05, 0.6, -0.65, 0.3, mean, 0.1)
        # On these quotes, a search from yesterday's minimum stays in it.
        frame = chain(day, model, exercise="american", days=[12, 19, 33, 61, 96, 187, 280, 460])
        return fitted(frame, preset="tight", **options)

    after = fit(1, 0.1, previous=fit(0, -0.15))
    assert after.converged and after.inside_spread > 0.98


@pytest.mark.slow
def test_an_earnings_date_passes():
    model = jh.Clocked(TRUTH, jh.Piecewise([2 / 365, 3 / 365], [1.0, 25.0, 1.0]))
    before = fitted(chain(0, model), clock=True)
    after = chain(4, jh.rolled(model, 4 / 365))
    fit = fitted(after, clock=True, previous=before)
    assert fit.converged and fit.inside_spread > fitted(after, clock=True).inside_spread - 0.02


@pytest.mark.slow
def test_vega_is_for_a_move_that_lasts(tmp_path):
    frame, option = chain(1), jh.Option([75, 100, 125], [0.2, 0.5, 1], exercise="european")
    fit, fresh = fitted(frame, previous=first()), fitted(frame)
    fit.save(tmp_path / "fit.json")
    for kept in calibration.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        risk = kept.risk(option)
        assert "A prior ties this fit" in str(risk)
        np.testing.assert_allclose(risk.by_position.vega, fresh.risk(option).by_position.vega, 0.02)
    moved = (x.scenarios(option, volatility=[0.1])["change"][0] for x in (fit, fresh))
    assert next(moved) == approx(next(moved), rel=0.02)


@pytest.mark.parametrize(
    ("frame", "previous", "message"),
    [
        (lambda: chain(-1), first, "which is after the quotes' 2024-01-03"),
        (lambda: chain(1, ticker="ABC"), first, "is to XYZ, but the quotes are on ABC"),
        (lambda: chain(1), lambda: dataclasses.replace(first(), date=None), "needs both dates"),
        (lambda: chain(1), lambda: TRUTH, "previous must be a Fit"),
    ],
)
def test_a_previous_fit_that_cannot_be(frame, previous, message):
    with pytest.raises(ValueError, match=message):
        fitted(frame(), previous=previous())


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.slow
def test_a_sequence_goes_by_date_and_ticker_and_resumes(workers, tmp_path):
    def sequence(**options):
        known = {"rate": 0.05, "dividend_yield": 0.01, "kind": "both", "sequence": True}
        return calibration.calibrate_many(chains, tmp_path, **known | options).set_index("name")

    def inodes():
        return {x.stem: x.stat().st_ino for x in tmp_path.glob("*.json")}

    chains = {"d": chain(5), "other": chain(1, ticker="ABC"), "b": chain(1).head(2), "a": chain(0)}
    chains |= {"unread": pd.DataFrame({"x": [1]}), "c": chain(4)}
    summary = sequence(workers=workers)
    assert list(summary.index) == list(chains)
    assert list(summary.index[summary["status"] == "failed"]) == ["b", "unread"]
    by_hand = fitted(chain(5), previous=fitted(chain(4), previous=first()))
    assert summary["kappa"]["d"] == approx(by_hand.model.kappa, rel=1e-6)
    assert "prior" not in summary["warnings"]["other"] and "4 days" in summary["warnings"]["c"]
    assert "4 days" in summary["notes"]["c"]

    before, chains["c"] = inodes(), chain(3)
    sequence()
    assert {name for name, x in inodes().items() if x != before[name]} == {"c", "d"}


@pytest.mark.parametrize(
    ("cause", "day", "model", "market"),
    [
        ("time", 4, TRUTH, MARKET),
        ("spot", 0, TRUTH, jh.Market(97.0, 0.05, 0.01)),
        ("carry", 0, TRUTH, jh.Market(100.0, 0.06, 0.0)),
        ("volatility", 0, dataclasses.replace(TRUTH, v0=0.12), MARKET),
    ],
)
def test_what_moved_gets_the_whole_change(cause, day, model, market):
    def exact(day, model, market):
        frame = chain(day, model, market)
        years = (frame["expiry"] - frame["date"]).dt.days / 365
        option = jh.Option(frame["strike"], years, frame["kind"], "european")
        mid = np.asarray(jh.price(model, market, option, jh.Fourier()))
        frame = frame.assign(bid=mid - 0.01, ask=mid + 0.01)
        return fitted(frame, rate=market.rate, dividend_yield=market.dividend_yield)

    table = calibration.explain(book(), exact(0, TRUTH, MARKET), exact(day, model, market))
    np.testing.assert_allclose(table[cause], table["total"], rtol=0.01)
    np.testing.assert_allclose(table[[*CAUSES, "residual"]].sum(axis=1), table["total"])


def test_mids_stock_and_expiries():
    before, after = first(), fitted(chain(5, market=jh.Market(103.0, 0.05, 0.01)))
    expiry = pd.Timestamp(FIRST) + pd.to_timedelta([60, 4, -1], "D")
    legs = pd.DataFrame({"kind": "call", "strike": 100.0, "expiry": expiry, "quantity": 2.0})
    with pytest.warns(jh.AccuracyWarning) as heard:
        table = calibration.explain(calibration.Book(legs, stock=10.0), before, after)
    assert ["2024-01-03" in str(x.message) for x in heard] == [True, False]
    old, new = (x.frame.query("kind == 'call' and strike == 100") for x in (before, after))
    listed, expired = new["price"].iloc[1] - old["price"].iloc[2], 3 - old["model_price"].iloc[0]
    assert table["total"].tolist() == approx([2 * listed, 2 * expired, 0, 30])
    with pytest.raises(ValueError, match="is later than"):
        calibration.explain(book(), after, before)


@pytest.mark.slow
def test_a_dividend_goes_ex_over_a_weekend():
    def on(day):
        market = jh.rolled(
            jh.Market(100.0, 0.05, dividends=jh.Dividends([4 / 365], [1.5])), day / 365
        )
        frame = chain(day, market=market, exercise="american")
        return fitted(frame, dividend_yield=0.0, dividends={"2024-01-08": 1.5})

    table = calibration.explain(book(), on(1), on(4))
    np.testing.assert_allclose(table["time"], table["total"] - table["residual"], rtol=0.01)


@pytest.mark.slow
def test_the_command_draws_a_sequence_and_explains_a_day(tmp_path):
    files, out = [tmp_path / f"{day}.csv" for day in (1, 0)], tmp_path / "fits"
    for path in files:
        chain(int(path.stem)).to_csv(path, index=False)
    known, picture = "--rate 0.05 --dividend-yield 0.01", tmp_path / "history.png"
    printed = run("calibration", f"{known} --sequence --out {out} --plot {picture}", *files).stdout
    assert "Note: 1: A prior keeps" in printed and "Warning: 1: A prior" not in printed
    assert picture.read_bytes().startswith(b"\x89PNG")
    book().frame.to_csv(held := tmp_path / "book.csv", index=False)
    flags = f"{known} --previous {out / '0.json'} --book {held} --book-csv {tmp_path / 'each.csv'}"
    record = json.loads(run("calibration", f"{flags} --json", files[0]).stdout)
    assert record["model"] == json.loads((out / "1.json").read_text())["model"]
    totals = [x["total"] for x in record["explained"]]
    assert pd.read_csv(tmp_path / "each.csv")["change_total"].tolist() == approx(totals)
    assert "since the previous fit" in run("calibration", flags, files[0]).stdout


@pytest.mark.slow
def test_a_real_month_is_steady(real_days):
    summary = calibration.calibrate_many(real_days, preset="full", sequence=True)
    assert (summary["status"] == "converged").all() and summary["inside_spread"].mean() >= 0.61
    moves = np.log(summary[["kappa", "jump_rate", "jump_std"]]).diff().dropna()
    assert ((moves**2).mean() ** 0.5 < 0.05).all()


@pytest.mark.slow
def test_a_tight_sequence_is_steady_and_loses_little_to_fresh_fits(real_days):
    steady = calibration.calibrate_many(real_days[7:12], preset="tight", sequence=True)
    fresh = calibration.calibrate_many(real_days[7:12], preset="tight")
    assert (steady["status"] == "converged").all()
    assert steady["inside_spread"].mean() > fresh["inside_spread"].mean() - 0.04
    assert np.log(steady["kappa"]).diff().abs().median() < 0.05


@pytest.mark.slow
def test_a_poorer_model_does_not_hold_back_a_richer_one(real_days):
    before, after = (calibration.read_quotes(real_days[i]) for i in (0, 1))
    previous = calibration.calibrate(before, preset="full")
    fit, fresh = (
        calibration.calibrate(after, preset="tight", previous=x) for x in (previous, None)
    )
    assert fit.inside_spread > fresh.inside_spread - 0.02
