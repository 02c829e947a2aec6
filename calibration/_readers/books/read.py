"""`read_book`: choose the tables and the ticker, and put the positions together."""

import math
import numbers
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration._quotes.book import Book
from calibration._readers.books.brokers import Broker, adapted
from calibration._readers.books.instruments import Instrument, OptionTerms, instrument_of, terms_of
from calibration._readers.books.json_positions import json_positions
from calibration._readers.books.quantities import CONTRACT, Quantities, size_by_values
from calibration._readers.books.spelling import Spelling
from calibration._readers.books.tables import Line, Table, tables_of
from calibration._readers.cells.cells import UnreadableCell, as_text, listing
from calibration._readers.cells.dates import as_days
from calibration._readers.cells.numbers import is_number
from calibration._readers.cells.symbols import read_symbol, ticker_of_root
from calibration._readers.fields.contracts import in_thousandths
from calibration._readers.fields.ticker import is_on, plain_name
from calibration._readers.formats.files import Source, source_sheets
from calibration._readers.reading import Reading
from calibration._readers.table.find import chosen_sheets
from calibration._readers.times.expiries import last_trading_days
from calibration._readers.times.settlement import on_the_open_by_root
from jaxheston._internal import Code, named

_MOST_FAULTS = 50


class _Row(NamedTuple):
    table: Table
    line: Line
    held: Instrument
    broker: Broker | None
    spelling: Spelling
    quantities: Quantities


class _Leg(NamedTuple):
    row: _Row
    terms: OptionTerms
    quantity: float
    unit: str
    size: float | None


