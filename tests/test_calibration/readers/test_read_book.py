"""A file of positions is read whole, with its signs, or not at all."""

import json

import pandas as pd
import pytest

from calibration import read_quotes
from calibration._readers import read_book

A, B = "XYZ240119P00095000", "XYZ240315C00100000"


@pytest.fixture
def book(tmp_path):
    def book(text, symbol=A, **options):
        (tmp_path / "book").write_text(text)
        chain = pd.DataFrame({"symbol": [symbol], "price": 1.0})
        quotes = read_quotes(chain, spot=100, date="2024-01-05", **options)
        return read_book(tmp_path / "book", quotes)[0]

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
    ],
    ids=range(7),
)
def test_signs_and_sizes(book, text):
    assert book(text)[["kind", "quantity"]].to_numpy().tolist() == [["put", -10], ["call", 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"symbol,side,quantity\n{A},Short,10\n{B},,5", "line 3.*bought or sold"),
        (f"symbol,side,quantity\n{A},hedge,10", "line 2.*is not a side"),
        (f"symbol,side,quantity\n{A},long,-10", "line 2.*contradicts"),
        (f"Short positions\nsymbol,quantity\n{A},10", "line 1.*may give a side"),
        (f"{B},5\nsymbol,quantity\n{A},10", "line 1.*is no option under a header"),
        (json.dumps({"short": [{"symbol": A, "quantity": 1}]}), "groups positions by side"),
        (json.dumps([{"symbol": x, "quantity": 1} for x in (A, "XYZ")]), "must be one option"),
        (f"symbol,price\n{A},10", "no column of quantities"),
        ("strike,days,quantity\n95,30,1", "put or a call"),
        (f"symbol,quantity,Barrier level\n{A},10,80", "line 1.*describes a barrier"),
        (f"symbol,quantity\n{A},10\nXYZ,500", "line 3.*count stock in the delta"),
        (f"symbol,quantity\n{A},10\n{B},three", r"line 3.*Correct it\.$"),
        ("kind,strike,maturity,quantity\nput,95,28,1", "or days under 'days'"),
    ],
    ids=range(13),
)
def test_nothing_is_guessed_or_left_out(book, text, message):
    with pytest.raises(ValueError, match=message):
        book(text)


@pytest.mark.parametrize(("time", "hours"), [(None, 0), ("10:00", 6)])
def test_maturities_are_on_the_clock_of_the_quotes(book, time, hours):
    rows = "SPX240119P00095000,1\nSPXW240119P00095000,1\nSPXW240108P00095000,1"
    found = book(f"symbol,quantity\n{rows}", "SPX240119C00100000", time=time)
    assert list(found["maturity"] * 8760 - hours) == pytest.approx([14 * 24 - 6.5, 14 * 24, 72])
