"""One invented chain, written in the layouts of many vendors, always reads the same."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from calibration import read_quotes

DATE = datetime.date(2024, 1, 5)
EXPIRY = datetime.date(2024, 1, 19)
CHAIN = [
    ("call", 95.0, 6.1, 6.3),
    ("call", 102.5, 1.2, 1.3),
    ("put", 95.0, 0.8, 0.9),
    ("put", 102.5, 3.4, 3.6),
]


def long(header, row):
    """A line for each contract."""
    lines = [
        row.format(
            kind=kind, K=kind[0].upper(), k=f"{k:g}", k1000=int(k * 1000), bid=bid, ask=ask,
            occ=f"240119{kind[0].upper()}{int(k * 1000):08}",
        )
        for kind, k, bid, ask in CHAIN
    ]  # fmt: skip
    return "\n".join([header, *lines, ""])


def wide(header, row):
    """A line for each strike, with the call and the put side by side."""
    lines = [
        row.format(k=f"{k:g}", occ=f"{int(k * 1000):08}", c=f"{cb},{ca}", p=f"{pb},{pa}")
        for (_, k, cb, ca), (_, _, pb, pa) in zip(CHAIN[:2], CHAIN[2:], strict=True)
    ]
    return "\n".join([header, *lines, ""])


def assert_is_the_chain(quotes):
    frame = quotes.frame.sort_values(["kind", "strike"])
    assert list(frame[["kind", "strike", "bid", "ask"]].itertuples(index=False)) == CHAIN
    assert list(frame.price) == pytest.approx([6.2, 1.25, 0.85, 3.5])
    assert list(frame.maturity) == pytest.approx([14 / 365] * 4)
    assert not frame.adjusted.any()
    assert (quotes.spot, quotes.date) == (100.25, DATE)


# Each layout, and the arguments that it cannot supply itself.
LAYOUTS = {
    "optionsdx": ("", wide(
        "[QUOTE_UNIXTIME], [QUOTE_READTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], "
        "[EXPIRE_UNIX], [DTE], [C_SIZE], [C_LAST], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], "
        "[P_LAST], [STRIKE_DISTANCE]",
        "1704488400, 2024-01-05 16:00, 2024-01-05, 100.25, 2024-01-19, 1705698000, 14.0, 1 x 2, "
        "9, {c}, {k}, {p}, 9, 5.2")),
    "optionmetrics": ("spot", long(
        "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,ss_flag,"
        "contract_size,forward_price,ticker",
        "1,20240105,XYZ 240119{K}{k1000},20240119,20240103,{K},{k1000},{bid},{ask},0,100,101,XYZ")),
    "optionmetrics sas": ("spot", long(
        "date,exdate,cp_flag,strike_price,best_bid,best_offer",
        "05JAN2024,19JAN2024,{K},{k1000},{bid},{ask}")),
    "optionmetrics labels": ("spot", long(
        'The Date of this Price,Expiration Date of the Option,"C=Call, P=Put",'
        "Strike Price of the Option Times 1000,Highest Closing Bid Across All Exchanges,"
        "Lowest  Closing Ask Across All Exchanges,Date on Which the Option Last Traded",
        "20240105,20240119,{K},{k1000},{bid},{ask},20240103")),
    "optionmetrics symbols": ("spot date", long(
        "symbol,best_bid,best_offer", "XYZ 240119{K}{k1000},{bid},{ask}")),
    "datashop": ("", long(
        "underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_size_1545,"
        "bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
        "^SPX,2024-01-05,SPXW,2024-01-19,{k},{K},9,10,{bid},{ask},100.0,100.5,7,8")),
    "orats": ("", wide(
        "ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cVolu,cValue,cBidPx,cAskPx,pBidPx,pAskPx,"
        "pValue,cBidIv,trade_date",
        "XYZ,XYZ240119C{occ},XYZ240119P{occ},100.25,1/19/2024,0.038,{k},3,9,{c},{p},9,.3,1/5/2024")),
    "nasdaq": ("spot date", wide(
        "Calls,,,,,Puts\nExp. Date,Last,Bid,Ask,Strike,Last,Bid,Ask\n\"January 19, 2024\",,,,,,,",
        "Jan 19,--,{c},{k},--,{p}")),
    "barchart": ("", long(
        'Symbol,Price~,Type,Strike,"Exp Date",DTE,Bid,Midpoint,Ask,Last,"Open Int",IV,Time',
        "XYZ,100.25,{kind},{k},01/19/24,14,{bid},9,{ask},9,\"1,200\",31.5%,01/03/24")
        + '"Downloaded from Barchart.com as of 01-05-2024 03:15pm CST"\n'),
    "barchart side by side": ("spot date", wide(
        "Expiration: 2024-01-19\nType,Last,Bid,Ask,Strike,Type,Last,Bid,Ask",
        "Call,9,{c},{k},Put,9,{p}")),
    "historicaloptiondata": ("", long(
        "UnderlyingSymbol,UnderlyingPrice,Exchange,OptionRoot,OptionExt,Type,Expiration,DataDate,"
        "Strike,Last,Bid,Ask",
        "XYZ,100.25,*,XYZ{occ},,{kind},01/19/2024,01/05/2024 04:00:00 PM,{k},9,{bid},{ask}")),
    "alpha vantage": ("spot", long(
        "contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,ask_size,date",
        "XYZ{occ},XYZ,2024-01-19,{k},{kind},9,9,{bid},1,{ask},1,2024-01-05")),
    "polygon": ("date", long(
        "day.close,details.contract_type,details.expiration_date,details.shares_per_contract,"
        "details.strike_price,details.ticker,last_quote.ask,last_quote.bid,"
        "underlying_asset.price,underlying_asset.ticker",
        "9,{kind},2024-01-19,100,{k},O:XYZ{occ},{ask},{bid},100.25,XYZ")),
    "tradier": ("spot date", long(
        "symbol,type,bid,ask,underlying,strike,expiration_date,expiration_type,option_type",
        "XYZ{occ},option,{bid},{ask},XYZ,{k},2024-01-19,standard,{kind}")),
    "interactive brokers": ("date", long(
        "symbol,lastTradeDateOrContractMonth,strike,right,multiplier,bid,ask,undPrice",
        "XYZ,20240119,{k},{K},100,{bid},{ask},100.25")),
    "cboe": ("", wide(
        '\n"Xyz, Inc.",Last: 100.25,Change: 1.5\n"Date: January 5, 2024 at 4:15 PM EST",Bid: 100.2'
        "\nExpiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask",
        "Fri Jan 19 2024,XYZ240119C{occ},9,{c},{k},XYZ240119P{occ},9,{p}")),
    "older cboe": ("", wide(
        "XYZ (Xyz Inc.),100.25,-1.5\nJan 05 2024 @ 16:15 ET,Bid,100.2,Ask,100.3\n"
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
        "01/19/2024,XYZ240119C{occ},{c},{k},XYZ240119P{occ},{p}")),
    "oldest cboe": ("", wide(
        "XYZ (Xyz Inc.),100.25,-1.5,\nJan 05 2024 @ 16:15 ET,Bid,100.2,Ask,100.3,\n"
        "Calls,Last Sale,Bid,Ask,Puts,Last Sale,Bid,Ask,",
        "24 Jan {k} (XYZ2419A{k}-E),9,{c},24 Jan {k} (XYZ2419M{k}-E),9,{p},")),
    "thinkorswim": ("", wide(
        "Stock quote and option quote for XYZ on 1/5/24 16:15:00\n\nUNDERLYING\n"
        "LAST,LX,BID,ASK\n100.25,N,100.2,100.3\n\nYield,Div,Ex Div.Date\n1%,.25,12/1/23\n\n"
        "19 JAN 24  (14)  100\n,,LAST,LX,BID,ASK,Exp,Strike,BID,ASK,LAST,LX,,",
        ",,<empty>,C,{c},19 JAN 24,{k},{p},<empty>,P,,")),
    "puts on the left": ("spot date", wide(
        ",,PUTS,Strike,,CALLS\nExpiry,Bid,Ask,,Bid,Ask", "2024-01-19,{p},{k},{c}")),
    "unlabelled sides": ("spot date", wide(
        "Expiry,Bid,Ask,Strike,Bid,Ask", "2024-01-19,{p},{k},{c}")),
    "suffixed sides": ("spot date", wide(
        "Maturity,Strike ($),Bid (Call),Ask (Call),Bid (Put),Ask (Put)", "45310,${k},{c},{p}")),
    "stacked sections": ("", "Symbol,Last,Bid,Ask,Date\nXYZ,100.25,100.2,100.3,2024-01-05\n"
        "Calls for January 19, 2024\nStrike,Bid,Ask\n95,6.1,6.3\n102.5,1.2,1.3\n"
        "Puts for January 19, 2024\nStrike,Bid,Ask\n95,.8,.9\n102.5,3.4,3.6\nTotal,4.2,4.5\n"),
    "labels and days": ("", long(
        "Ticker,XYZ\nSpot price,100.25\nAs of,5 Jan 2024\nP/C,K,Days to expiration,Bid,Offer",
        "{K},{k},14,{bid},{ask}")),
    "padded symbols": ("spot date", long("Symbol,Bid,Ask", "XYZ   {occ},{bid},{ask}")),
    "short symbols": ("spot date", long("Instrument,Bid,Ask", "-XYZ240119{K}{k},{bid},{ask}")),
    "descriptions": ("spot date", long("Symbol,Bid,Ask", "XYZ 01/19/2024 {k} {K},{bid},{ask}")),
    "spelled out": ("spot date", long("Name,Bid,Ask", "XYZ Jan 19 '24 ${k} {kind},{bid},{ask}")),
    "barred symbols": ("spot date", long("Symbol,Bid,Ask", "XYZ|20240119|{k}{K},{bid},{ask}")),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(name, tmp_path):
    needs, text = LAYOUTS[name]
    path = tmp_path / "chain.csv"
    path.write_text(text)
    known = {"spot": 100.25, "date": DATE}
    assert_is_the_chain(read_quotes(path, **{key: known[key] for key in needs.split()}))


def test_plain_table_gives_the_documented_frame(tmp_path):
    path = tmp_path / "chain.txt"
    path.write_text("maturity,strike,bid,ask,last\n0.5,90,1,1.5,9\n\n0.5,100,--,4,9\n")
    quotes = read_quotes(str(path), spot=101)
    expected = pd.DataFrame(
        {
            "kind": "put",
            "strike": [90.0, 100.0],
            "maturity": 0.5,
            "bid": [1.0, np.nan],
            "ask": [1.5, 4.0],
            "price": [1.25, np.nan],
            "expiry": np.array(["NaT", "NaT"], dtype="datetime64[us]"),
            "symbol": "",
            "adjusted": False,
            "line": [2, 4],
        }
    )
    pd.testing.assert_frame_equal(quotes.frame, expected)
    assert (quotes.spot, quotes.date, quotes.ticker) == (101.0, None, None)
    assert "read as puts" in quotes.notes[0]


def test_title_just_above_the_header_is_no_part_of_it(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text(LAYOUTS["cboe"][1])
    quotes = read_quotes(path)
    assert list(quotes.frame.symbol[:2]) == ["XYZ240119C00095000", "XYZ240119P00095000"]
    assert list(quotes.frame.line) == [5, 5, 6, 6]
    assert (quotes.ticker, quotes.notes) == ("XYZ", ())


def test_expiry_in_the_name_of_the_file(tmp_path):
    path = tmp_path / "xyz-options-exp-2024-01-19-monthly-01-05-2024.csv"
    path.write_text(long("Strike,Bid,Ask,Type", "{k},{bid},{ask},{kind}"))
    quotes = read_quotes(path, spot=100.25, date=DATE)
    assert_is_the_chain(quotes)
    assert "name of the file" in quotes.notes[0]


def test_mapping_names_unknown_columns_and_overrides_known_ones(tmp_path):
    path = tmp_path / "chain.csv"
    path.write_text(wide("Ende,Strike,Geld,Brief,Basis,Geld,Brief", "19.01.2024,7,{c},{k},{p}"))
    columns = {"expiry": "ende", "strike": "Basis", "bid": "Geld", "ask": "Brief"}
    assert_is_the_chain(read_quotes(path, spot=100.25, date=DATE, columns=columns))


def test_workbook_with_a_cover_and_a_sheet_for_each_kind(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Invented quotes"])
    for wanted in ("call", "put"):
        sheet = workbook.create_sheet(f"{wanted}s".title())
        sheet.append(["Spot", 100.25])
        sheet.append(["Date", DATE])
        sheet.append(["Expiry", "Strike", "Bid", "Ask"])
        for kind, *numbers in CHAIN:
            if kind == wanted:
                sheet.append([EXPIRY, *numbers])
    workbook.save(tmp_path / "chain.dat")
    assert_is_the_chain(read_quotes(tmp_path / "chain.dat"))


def yfinance_frame():
    rows = [
        (f"XYZ240119{kind[0].upper()}{int(strike * 1000):08}", strike, 9.0, bid, ask, "REGULAR")
        for kind, strike, bid, ask in CHAIN
    ]
    names = ["contractSymbol", "strike", "lastPrice", "bid", "ask", "contractSize"]
    traded = pd.Timestamp("2023-12-28 15:00", tz="UTC")
    return pd.DataFrame(rows, columns=names, index=[0, 1, 0, 1]).assign(lastTradeDate=traded)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("contractSymbol"),
        lambda frame: frame.set_index("contractSymbol", drop=False),
        lambda frame: frame.set_index("contractSymbol").rename_axis(None),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(str),
        lambda frame: frame.assign(type=[0, 0, 1, 1]),
        lambda frame: frame.assign(expiry=pd.Timestamp("2024-01-19 23:00", tz="America/Chicago")),
        lambda frame: pd.concat(
            {"Calls": frame[:2].set_index("strike"), "Puts": frame[2:].set_index("strike")}, axis=1
        ),
    ],
)
def test_dataframe(reshape):
    frame = reshape(yfinance_frame())
    before = frame.copy()
    quotes = read_quotes(frame, spot=np.float32(100.25), date=pd.Timestamp("2024-01-05 16:00"))
    assert_is_the_chain(quotes)
    assert quotes.ticker == "XYZ"
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("date", [DATE, None])
def test_own_frame_reads_back_unchanged(date):
    frame = read_quotes(yfinance_frame(), spot=100.25, date=DATE).frame
    frame.loc[0, ["bid", "ask", "adjusted", "line"]] = [np.nan, np.nan, True, 70]
    pd.testing.assert_frame_equal(read_quotes(frame, spot=100.25, date=date).frame, frame)
