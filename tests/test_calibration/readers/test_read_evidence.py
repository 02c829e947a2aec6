"""Dates and columns that take more than one cell to settle."""

import pytest

DATED = "date,expiry,strike,price\n"
BARE = "strike,price\n90,1\n"
DAY = {"date": "2024-01-05"}


@pytest.mark.parametrize(
    ("text", "options", "days", "note"),
    [
        (f"{DATED}2014-08-07,2014-08-16,90,1", {}, 8, "dated Saturday"),
        ("symbol,price\nXYZ140816P00090000,1", {"date": "2014-08-07"}, 8, "dated Saturday"),
        (f"{DATED}2024-01-05,2024-01-20,90,1", {}, 15, ""),
        ("expiry,symbol,price\n2024-01-18,XYZ240119P00090000,1", DAY, 13, "differs from the"),
        ("expiry,dte,strike,price\n2024-01-19,13,90,1", {}, 13, "a day short"),
        ("date,expiry,dte,strike,price\n2024-01-05,2024-01-19,45,90,1", {}, 14, "disagree"),
        (f"19 Jan 2024 (14 days)\n{BARE}", {}, 14, "2024-01-05 follows"),
        (f"Expiry 19 Jan 2024, 5 Jan 2024\n{BARE}", {}, 14, ""),
        (BARE, DAY | {"expiry": "2024-01-19"}, 14, ""),
        (BARE, DAY | {"expiry": "2024-01-19", "name": "exp-2024-02-16.csv"}, 14, ""),
        (BARE, DAY | {"name": "xyz_20240105_20240119.csv"}, 14, "name of the file"),
        ("expiry,strike,price\nJan 19,90,1", DAY | {"expiry": "2024-01-19"}, 14, ""),
        ("expiry,strike,price\n,90,1", DAY | {"expiry": "2024-01-19"}, 14, ""),
        ("expiration_date,expiry,strike,price\n,2024-01-19,90,1", DAY, 14, ""),
        (f"Date: 2024-01-05\n{DATED},2024-01-19,90,1", {}, 14, ""),
    ],
)
def test_days_to_expiry(read, text, options, days, note):
    quotes = read(text, **options)
    assert quotes.frame.maturity[0] == days / 365
    assert note in " ".join(quotes.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{DATED}10/6/22,5 OCT 22,90,1\n10/6/22,18 NOV 22,90,1", {}, "ambiguous"),
        (f"{DATED}10/6/22,16 SEP 22,90,1\n10/6/22,18 NOV 22,90,1", {}, "ambiguous"),
        ("date,expiry,dte,strike,price,x\n1/2/24,3/5/24,63,90,1,29/12/23", {}, "other dates, but"),
        ("expiry,symbol,price\n2024-02-16,XYZ240119P00090000,1", DAY, "contradicts the row's"),
        ("XYZ 19 Jan 2024\nexpiry,strike,price\n2024-01-19,90,1", {}, "no quote date"),
        (f"Expiries: 19 Jan 2024, 16 Feb 2024\n{BARE}", DAY, "several expiries"),
        (BARE, DAY | {"name": "xyz-2024-01-06.csv"}, "--expiry"),
        (BARE, DAY | {"expiry": "soon"}, "--expiry.*must be a date"),
        (f"{DATED}2024-01-05,2024-01-19,90,1", {"expiry": "2024-02-16"}, "its own expiries"),
        ("days,strike,price\n14,90,1", DAY | {"expiry": "2024-01-19"}, "its own maturities"),
        ("days,strike,price,type\n14,90C,1,put", {}, "contradicts the row's kind"),
        ("days,symbol,strike,price\n9,ABCDM90,90,1\n9,WXYZM95,95,2", {}, r"\(ABCD, WXYZ\)"),
    ],
)
def test_conflicts_are_put_to_the_user(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mid,price", ",2"),
        ("mark,settle", "0,2"),
        ("price,last", ",2"),
        ("bid,ask,last", ",,2"),
        ("bid,best_bid,ask", ",1,3"),
        ("type,bid,ask,bid.1,ask.1", "P,,,1,3"),
        ("last,premium", "2,200"),
        ("PX_BID,PX_ASK", "1,3"),
    ],
)
def test_price_comes_from_the_column_that_holds_it(read, header, cells):
    assert list(read(f"days,strike,{header}\n30,90,{cells}").frame.price) == [2]


def test_column_that_fills_late_is_not_empty(read):
    text = "days,strike,price,spot\n" + "30,90,1,\n" * 30 + "30,95,2,101"
    assert read(text, spot=None).spot == 101


def test_codes_of_contracts_are_not_tickers(read):
    quotes = read("days,symbol,underlying,strike,price\n9,ABCDM90,ABCD4,90,1\n9,ABCDM95,ABCD4,95,2")
    assert (quotes.ticker, list(quotes.frame.symbol)) == ("ABCD4", ["ABCDM90", "ABCDM95"])


def test_strike_gives_the_kind(read):
    frame = read('days,strike,price\n9,"1,090.50C",1\n9,95 PE,2').frame
    assert frame[["kind", "strike"]].to_numpy().tolist() == [["call", 1090.5], ["put", 95]]


@pytest.mark.parametrize("dates", ["24-01-05,24-01-19", "2010-06-01,201012"])
def test_implausibly_far_expiry_is_noted(read, dates):
    assert "over 10 years" in read(f"date,expiry,type,strike,price\n{dates},put,95,1\n").notes[-1]
