"""The trading day behind a stamp, and the hours to settlement."""

import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from calibration import read_quotes

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
PUT = "XYZ240216P00090000"


@pytest.mark.parametrize(
    ("stamp", "symbol", "day", "is_noted"),
    [
        ("2024-01-05T20:59:00Z", PUT, 5, False),
        ("2024-01-06T01:30:00Z", PUT, 5, True),
        ("2024-01-06T01:30:00Z", "", 5, True),
        ("1704504600", "", 5, True),
        ("2024-01-05T00:00:00Z", PUT, 5, False),
        ("2024-01-05 00:20", "", 4, True),
        ("2024-01-05 06:45", PUT, 5, True),
        ("2024-01-05 06:45 PST", PUT, 5, False),
        ("2024-01-16 08:00 ET", PUT, 12, True),  # After a weekend and a holiday.
        ("2024-01-05T10:00:00Z", "", 5, True),
        ("2024-01-05T09:45:00+09:00", "", 5, False),
        ("2024-01-06T05:30:00+09:00", PUT, 5, True),
        ("2024-01-06T01:30:00Z", "BTC-16FEB24-90-P", 6, True),
    ],
)
def test_the_trading_day(read, stamp, symbol, day, is_noted):
    header, cell = ("symbol,", f"{symbol},") if symbol else ("", "")
    quotes = read(f"{header}timestamp,type,expiry,strike,price\n{cell}{stamp},put,2024-02-16,90,2")
    assert quotes.date == datetime.date(2024, 1, day)
    assert any("--date" in note for note in quotes.notes) == is_noted


def test_one_snapshot_may_straddle_midnight_in_utc(read):
    rows = "2024-01-04T23:59:58Z,2024-02-16,90,1\n2024-01-05T00:00:02Z,2024-02-16,95,2"
    assert list(read(f"timestamp,expiry,strike,price\n{rows}").frame.maturity) == [43 / 365] * 2


@pytest.mark.parametrize("expiry", ["2024-02-17T02:00:00Z", "2024-02-16T00:00:00Z", 1708041600])
def test_an_expiry_in_utc(read, expiry):
    quotes = read(f"expiry,strike,price\n{expiry},90,1", date="2024-01-05")
    assert quotes.frame.maturity[0] == 42 / 365


@pytest.mark.parametrize(
    ("name", "expiry"), [("good_friday.csv", "2014-04-17"), ("sat_2015.csv", "2015-12-18")]
)
def test_a_saturday_becomes_the_last_trading_day(name, expiry):
    assert set(read_quotes(INPUTS / name).frame.expiry.dt.strftime("%F")) == {expiry}


def test_the_root_tells_the_open_from_the_close(read):
    frame = read_quotes(INPUTS / "am_pm.csv").frame
    assert list(frame.maturity * 365 * 24) == pytest.approx([7 * 24 - 6.5, 7 * 24] * 4)
    assert read_quotes(frame, spot=100).frame.maturity.equals(frame.maturity)
    weekly = read("symbol,price\nSPX240126P00090000,1", date="2024-01-19")
    assert weekly.frame.maturity[0] == 7 / 365


@pytest.mark.parametrize(
    ("time", "symbol", "hours"),
    [
        ("15:30", "XYZ240308", 0.5),
        ("9:45", "XYZ240308", 6.25),
        ("file", "XYZ240308", 1.75),
        (datetime.time(5, 0, tzinfo=ZoneInfo("Asia/Tokyo")), "XYZ240308", 1),
        ("16:00", "XYZ240311", 71),  # The clocks go forward.
        ("16:00", "SPX240315", 167 - 6.5),
    ],
)
def test_maturities_count_to_the_minute(read, time, symbol, hours):
    quotes = read(f"As of 2024-03-08 1:15 PM CST\nsymbol,price\n{symbol}P00090000,1", time=time)
    assert quotes.frame.maturity[0] * 365 * 24 == pytest.approx(hours)


@pytest.mark.parametrize(("stamp", "hours"), [("23:17 ET", 24), ("21:30 CET", 24.5)])
def test_a_stamp_counts_only_within_the_hours_of_trading(read, stamp, hours):
    quotes = read(f"As of 2024-01-04 {stamp}\nsymbol,price\nXYZ240105P00090000,1", time="file")
    assert quotes.frame.maturity[0] * 365 * 24 == pytest.approx(hours)


@pytest.mark.parametrize(
    ("text", "time", "message"),
    [
        ("days,strike,price\n3,90,1", "15:30", "needs the date of the quotes"),
        (f"date,symbol,price\n2024-01-05,{PUT},1", "file", "no time of day"),
        (f"date,symbol,price\n2024-01-05,{PUT},1", "teatime", "must be like '15:30'"),
    ],
)
def test_a_time_that_cannot_be_used(read, text, time, message):
    with pytest.raises(ValueError, match=message):
        read(text, time=time)
