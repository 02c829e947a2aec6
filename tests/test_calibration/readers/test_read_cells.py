"""Spellings, ambiguity and bad input, on small invented files."""

import datetime
import gzip
import zipfile

import pandas as pd
import pytest

from calibration import read_quotes

PLAIN = "maturity,strike,bid,ask\n0.5,90,1.0,1.5\n"
DATED = "date,expiry,strike,price\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(("delimiter", "newline"), [(";", "\r\n"), ("\t", "\r")])
def test_european_spreadsheet(read, encoding, delimiter, newline):
    text = (
        "Société Xyz;Spot: 1.210,5\nDate: 5 février 2024\n\n EXPIRY ;Strike;Bid;Ask\n"
        "15. März 2024;1.200;10,5 €;11,25 €\n15. März 2024;2.400;1\xa0190,5;1.191\nTotal;;3;4\n"
    )
    quotes = read(text.replace(";", delimiter).replace("\n", newline).encode(encoding), spot=None)
    assert quotes.frame[["strike", "bid", "ask", "line"]].to_numpy().tolist() == [
        [1200, 10.5, 11.25, 5],
        [2400, 1190.5, 1191, 6],
    ]
    assert list(quotes.frame.maturity) == [39 / 365] * 2
    assert quotes.spot == 1210.5
    assert any("line 7, with no contract" in note for note in quotes.notes)


@pytest.mark.parametrize(
    "cell", ["1234.5", '"$1,234.50"', "1'234.5", "1 234.5 USD", "1.2345E+3", "+1234.5", '"1234,5"']
)
def test_number_spellings(read, cell):
    assert read(f"maturity,strike,price\n1,90,{cell}").frame.price[0] == 1234.5


@pytest.mark.parametrize("cell", ["", "-", "--", "N/A", "#N/A", "nan", "<empty>", "\N{EM DASH}"])
def test_placeholders_are_missing_quotes(read, cell):
    frame = read(f"{PLAIN}0.5,95,{cell},{cell}").frame
    assert frame.loc[1, ["bid", "ask", "price"]].isna().all()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-15", "2024/3/15", "20240315", "20240315.0", "240315", "45366", "1710460800"),
        *("1710460800000", "3/15/24", "15/03/2024", "15.03.2024", "15-Mar-24", "15MAR2024"),
        *("Fri Mar 15 2024", "March 15th, 2024", "Mar 15 '24", "15 de marzo de 2024"),
        *("2024-Mar-15", "2024-03-15T23:00:00-05:00", "2024-03-15:70", "03/15/24 (m)"),
    ],
)
def test_date_spellings(read, cell):
    frame = read(f'{DATED}2024-01-05,"{cell}",90,1').frame
    assert (frame.expiry[0], frame.maturity[0]) == (pd.Timestamp("2024-03-15"), 70 / 365)


@pytest.mark.parametrize(
    ("text", "options", "expiry"),
    [
        (f"{DATED}01/02/2024,03/04/2024,90,1", {"day_first": True}, "2024-04-03"),
        (f"{DATED}01/02/2024,03/04/2024,90,1", {"day_first": False}, "2024-03-04"),
        (f"{DATED}15/01/2024,03/04/2024,90,1", {}, "2024-04-03"),
        (f"{DATED}01/06/2024,03/04/2024,90,1", {}, "2024-03-04"),
        (f"{DATED}01.02.2024,03.04.2024,90,1", {}, "2024-04-03"),
        (f"{DATED}01/02/2024,03/04/2024,90,1", {"date": "2024-03-20"}, "2024-04-03"),
        ("date,expiry,symbol,price\n1/2/24,3/4/24,XYZ240403P00090000,1", {}, "2024-04-03"),
        ("date,expiry,dte,strike,price\n1/2/24,3/5/24,63,90,1", {}, "2024-03-05"),
        ("date,expiry,strike,price,traded\n1/2/24,3/4/24,90,1,29/12/23", {}, "2024-04-03"),
    ],
)
def test_order_of_day_and_month(read, text, options, expiry):
    assert read(text, **options).frame.expiry[0] == pd.Timestamp(expiry)


@pytest.mark.parametrize(("decimal", "strike"), [(".", 1.234), (",", 1234)])
def test_decimal_settles_a_lone_separator(read, decimal, strike):
    assert read("days;strike;price\n30;1.234;2", decimal=decimal).frame.strike[0] == strike


MIXED = (
    "ticker,date,spot,expiry,strike,price\n"
    "XYZ,2024-01-04,99,2024-01-19,90,1\nXYZ,2024-01-05,101,2024-01-19,90,2\n"
    "ABC,2024-01-05,20,2024-01-19,18,3\n"
)


