"""A file of positions. It is read as a chain is, but nothing is guessed, and no row left out."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from calibration._quotes.quotes import Quotes
from calibration._readers.cells import numbers
from calibration._readers.cells.cells import Cell, Sheet, as_text
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.fields.contracts import read_adjusted, read_strikes
from calibration._readers.fields.kinds import read_kinds, stated_kinds
from calibration._readers.fields.ticker import is_on, read_roots, settle_ticker_columns
from calibration._readers.formats.files import file_sheets
from calibration._readers.reading import Reading
from calibration._readers.table.find import find_table
from calibration._readers.table.headers import header_key
from calibration._readers.table.layout import SUMMARY
from calibration._readers.table.table import Table
from calibration._readers.times.timing import maturities, whole_snapshot

# The earlier of these wins.
_QUANTITIES = ["quantity", "qty", "netquantity", "netqty", "position", "pos", "contracts", "lots"]
_QUANTITIES += ["units", "amount", "size"]
_SIGNS = dict.fromkeys(["buy", "b", "long", "l", "bought"], 1)
_SIGNS |= dict.fromkeys(["sell", "s", "short", "sold"], -1)
_IGNORED = dict.fromkeys(["bid", "ask", "last", "volatility", "spot", "date"], "")


def read_book(path: Path, quotes: Quotes, day_first: bool | None) -> pd.DataFrame:
    """The `kind`, `strike`, `maturity` and `quantity` of each row, on the day of some quotes."""
    chain = Reading(date=quotes.date, ticker=quotes.ticker, day_first=day_first)
    try:
        sheets = file_sheets(path, _naming(chain, "quantity"))
        # A table is known by its prices, so the quantity takes their place.
        table = find_table([sheets], _naming(chain, _header(sheets)))
        book = _positions(table, quotes.spot or quotes.frame["strike"].median())
    except ValueError as error:
        raise ValueError(f"The book {path}: {error}") from None
    # The quotes' maturities may count hours too.
    listed = book.reset_index().merge(quotes.frame[["expiry", "maturity"]].dropna(), on="expiry")
    gaps = (listed["maturity_x"] - listed["maturity_y"]).abs()
    nearest = listed.loc[gaps.groupby(listed["index"]).idxmin()].set_index("index")["maturity_y"]
    return book.assign(maturity=nearest.combine_first(book["maturity"]))


def _naming(chain: Reading, quantity: str) -> Reading:
    return dataclasses.replace(chain, columns=_IGNORED | {"price": quantity})


def _header(sheets: list[Sheet]) -> str:
    keys = {header_key(x): x for sheet in sheets for row in sheet.rows[:50] for x in row.cells}
    if (name := next((x for x in _QUANTITIES if x in keys), None)) is None:
        raise ValueError("Found no column of quantities. Give it the header 'quantity'.")
    return as_text(keys[name])


def _positions(table: Table, spot: float) -> pd.DataFrame:
    for line, cells in table.reading.passed_over:
        texts = [as_text(cell) for cell in cells if cell != ""]
        if any(map(numbers.is_number, cells)) and not SUMMARY.match(texts[0]):
            raise ValueError(f"On line {line}: {', '.join(texts)[:60]!r} is no option. Remove it.")
    settle_ticker_columns(table)
    contracts, ticker = table.read("symbol", read_symbol), table.reading.ticker
    roots, named = read_roots(table, contracts), "symbol" if any(contracts) else "ticker"
    if ticker:
        table.reject(~is_on(table, roots, ticker), named, f"is not on {ticker}, as the quotes are")
    quantity, strike = table.numbers("price"), read_strikes(table, contracts, spot)
    table.reject(np.isnan(quantity), "price", "is no quantity. Fill it in")
    if not any(stated_kinds(table, contracts)):
        table.reject([True], "strike", "is not said to be a put or a call. Add a column 'kind'")
    table.reject(read_adjusted(table, roots, ticker), named, "is an adjusted contract")

    snapshot = whole_snapshot(table, contracts)
    if snapshot.date is None and not np.isnat(snapshot.expiry).all():
        raise ValueError("Its expiries need the date of the quotes. Pass --date (date=).")
    maturity = maturities(snapshot, roots)
    table.reject(maturity < 0, "expiry" if table.has_column("expiry") else named, "has expired")
    terms = pd.DataFrame(
        {"strike": strike, "maturity": maturity, "expiry": snapshot.expiry.astype("datetime64[us]")}
    )
    # With no prices to go by, a code that is not put or call is an error.
    kinds = read_kinds(table, contracts, terms.assign(price=np.nan))
    return terms.assign(kind=kinds, quantity=_signed(table, quantity))


def _signed(table: Table, quantity: np.ndarray) -> np.ndarray:
    """Brokers often give the size alone, and long or short in another column."""
    signs: list[int] = []
    for section in table.sections:
        columns = (list(map(_word, section.column(i))) for i in section.unused_positions())
        sides = next(
            (x for x in columns if len(x) == len(section.rows) and set(x) <= {*_SIGNS}), None
        )
        signs += [_SIGNS[word] for word in sides] if sides else [0] * len(section.rows)
    return np.where(signs, signs * abs(quantity), quantity)


def _word(cell: Cell) -> str:
    return as_text(cell).lower()
