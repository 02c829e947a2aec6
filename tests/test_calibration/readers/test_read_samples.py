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
        assert list(frame.price) == expected.get("prices", [1.0, 1.8, 2.9])


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("tos_after_midnight.csv", "month first, going by the days to expiry"),
        ("omon_two_expiries.csv", "quote date 2022-10-14 follows"),
        ("option-chain-ED-XYZ-18-Nov-2022.csv", "name of the file"),
        ("nonstd_codes.csv", "103, 104 in 'nonstd'"),
        ("two_spots.csv", "41, but the column 'OPT_UNDL_PX' gives 50.2"),
        ("stamp_after_midnight.json", "New York the quotes are stamped 2022-10-13 23:10"),
        ("days_in_titles.csv", "the days to expiry count from it"),
        ("date_ahead_of_trades.csv", "latest trade"),
        ("screener_price.csv", "taken for the spot"),
        ("type_0_1.xlsx", "0 means a call and 1 means a put"),
    ],
)
def test_assumptions_are_noted(name, note):
    assert note in " ".join(read(name).notes)


@pytest.mark.parametrize("name", ["deribit_sol.json", "root_NANOS.csv", "style_am.csv"])
def test_european_contracts(name):
    assert read_quotes(INPUTS / name).exercise == "european"


def test_a_vendors_mark_on_an_index_is_no_part_of_its_ticker():
    quotes = read_quotes(INPUTS / "polygon_index.json", ticker="SPX")
    assert (len(quotes.frame), quotes.spot, quotes.ticker) == (4, 100.25, "SPX")


def test_a_ticker_is_found_under_any_header():
    frame = pd.read_csv(INPUTS / "chain_symbol.csv").rename(columns={"chain_symbol": "Papier"})
    assert list(read_quotes(frame, ticker="xyz").frame.bid) == [3.4, 1.0, 2.2, 1.8, 1.3, 2.9]


def test_one_sheet_of_a_workbook():
    path, keywords = INPUTS / "summary_sheet.xlsx", EXPECTED["summary_sheet.xlsx"]["keywords"]
    for sheet in "Puts", 1:
        assert list(read_quotes(path, sheet=sheet, **keywords).frame.kind) == ["put"] * 3
    with pytest.raises(ValueError, match="the sheets are 'calls', 'puts', 'term'"):
        read_quotes(path, sheet="chain", **keywords)
    with pytest.raises(ValueError, match="is for a workbook"):
        read_quotes(INPUTS / "calls_only.csv", sheet="calls")


def test_several_sources_make_one_chain(tmp_path):
    paths = [tmp_path / f"xyz-exp-2024-0{month}-16.csv" for month in (2, 8)]
    for path, kind in zip(paths, ["put", "call"], strict=True):
        path.write_text(f"Spot: 100\ntype,strike,price\n{kind},90,1\n{kind},95,2")
    frame = read_quotes(paths, date="2024-01-05").frame
    assert list(frame.maturity * 365) == pytest.approx([42, 42, 224, 224])
    for text, message in [
        ("nothing", "Source 2, xyz-exp-2024-08"),
        ("type,strike,price\nput,90,1\nput,95,x", "line 3, column 'price' of xyz-exp-2024-08"),
    ]:
        paths[1].write_text(text)
        with pytest.raises(ValueError, match=message):
            read_quotes(paths, date="2024-01-05")
    paths[1].write_text("Spot: 120\ntype,strike,price\nput,90,1")
    assert list(read_quotes(paths, date="2024-01-05").frame.underlying) == [100, 100, 120]


@pytest.mark.parametrize(
    "calls",
    [
        "strike,last\n95,7\n105,2",
        "strike_x1000,price\n95000,7\n105000,2",
        "strike,bid,ask\n95,6,8\n105,1,3",
    ],
    ids=["last trades", "thousandths", "alike"],
)
def test_each_source_is_read_alone(tmp_path, calls):
    (tmp_path / "calls.csv").write_text(calls)
    (tmp_path / "puts.csv").write_text("strike,bid,ask\n95,1,2\n105,6,7")
    paths = [tmp_path / "calls.csv", tmp_path / "puts.csv"]
    frame = read_quotes(paths, spot=100, date="2024-01-05", expiry="2024-03-15").frame
    rows = [["call", 95, 7], ["call", 105, 2], ["put", 95, 1.5], ["put", 105, 6.5]]
    assert frame[["kind", "strike", "price"]].to_numpy().tolist() == rows


def test_a_sheet_is_counted_as_pandas_does(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "chain.xlsx") as writer:
        pd.DataFrame().to_excel(writer, sheet_name="empty")
        for strike in 90, 95:
            row = {"kind": ["put"], "strike": strike, "days": 30, "price": 1}
            pd.DataFrame(row).to_excel(writer, sheet_name=f"at{strike}", index=False)
    assert list(read_quotes(path, spot=100, sheet=1).frame.strike) == [90]


def test_a_column_gives_the_hour_of_settlement():
    columns = {"kind": "put", "strike": 95, "expiry": "2024-01-19", "price": 1}
    frame = pd.DataFrame(columns | {"settlement_type": ["AM", "PM"]})
    hours = read_quotes(frame, spot=100, date="2024-01-18").frame.maturity * 8760
    assert list(hours) == pytest.approx([17.5, 24])


@pytest.mark.parametrize("ticker", ["NIFTY", "BANKNIFTY", "DAX", "^GSPC"])
def test_indices_are_european(ticker):
    frame = pd.DataFrame({"ticker": [ticker], "kind": "put", "strike": 95, "days": 9, "price": 1})
    assert read_quotes(frame, spot=100).exercise == "european"


def test_floored_day_count_yields_to_the_latest_trade():
    quotes = read_quotes(INPUTS / "yfinance_days_short.csv")
    assert (str(quotes.date), quotes.frame.maturity[0]) == ("2022-10-14", 35 / 365)
    assert "latest trade" in quotes.notes[0]


@pytest.mark.parametrize(
    "change", [lambda f: f, lambda f: f[::-1], lambda f: f.assign(symbol="")], ids=range(3)
)
def test_one_exchange_does_not_surrogate_for_the_best_quote(change):
    frame = change(read("old_cboe_exchanges.dat").frame)
    market, limits = jh.Market(50.2, 0.03), screening.Selection(("put",))
    reasons = pd.Series(screening.reasons(frame, market, "american", limits), frame.index)
    assert list(reasons[[1, 3, 5, 7]]) == ["", "", "below the payoff", "duplicate"]


def test_one_exchange_is_sound_only_without_a_composite():
    frame = read("old_cboe_exchanges.dat").frame
    assert not screening.is_sound(frame)[-1]
    assert screening.is_sound(frame.drop(index=5))[-1]