def test_ticker_and_date_select_rows_and_their_spot(read):
    quotes = read(MIXED, spot=None, ticker="xyz", date="2024-01-05")
    assert (quotes.ticker, quotes.spot, list(quotes.frame.line)) == ("XYZ", 101, [3])
    assert sum("Kept the" in note for note in quotes.notes) == 2


def test_row_of_totals_is_not_a_ticker(read):
    quotes = read("ticker,type,days,strike,price\nSUM,P,30,90,1\nTotal,,30,90,1")
    assert (quotes.ticker, len(quotes.frame)) == ("SUM", 1)


def test_weekend_stamp_is_noted_until_overridden(read):
    text = f"{DATED}2024-01-07,2024-01-19,90,1"
    assert any("Sunday" in note and "--date 2024-01-05" in note for note in read(text).notes)
    quotes = read(text, date=datetime.datetime(2024, 1, 5, 16))
    assert (quotes.date, quotes.frame.maturity[0]) == (datetime.date(2024, 1, 5), 14 / 365)
    assert not any("weekend" in note for note in quotes.notes)


@pytest.mark.parametrize(
    ("column", "cells", "adjusted"),
    [
        ("symbol", "XYZ240119P00090000 XYZ1240119P00090000 XYZ7240119P00090000", [0, 1, 1]),
        ("symbol", "SPX240119P00090000 SPXW240119P00090000", [0, 0]),
        ("root", "XYZ XYZ1", [0, 1]),
        ("ticker", "XYZ XYZ1", [0, 1]),
        ("ticker", "ABCD4 ABCD4", [0, 0]),
        ("ss_flag", "0 1 E", [0, 1, 0]),
        ("contract_size", "100 150 150 -99", [0, 1, 1, 0]),
        ("multiplier", "10 10", [0, 0]),
        ("contractSize", "REGULAR MINI", [0, 1]),
    ],
)
def test_adjusted_contracts(read, column, cells, adjusted):
    rows = "".join(f"{cell},0.5,90,1\n" for cell in cells.split())
    assert list(read(f"{column},maturity,strike,price\n{rows}").frame.adjusted) == adjusted


def test_rows_for_screening_are_kept(read):
    rows = "0,90,0,1\n-0.1,90,2,1\n0.5,90,-1,1\n0.5,90,-1,1\n0.5,95\n"
    assert list(read(PLAIN + rows).frame.line) == [2, 3, 4, 5, 6, 7]


def test_prices_that_fall_with_the_strike_are_calls(read):
    quotes = read("T,K,price\n1,90,14\n1,95,11\n1,100,8\n1,105,6\n")
    assert set(quotes.frame.kind) == {"call"}
    assert "read as calls" in quotes.notes[0]


def test_a_constant_price_column_does_not_fill_a_missing_side(read):
    frame = read("days,strike,bid,ask,price\n30,90,,1,100.2\n30,95,1,2,100.2").frame
    assert list(frame.price.isna()) == [True, False]


