"""A file of positions. It is read as a chain is, but nothing is guessed, and no row left out."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration._quotes.quotes import DAYS_PER_YEAR, Quotes
from calibration._readers.cells import numbers
from calibration._readers.cells.cells import ReadError, Row, Sheet, as_text
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.fields.contracts import read_adjusted, read_strikes
from calibration._readers.fields.kinds import read_kinds, stated_kinds
from calibration._readers.fields.sides import signed
from calibration._readers.fields.ticker import is_on, read_roots, settle_ticker_columns
from calibration._readers.formats.files import file_content, file_sheets
from calibration._readers.reading import Reading
from calibration._readers.table.find import find_table
from calibration._readers.table.headers import by_name, header_key
from calibration._readers.table.table import Table
from calibration._readers.times.settlement import hours_before_close
from calibration._readers.times.timing import maturities, whole_snapshot
from jaxheston._internal import Code, named

# The earlier of these wins.
_QUANTITIES = ["quantity", "qty", "qtyquantity", "netquantity", "netqty", "position", "pos"]
_QUANTITIES += ["contracts", "lots", "units", "amount", "size"]
_IGNORED = dict.fromkeys(["bid", "ask", "last", "volatility", "spot", "date"], "")
_HOURS = 24 * DAYS_PER_YEAR
_TOTAL = re.compile(r"\btotals?\b", re.IGNORECASE)
_SOLD = re.compile(r"\b(shorts?|sold|written)\b", re.IGNORECASE)
_SOLD_IN_JSON = re.compile(rb'"(short|sold|written)\w*"\s*:\s*[\[{]', re.IGNORECASE)
_BARRIER = re.compile(r"barrier|knock|rebate|^(lower|upper|cap|monitor|k[io])(level)?$")
_UNSIGNED = "Give what is sold a negative quantity, or a column 'side'."
# In place of what helps with a chain. The flag for columns does not reach a book.
_ADVICE: dict[Code | None, str] = {
    Code.NO_STRIKE: ", or count stock in the delta yourself",
    Code.NO_UNIT: "Give years under 'maturity', or days under 'days'",
    Code.NAME_A_COLUMN: "",
    Code.NO_NUMBER: "",
}


def read_book(path: Path, quotes: Quotes, **spelling: Any) -> tuple[pd.DataFrame, list[str]]:
    """The `kind`, `strike`, `maturity` and `quantity` of each row, and notes on what was assumed.

    `spelling` may hold the `day_first`, `decimal` and `encoding` of `read_quotes`.
    """
    # A table is known by its prices, so the quantity takes their place.
    columns = _IGNORED | {"price": "quantity"}
    reading = Reading(date=quotes.date, ticker=quotes.ticker, columns=columns, **spelling)
    try:
        if _SOLD_IN_JSON.search(file_content(path)):
            raise ValueError(f"It groups positions by side. {_UNSIGNED}")
        sheets = [_with_plain_header(x) for x in file_sheets(path, reading) if x.rows]
        if lost := reading.noted(Code.UNREAD_JSON):
            raise ValueError(f"{lost} Each object must be one option, with a 'quantity'.")
        table = find_table([[sheet] for sheet in sheets] or [[]], reading)
        _require_all_read(sheets, table)
        book = _positions(table, quotes.spot or quotes.frame["strike"].median())
    except ReadError as error:
        advice = _ADVICE.get(error.code, error.advice)
        raise ValueError(f"The book {path}: {error.cause}{advice}.") from None
    except ValueError as error:
        raise ValueError(f"The book {path}: {error}") from None
    return book.assign(maturity=_on_the_clock_of(quotes, book)), reading.notes


def _with_plain_header(sheet: Sheet) -> Sheet:
    """Calls each header's column of quantities just that."""
    rows, has_header = [], False
    for line, cells in sheet.rows:
        keys = [header_key(cell) if isinstance(cell, str) else "" for cell in cells]
        name = next((name for name in _QUANTITIES if name in keys), None)
        if name and any(map(by_name, cells)):
            if exotic := [
                cell for cell, key in zip(cells, keys, strict=True) if _BARRIER.search(key)
            ]:
                raise ValueError(
                    f"On line {line}: the column {exotic[0]!r} describes a barrier, and a file "
                    "holds only plain options. In Python, fit.risk takes any Option."
                )
            cells, has_header = (
                ["quantity" if x == name else y for x, y in zip(keys, cells, strict=True)],
                True,
            )
        rows.append(Row(line, cells))
    if not has_header:
        place = f" on sheet {sheet.name!r}" * bool(sheet.name)
        raise ValueError(f"Found no column of quantities{place}. Give it the header 'quantity'.")
    return sheet._replace(rows=rows)


