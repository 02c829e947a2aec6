"""Sources that quote the same contracts on several days, or at several times of one."""

import pandas as pd
import pytest

import calibration

TIMES = pd.to_datetime(["2024-01-05 12:00", "2024-01-05 15:45", "2024-01-05 09:45"])
SPELLINGS = {
    "iso": lambda time: time.isoformat(),
    "twelve hours": lambda time: time.strftime("%d %b %Y %I:%M %p"),
    "unix": lambda time: time.value // 10**6,
    "typed": lambda time: time,
    "zoned": lambda time: time.tz_localize("America/New_York"),
}


def snapshots(header, moments):
    """Each has a spot of its own, and prices that tell which it is."""
    return pd.DataFrame(
        {header: moment, "expiry": "2024-02-16", "type": "put", "strike": strike}
        | {"price": number + 1, "spot": 100 + 5 * number}
        for number, moment in enumerate(moments)
        for strike in (90, 95, 100)
    )


@pytest.mark.parametrize("header", ["quote_datetime", "last_updated", "ts_event"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_the_latest_snapshot_of_a_day_is_kept_with_its_spot(header, spell):
    quotes = calibration.read_quotes(snapshots(header, map(spell, TIMES)), date="2024-01-05")
    assert (quotes.spot, list(quotes.frame.price)) == (105, [2, 2, 2])
    assert "Kept the latest 3 of 9" in quotes.notes[0]


def test_times_beside_dates():
    days = [
        snapshots("time", TIMES.strftime("%H:%M")).assign(date=f"2024-01-0{day}") for day in (4, 5)
    ]
    quotes = calibration.read_quotes(pd.concat(days), date="2024-01-04")
    assert list(quotes.frame.line) == [4, 5, 6]


def test_a_contract_that_only_an_earlier_snapshot_lists_goes_with_it():
    quotes = calibration.read_quotes(snapshots("timestamp", TIMES).drop(index=3))
    assert (quotes.spot, list(quotes.frame.strike)) == (105, [95, 100])


def test_contracts_that_tick_apart_keep_their_last_quotes():
    ticks = snapshots("timestamp", TIMES).assign(spot=100)
    ticks["timestamp"] += pd.to_timedelta(ticks.index, "s")
    assert list(calibration.read_quotes(ticks).frame.line) == [4, 5, 6]


@pytest.mark.parametrize("header", ["time", "ts", "scraped_at"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize(("date", "price"), [(None, 3), ("2024-01-04", 2)])
def test_days_under_any_header_divide_a_history(header, spell, date, price):
    days = map(spell, pd.date_range("2024-01-03 15:45", periods=3))
    quotes = calibration.read_quotes(snapshots(header, days), date=date)
    assert (quotes.date.day, list(quotes.frame.price)) == (2 + price, [price] * 3)


@pytest.mark.parametrize(
    ("header", "values"), [("volume", [45300.5, 45301.25]), ("lastTradeDate", TIMES[:2])]
)
def test_volumes_and_trades_do_not_time_a_quote(header, values):
    quotes = calibration.read_quotes(snapshots(header, values), spot=100, date="2024-01-05")
    assert len(quotes.frame) == 6


def test_two_roots_are_not_two_snapshots():
    chain = snapshots("timestamp", TIMES[:2]).assign(root=["SPX"] * 3 + ["SPXW"] * 3, spot=100)
    assert len(calibration.read_quotes(chain).frame) == 6


def timed(*rows):
    lines = (f"2024-01-{day:02} 15:59,2024-02-16,put,{strike},{day}" for day, strike in rows)
    return "\n".join(["last_updated,expiry,type,strike,price", *lines])


@pytest.mark.parametrize(("options", "day"), [({}, 5), ({"date": "2024-01-04"}, 4)])
def test_times_of_quotes_divide_a_history(read, options, day):
    quotes = read(timed((4, 90), (4, 95), (5, 90), (5, 95)), **options)
    assert (quotes.date.day, list(quotes.frame.price)) == (day, [day, day])
    assert "Kept the 2 of 4 contracts" in quotes.notes[0]


def test_history_lacks_the_day(read):
    with pytest.raises(ValueError, match=r"several quote dates .* but not 2024-01-08"):
        read(timed((4, 90), (5, 90)), date="2024-01-08")


def test_stale_quotes_are_no_history(read):
    quotes = read(timed((3, 85), (4, 90), (4, 95), (5, 95)))
    assert (quotes.date.day, list(quotes.frame.price)) == (5, [3, 4, 4, 5])