def test_last_trade_is_used_only_without_bid_and_ask(read):
    quotes = read("days,strike,last\n73,90,1.5")
    assert (quotes.frame.price[0], quotes.frame.maturity[0]) == (1.5, 0.2)
    assert "last trades" in quotes.notes[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("maturity,strike,bid,ask\n", {}, "no quotes"),
        ("maturity,level,bid,ask\n1,90,1,2", {}, "no strike column.*'level'.*--column"),
        ("maturity,strike,volume\n1,90,1", {}, "no bid and ask or price column"),
        ("maturity,strike,bid\n1,90,1", {}, "no ask column.*--column ask="),
        ("strike,bid,ask\n90,1,2", {}, "no expiry or maturity column"),
        (PLAIN, {"spot": None}, r"no spot.*--spot \(spot=\)"),
        ("expiry,strike,price\n2024-01-19,90,1", {"spot": None}, "--spot.*no quote date.*--date"),
        (PLAIN + "0.5,95,oops,2", {}, "line 3, column 'bid': 'oops' is not a number"),
        (PLAIN + "0.5,oops,1,2", {}, "line 3, column 'strike': 'oops'"),
        (PLAIN + "oops,95,1,2", {}, "line 3, column 'maturity': 'oops'"),
        (PLAIN + "oops,95,--,--", {}, "line 3, column 'maturity': 'oops'"),
        (PLAIN + "0.5,95,1,inf", {}, "line 3, column 'ask': 'inf'"),
        (PLAIN + "0.5,,1,2", {}, "line 3, column 'strike'.*not a positive strike"),
        (PLAIN + "0.5,-95,1,2", {}, "'-95' is not a positive strike"),
        (PLAIN + ",95,1,2", {}, "line 3, column 'maturity'"),
        (PLAIN + "0.5;95;1;2", {}, "line 3"),
        (PLAIN + "0.5,95,1,5,2,5", {}, "line 3.*beyond the header"),
        (PLAIN + '0.5,95,1,"2\n0.5,96,1,2\n', {}, "line 3.*quotation mark"),
        (PLAIN + '0.5,95,"1,5",2', {}, "line 3, column 'bid'.*--decimal"),
        ("days;strike;price\n30;1.234;2", {}, "'1.234' is ambiguous.*--decimal"),
        ("maturity,strike,price\n30,90,1", {}, "days than years.*--column days=maturity"),
        (f"{DATED}01/02/2024,03/04/2024,90,1", {}, "ambiguous.*--day-first or --month-first"),
        (f"{DATED}15/01/2024,03/15/2024,90,1", {}, "line 2.*as other dates have it"),
        (f"{DATED}01/02/2024,03/15/2024,90,1", {"day_first": True}, "day first, as you asked"),
        (f"{DATED}2024-01-05,2024-02-30,90,1", {}, "column 'expiry': '2024-02-30' is not a date"),
        (f"{DATED}2024-01-05,Jan 19,90,1", {}, "'Jan 19' is no full expiry"),
        ("type,days,strike,price\n1,30,90,1", {}, "'1' is neither put nor call"),
        ("type,days,symbol,price\nC,9,XYZ240119P00090000,1", {}, "is a put, listed as a call"),
        ("days,symbol,price\n9,XYZ240119P00090000,1\n9,XYZ24,1", {}, "line 3.*option symbol"),
        (MIXED, {}, r"several tickers \(ABC, XYZ\).*--ticker"),
        (MIXED, {"ticker": "QRS"}, "only ABC, XYZ"),
        (MIXED, {"ticker": "XYZ"}, r"several quote dates \(2024-01-04, 2024-01-05\).*--date"),
        (MIXED, {"ticker": "XYZ", "date": "2024-01-08"}, "but not 2024-01-08"),
        ("spot,days,strike,price\n90,9,90,1\n99,9,95,1", {"spot": None}, "several spots.*--spot"),
        (PLAIN, {"spot": -1}, "--spot.*positive"),
        (PLAIN, {"spot": float("nan")}, "--spot.*positive"),
        (PLAIN, {"date": "01/02/2024"}, "--date.*such as"),
        (PLAIN, {"decimal": ";"}, "--decimal"),
        (PLAIN, {"encoding": "nonesuch"}, "no encoding 'nonesuch'"),
        (PLAIN, {"columns": {"delta": "d"}}, "'delta' is not a meaning"),
        (PLAIN, {"columns": {"strike": "X"}}, "strike=X.*names no column"),
        (b"\xff" + PLAIN.encode(), {"encoding": "utf-8"}, "not valid utf-8.*--encoding"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "gzip file is damaged"),
        (b"PK\x03\x04 damaged", {}, "damaged or cut short"),
        (bytes(range(256)), {}, "not text"),
    ],
)
def test_bad_input_names_its_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_source_must_be_a_file_or_a_dataframe(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_quotes(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="Cannot read"):
        read_quotes(tmp_path)
    with pytest.raises(ValueError, match="path or a DataFrame, not int"):
        read_quotes([1, 2])


def test_oversized_sources_are_refused(read, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ValueError, match="limit is 50 MB"):
        read_quotes(tmp_path / "large.csv")
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(100_000_001))
    with pytest.raises(ValueError, match="100 MB once unpacked"):
        read_quotes(tmp_path / "large.xlsx")
    with pytest.raises(ValueError, match="500,000 rows"):
        read("1\n" * 500_001)
    with pytest.raises(ValueError, match="500,000 rows"):
        read_quotes(pd.DataFrame({"strike": range(500_001)}))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp932", "日経平均"), ("gbk", "上证期权"), ("big5", "台指選擇權"), ("cp1251", "Опционы")],
)
def test_names_in_another_code_page_leave_the_quotes_as_they_are(read, encoding, name):
    rows = [f"{name},put,{90 + i},30,{1 + i}.25,{1 + i}.5" for i in range(11)]
    quotes = read("\n".join(["name,kind,strike,days,bid,ask", *rows]).encode(encoding))
    assert quotes.frame["bid"].tolist() == [1.25 + i for i in range(11)]
    assert "not UTF-8" in quotes.notes[0]
