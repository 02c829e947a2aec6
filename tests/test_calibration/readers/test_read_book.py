"""A file of positions is read whole, with its signs, or not at all."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from calibration import read_book

BOOKS = Path(__file__).parents[2] / "data" / "books"
EXPECTED = json.loads((BOOKS / "expected.json").read_text())
A, B = "XYZ240119P00095000", "XYZ240315C00100000"


@pytest.fixture
def book(tmp_path):
    def book(text, **options):
        (tmp_path / "book").write_text(text)
        return read_book(tmp_path / "book", **options)

    return book


@pytest.mark.parametrize(
    "text",
    [
        f"symbol,side,quantity\n{A},Sell to Open,10\n{B},BUY_TO_OPEN,5",
        f"symbol,B/S,Qty (Quantity)\n{A},S,10\n{B},B,5\nAccount Total,,15",
        f"symbol,type,quantity\n{A},Short,10\n{B},Long,5",
        f"symbol,account,strategy,quantity\n{A},B,Long,-10\n{B},B,Long,5",
        f"symbol,price,quantity\n{A},1.5,-10\n\nsymbol,qty,price\n{B},5,2.5",
        f"symbol,contracts,multiplier\n{A},-0.1,100\n{B},0.05,100",
        json.dumps([{"symbol": A, "quantity": -10}, {"symbol": B, "quantity": 5}]),
        json.dumps({"short": [{"symbol": A, "qty": 10}], "long": [{"symbol": B, "qty": 5}]}),
        f"symbol,long quantity,short quantity\n{A},0,10\n{B},5,0",
        f"symbol,quantity,is_short\n{A},10,true\n{B},5,false",
        f"symbol,quantity\n{A},(10)\n{B},+5",
    ],
    ids=range(11),
)
def test_signs_and_sizes(book, text):
    assert book(text).frame[["kind", "quantity"]].to_numpy().tolist() == [["put", -10], ["call", 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"symbol,side,quantity\n{A},Short,10\n{B},,5", "line 3.*bought or sold"),
        (f"symbol,side,quantity\n{A},hedge,10", "line 2.*is not a side"),
        (f"symbol,side,quantity\n{A},long,-10", "line 2.*contradicts"),
        (f"Short positions\nsymbol,quantity\n{A},10", "line 1.*may give a side"),
        (f"{B},5\nsymbol,quantity\n{A},10", "line 1.*is no option under a header"),
        (f"symbol,quantity,contracts\n{A},10,3", "line 2.*second quantity"),
        (f"symbol,quantity\n{A},1\nABC240119P00095000,1", "several tickers.*--ticker"),
        (f"symbol,quantity,exec time\n{A},1,2024-01-03 10:00", "lists trades"),
        ("symbol,quantity\nXYZ1240315P00095000,1", "line 2.*adjusted"),
        (f"symbol,price\n{A},10", "no column of quantities"),
        ("strike,days,quantity\n95,30,1", "put or a call"),
        (f"symbol,quantity,Barrier level\n{A},10,80", "line 1.*describes a barrier"),
        (f"symbol,quantity\n{A},\n{B},1\n{B},many", "line 2.*no quantity.*line 4.*not a number"),
        (f"symbol,quantity\n{A},10\n{B},three", r"line 3.*Correct it\.$"),
        ("kind,strike,maturity,quantity\nput,95,28,1", "or days under 'days'"),
    ],
    ids=range(15),
)
def test_nothing_is_guessed_or_left_out(book, text, message):
    with pytest.raises(ValueError, match=message):
        book(text)


@pytest.mark.parametrize("name", EXPECTED)
def test_sample(name):
    expected = EXPECTED[name]
    found = pickle.loads(pickle.dumps(read_book(BOOKS / name, **expected["keywords"])))
    rows = found.frame.assign(expiry=found.frame["expiry"].dt.strftime("%Y-%m-%d"))
    assert (rows.to_numpy().tolist(), found.stock) == (expected["rows"], expected["stock"])


SCHWAB = """"Positions for account Individual ...017 as of 04:10 PM ET, 2024/01/05"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"XYZ","INVENTED CO","1,200","$100.00","$120,000.00","Equity"
"XYZ 01/19/2024 95.00 P","PUT INVENTED CO $95 EXP 01/19/24","-3","$1.50","-$450.00","Option"
"Cash & Cash Investments","--","--","--","$900.00","Cash and Money Market"
"Account Total","--","--","--","$120,450.00","--"
"""
INTERACTIVE_BROKERS = """Statement,Header,Field Name,Field Value
Statement,Data,Title,Activity Statement
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,USD,XYZ,1200,1,100
Open Positions,Data,Summary,Equity and Index Options,USD,XYZ 19JAN24 95 P,-3,100,1.5
Open Positions,Data,Lot,Equity and Index Options,USD,XYZ 19JAN24 95 P,-3,100,1.5
Open Positions,Total,,Equity and Index Options,USD,,,,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,T. Price
Trades,Data,Order,Equity and Index Options,USD,XYZ 19JAN24 95 P,-3,1.4
"""


@pytest.mark.parametrize("text", [SCHWAB, INTERACTIVE_BROKERS], ids=range(2))
def test_a_whole_account(book, text):
    found = book(text)
    assert found.frame.to_numpy().tolist() == [["put", 95, pd.Timestamp("2024-01-19"), -300]]
    assert (found.ticker, found.stock) == ("XYZ", 1200)


@pytest.mark.parametrize(
    ("columns", "multiplier", "shares", "note"),
    [
        ({"quantity": 2}, None, 2, "one share each"),
        ({"quantity": 2}, 10, 20, ""),
        ({"contracts": 2}, None, 200, "as their header says"),
        ({"quantity": 2, "price": 1.5, "value": 300}, None, 200, "the values and the prices"),
    ],
)
def test_what_a_quantity_counts(columns, multiplier, shares, note):
    found = read_book(pd.DataFrame({"symbol": [A], **columns}), multiplier=multiplier)
    assert list(found.frame["quantity"]) == [shares]
    assert note in " ".join(found.notes)


def test_cash_and_other_tickers_are_counted():
    notes = " ".join(read_book(BOOKS / "whole_account.csv", "QVRN").notes)
    assert "4 rows of cash and other tickers" in notes
