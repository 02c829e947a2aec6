"""Invented files in vendors' layouts, each against its right values."""

import json
from pathlib import Path

import pandas as pd
import pytest

import jaxheston as jh
from calibration import read_quotes
from calibration._quotes import screening

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())


def read(name):
    return read_quotes(INPUTS / name, **EXPECTED[name]["keywords"])


@pytest.mark.parametrize("name", EXPECTED)
def test_sample(name):
    quotes, expected = read(name), EXPECTED[name]
    assert (quotes.spot, str(quotes.date)) == (expected["spot"], expected["date"])
    frame = quotes.frame.assign(expiry=quotes.frame.expiry.dt.strftime("%Y-%m-%d"))
    rows = frame[["kind", "strike", "expiry", "bid", "ask"]].fillna(-1).to_numpy().tolist()
    wanted = [[-1 if cell is None else cell for cell in row] for row in expected["rows"]]
    assert sorted(rows) == sorted(wanted)
    assert not frame.adjusted.any()
    if frame.bid.isna().all():
        assert list(frame.price) == [1.0, 1.8, 2.9]


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("tos_after_midnight.csv", "month first, going by the days to expiry"),
        ("omon_two_expiries.csv", "quote date 2022-10-14 follows"),
        ("option-chain-ED-XYZ-18-Nov-2022.csv", "name of the file"),
        ("nonstd_codes.csv", "103, 104 in 'nonstd'"),
        ("type_0_1.xlsx", "0 means a call and 1 means a put"),
    ],
)
def test_assumptions_are_noted(name, note):
    assert note in " ".join(read(name).notes)


def test_floored_day_count_yields_to_the_latest_trade():
    quotes = read_quotes(INPUTS / "yfinance_days_short.csv")
    assert (str(quotes.date), quotes.frame.maturity[0]) == ("2022-10-14", 35 / 365)
    assert "latest trade" in quotes.notes[0]


@pytest.mark.parametrize(
    "change", [lambda f: f, lambda f: f[::-1], lambda f: f.assign(symbol="")], ids=range(3)
)
def test_one_exchange_does_not_stand_in_for_the_best_quote(change):
    frame = change(read("old_cboe_exchanges.dat").frame)
    market, limits = jh.Market(50.2, 0.03), screening.Selection(("put",))
    reasons = pd.Series(screening.reasons(frame, market, "american", limits), frame.index)
    assert list(reasons[[1, 3, 5, 7]]) == ["", "", "below the payoff", "duplicate"]


def test_one_exchange_is_sound_only_without_a_composite():
    frame = read("old_cboe_exchanges.dat").frame
    assert not screening.is_sound(frame)[-1]
    assert screening.is_sound(frame.drop(index=5))[-1]