def read_book(
    source: Source,
    ticker: str | None = None,
    multiplier: float | None = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Book:
    """Read one underlying's part of a file of positions, as the broker exports it.

    Args:
        source: A DataFrame, or a file in any format that `read_quotes` takes.
        ticker: Chooses among several underlyings.
        multiplier: The shares for each unit of an option's quantity: 100 for listed contracts. By
            default it is what the source shows, and else one.
        day_first: As in `read_quotes`, like the rest.

    Raises:
        ValueError: If the source is ambiguous, or has bad rows. The message names them all.

    Examples:
        >>> import pandas as pd
        >>> held = pd.DataFrame({"symbol": ["XYZ240119P00095000", "XYZ"], "quantity": [-2, 50]})
        >>> book = read_book(held, multiplier=100)
        >>> book.frame["quantity"].tolist(), book.stock
        ([-200.0], 50.0)
    """
    spelling = {"day_first": day_first, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    return book_of(source, Reading(ticker=ticker, **spelling), multiplier)  # type: ignore[arg-type]


def book_of(source: Source, reading: Reading, multiplier: float | None) -> Book:
    """The date and the spot of a chain, if `reading` has them, are evidence too."""
    if not (
        multiplier is None or (isinstance(multiplier, numbers.Real) and 0 < multiplier < math.inf)
    ):
        raise ValueError(f"{named('multiplier')} must be a positive number, not {multiplier!r}.")
    try:
        return _book(list(_rows(source, reading)), reading, multiplier)
    except ValueError as error:
        name = "" if isinstance(source, pd.DataFrame) else f" {source}"
        raise ValueError(f"The book{name}: {error}") from None


def _rows(source: Source, reading: Reading) -> Iterator[_Row]:
    sheets = chosen_sheets(source_sheets(source, reading, json_positions), reading.sheet)
    tables = [(x, broker) for sheet, broker in map(adapted, sheets) for x in tables_of(sheet)]
    held = [(x, broker) for x, broker in tables if x.has_quantities and not x.holds_trades]
    if not held:
        trades = any(x.has_quantities or broker for x, broker in tables)
        raise ValueError(
            "It lists trades, or nothing that is held. Export the positions instead."
            if trades
            else "Found no column of quantities beside symbols or strikes. Give those columns the "
            "headers 'quantity' and 'symbol'."
        )
    for table, broker in tables:
        if table.has_quantities and table.holds_trades:
            reading.note(f"The trades under {table.place(table.header.line)} were left out.")
        elif not table.has_quantities and not broker:
            _require_no_position(table, reading)
    for table, broker in held:
        for position in table.positions("barrier"):
            raise ValueError(
                f"On {table.place(table.header.line)}: the column {table.name(position)!r} "
                "describes a barrier, and a file holds only plain options. In Python, fit.risk "
                "takes any Option."
            )
        _drop_lots(table, reading)
        spelling = Spelling(table, reading, bool(broker))
        shared = broker, spelling, Quantities(table, spelling.number, bool(broker))
        yield from (_Row(table, x, instrument_of(table, x), *shared) for x in table.lines)


def _require_no_position(table: Table, reading: Reading) -> None:
    for line in table.lines:
        if any(map(read_symbol, line.cells)):
            text = ", ".join(map(as_text, line.cells))[:60]
            raise ValueError(
                f"On {table.place(line.number)}: {text!r} is no option under a header of "
                "quantities."
            )
    if table.lines:
        reading.note(f"Passed over {listing([table.place(x.number) for x in table.lines])}.")


def _drop_lots(table: Table, reading: Reading) -> None:
    kept = [
        x
        for x in table.lines
        if "lot" not in map(str.lower, map(as_text, table.cells(x, "detail")))
    ]
    if 0 < len(kept) < len(table.lines):
        reading.note(
            f"{len(table.lines) - len(kept)} tax lots repeat positions, and were left out."
        )
        table.lines = kept


def _book(rows: list[_Row], reading: Reading, multiplier: float | None) -> Book:
    ticker = _ticker(rows, reading)
    legs, stock, faults, others = [], [], [], []
    for row in rows:
        root, is_blank = row.held.root, row.quantities.is_blank(row.line)
        try:
            if root and ticker and not is_on(root, ticker):
                others += [root] * (row.held.is_option or not is_blank or "CASH" in root)
                continue
            _require_width(row)
            if row.held.is_stock and not is_blank:
                stock.append(row.quantities.read(row.line)[0])
            elif row.held.is_option or (not is_blank and not _is_described(row)):
                legs.append(_leg(row, multiplier))
            elif not is_blank:
                others.append(as_text(row.held.text))
            elif row.held.is_stock:
                row.quantities.read(row.line)
        except UnreadableCell as fault:
            place = row.table.place(row.line.number)
            faults.append(f"On {place}: {as_text(fault.cell)[:60]!r} {fault.args[0]}.")
    if faults:
        more = [f"{len(faults) - _MOST_FAULTS} more rows are bad."] * (len(faults) > _MOST_FAULTS)
        raise ValueError(" ".join(faults[:_MOST_FAULTS] + more))
    names = listing(sorted(set(others)))
    if not legs and not stock:
        raise ValueError(
            f"It holds no position on {ticker}, only on {names}."
            if ticker and others
            else "It holds no position."
        )
    if others:
        rows_were = (
            "row of cash or another ticker was"
            if len(others) == 1
            else "rows of cash and other tickers were"
        )
        reading.note(f"{len(others)} {rows_were} left out: {names}.")
    if ticker and any(x.startswith(f"/{ticker.lstrip('/')}") for x in others):
        reading.note("Futures are not in the book, so add them to its deltas yourself.")
    frame = _frame(legs, reading).assign(quantity=_in_shares(legs, reading, multiplier))
    first = ["kind", "strike", "expiry", "quantity"]
    frame = frame[[*first, *frame.columns.difference(first)]]
    return Book(frame, float(sum(stock)), ticker, tuple(reading.notes))


def _ticker(rows: list[_Row], reading: Reading) -> str | None:
    if reading.ticker:
        return plain_name(reading.ticker)
    options = [x.held for x in rows if x.held.is_option]
    stocks = [x.held for x in rows if x.held.is_stock and not x.quantities.is_blank(x.line)]
    names = {ticker_of_root(x.root) if x.contract else x.root for x in options} - {""}
    if len(names := names or {x.root for x in stocks}) > 1:
        raise ValueError(
            f"It has several tickers ({listing(sorted(names))}). Choose one with {named('ticker')}."
        )
    return next(iter(names), None)


def _is_described(row: _Row) -> bool:
    """Whether it says what it is, though that is neither an option nor the stock."""
    has_name = bool(row.table.cells(row.line, "ticker", "root", "symbol", "name"))
    return bool(row.table.cells(row.line, "asset") if has_name else row.held.text)


def _require_width(row: _Row) -> None:
    for cell in filter(is_number, row.line.cells[len(row.table.header.cells) :]):
        raise UnreadableCell(
            cell, "stands beyond the header. Put numbers that hold the separator in quotation marks"
        )


def _leg(row: _Row, multiplier: float | None) -> _Leg:
    table, line, held, _, spelling, quantities = row
    terms = terms_of(table, line, held, spelling.number, spelling.day)
    size = None
    if any(map(table.column, table.positions("size"))):
        cell = next(iter(table.cells(line, "size")), "")
        if not (size := spelling.number(cell)) > 0:
            raise UnreadableCell(cell, "is no multiplier, as other rows have. Fill it in")
        if multiplier not in (None, size):
            raise UnreadableCell(cell, f"is a multiplier, but {named('multiplier')} gives another")
    elif held.root.startswith("/") and multiplier is None:
        raise UnreadableCell(held.text, f"is on a future. Give its size with {named('multiplier')}")
    return _Leg(row, terms, *quantities.read(line), size)


def _in_shares(legs: list[_Leg], reading: Reading, multiplier: float | None) -> np.ndarray:
    shown = Counter(size_by_values(x.row.table, x.row.line, x.quantity) for x in legs)
    by_values = 2 * shown[CONTRACT] > shown.total() - shown[None]

    def size(leg: _Leg) -> float:
        if multiplier is not None:
            return float(multiplier)
        if leg.unit == "shares" and not by_values:
            return 1.0
        if leg.size is not None:
            reading.note("The book's quantities were multiplied by its column of multipliers.")
            return leg.size
        reasons = {
            f"as {leg.row.broker and leg.row.broker.name} counts them": leg.row.broker,
            "as their header says": leg.unit == "contracts",
            "as the values and the prices show": by_values,
        }
        if reason := next((text for text, holds in reasons.items() if holds), None):
            note = f"The options count in contracts of 100 shares, {reason}; "
            reading.note(f"{note}{named('multiplier')} overrides that.", Code.USUAL_CONTRACT)
            return CONTRACT
        reading.note(
            "The book's quantities count options on one share each. If they count contracts, pass "
            f"{named('multiplier', 100, '100')}."
        )
        return 1.0

    return np.array([leg.quantity * size(leg) for leg in legs], float)


def _frame(legs: list[_Leg], reading: Reading) -> pd.DataFrame:
    frame = pd.DataFrame([x.terms for x in legs], columns=list(OptionTerms._fields))
    frame = frame.astype({"strike": float, "maturity": float})
    headers = "".join(
        x.row.table.name(i) for x in legs[:1] for i in x.row.table.positions("strike")
    )
    strikes = frame["strike"].to_numpy()
    # Without a chain beside it, only the header can show this.
    if in_thousandths(strikes, reading.spot or (1.0 if "1000" in headers else math.nan), headers):
        frame["strike"] /= 1000
        reading.note("The strikes are given in thousandths, and were divided by 1000.")
    expiry = as_days([x.terms.expiry for x in legs]) if legs else np.zeros(0, "datetime64[D]")
    expiry = last_trading_days(reading, expiry)
    early = on_the_open_by_root(expiry, [x.row.held.root * bool(x.row.held.contract) for x in legs])
    frame = frame.assign(expiry=expiry.astype("datetime64[us]"), on_the_open=early)
    unused = {"maturity": frame["maturity"].isna().all(), "on_the_open": not early.any()}
    return frame.drop(columns=[name for name, is_unused in unused.items() if is_unused])