def _require_all_read(sheets: list[Sheet], table: Table) -> None:
    """Of what a chain's reader passes over, only titles and totals are harmless here."""
    read = {(section.sheet, row.line) for section in table.sections for row in section.rows}
    for sheet in sheets:
        first = min(line for name, line in read if name == sheet.name)
        for line, cells in (row for row in sheet.rows if (sheet.name, row.line) not in read):
            text = ", ".join(as_text(cell) for cell in cells if cell != "")
            if "quantity" in cells or _TOTAL.search(text):
                continue
            if _SOLD.search(text):
                raise ValueError(f"On line {line}: {text[:60]!r} may give a side. {_UNSIGNED}")
            # A title may well hold one number.
            if any(map(read_symbol, cells)) or sum(map(numbers.is_number, cells)) > (line < first):
                raise ValueError(f"On line {line}: {text[:60]!r} is no option under a header.")


def _on_the_clock_of(quotes: Quotes, book: pd.DataFrame) -> np.ndarray:
    """The quotes' maturities may count hours too."""
    hours = hours_before_close(quotes) * book["expiry"].notna().to_numpy()
    maturity, listed = (
        book["maturity"].to_numpy() + hours / _HOURS,
        quotes.frame["maturity"].unique(),
    )
    nearest = listed[abs(maturity[:, None] - listed).argmin(axis=1)]
    # Summer time, or an early close, moves a listed expiry by a few hours more.
    return np.where((hours != 0) & (abs(nearest - maturity) < 3.1 / _HOURS), nearest, maturity)


def _positions(table: Table, spot: float) -> pd.DataFrame:
    settle_ticker_columns(table)
    contracts, ticker = table.read("symbol", read_symbol), table.reading.ticker
    roots, column = read_roots(table, contracts), "symbol" if any(contracts) else "ticker"
    if ticker:
        table.reject(~is_on(table, roots, ticker), column, f"is not on {ticker}, as the quotes are")
    quantity, strike = table.numbers("price"), read_strikes(table, contracts, spot)
    table.reject(np.isnan(quantity), "price", "is no quantity. Fill it in")
    if not any(stated_kinds(table, contracts)):
        table.reject([True], "strike", "is not said to be a put or a call. Add a column 'kind'")
    table.reject(read_adjusted(table, roots, ticker), column, "is an adjusted contract")

    snapshot = whole_snapshot(table, contracts)
    if snapshot.date is None and not np.isnat(snapshot.expiry).all():
        raise ValueError(f"Its expiries need the date of the quotes. Pass {named('date')}.")
    maturity = maturities(snapshot, roots)
    table.reject(maturity < 0, "expiry" if table.has_column("expiry") else column, "has expired")
    terms = pd.DataFrame(
        {"strike": strike, "maturity": maturity, "expiry": snapshot.expiry.astype("datetime64[us]")}
    )
    # With no prices to go by, a code that is not put or call is an error.
    kinds = read_kinds(table, contracts, terms.assign(price=np.nan))
    sizes = table.numbers("size")
    if np.isnan(sizes).all():
        table.note(
            "The book's quantities count options on one share each; a contract is usually 100. "
            "If they count contracts, add a column 'multiplier'."
        )
    else:
        table.reject(~(sizes > 0), "size", "is no multiplier, as other rows have. Fill it in")
        table.note("The book's quantities were multiplied by its column of multipliers.")
    return terms.assign(kind=kinds, quantity=signed(table, quantity) * np.nan_to_num(sizes, nan=1))
