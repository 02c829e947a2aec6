"""One small adapter for each broker, which rewrites its export as plain tables."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, Row, Sheet, as_text
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.exchanges import NEW_YORK
from calibration._readers.table.headers import header_key

Adapter = Callable[[list[Row]], Iterator[Row]]


class Broker(NamedTuple):
    """They all count options in contracts, and write dates and numbers as Americans do.

    Attributes:
        marks: Headers that only this broker puts in one row.
    """

    name: str
    marks: set[str]
    adapt: Adapter = iter


def _fidelity_statement(rows: list[Row]) -> Iterator[Row]:
    """Only the description names an option: "PUT (XYZ) SOME CO JUN 21 24 $60 (100 SHS)"."""
    pattern = r"(PUT|CALL) \((\S+)\) .*?([A-Z]{3} \d\d? \d\d) \$?([\d,.]+) ?(\((.*)\))?"
    for line, cells in rows:
        if len(cells) > 1 and (found := re.match(pattern, as_text(cells[1]))):
            kind, root, expiry, strike, _, size = found.groups()
            root += "1" * (size not in (None, "100 SHS") and not root[-1].isdigit())
            cells = [f"{root} {expiry} {strike.replace(',', '')} {kind}", *cells[1:]]
        yield Row(line, cells)


def _etrade(rows: list[Row]) -> Iterator[Row]:
    """Beneath each position stand its tax lots, with a date in place of the symbol."""
    return (x for x in rows if read_symbol(x.cells[0]) or not dates.readings(x.cells[0]))


def _interactive_brokers_statement(rows: list[Row]) -> Iterator[Row]:
    """Each row begins with its section, and with what it is."""
    for line, cells in rows:
        is_open = as_text(cells[0]).endswith("Open Positions")
        if is_open and cells[1:2] in (["Header"], ["Data"]):
            yield Row(line, cells[2:])


def _interactive_brokers_flex(rows: list[Row]) -> Iterator[Row]:
    """Markers open and close each section, or a code leads each row. POST holds the positions."""
    section: Cell = "POST"
    for line, cells in rows:
        if cells[0] in ("BOS", "HEADER", "DATA") and len(cells) > 1:
            section = cells[1]
        if section == "POST" and cells[0] not in ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF"):
            yield Row(line, cells[2:] if cells[0] in ("HEADER", "DATA") else cells)


def _thinkorswim(rows: list[Row]) -> Iterator[Row]:
    """A ticker's line heads its stock, by the company's name, and its options, by their terms."""
    pattern = r"(\S+) (\(.*\) )?(\d\d? )?([A-Z]{3} \d\d)(?: \[AM\])? ([\d.]+) (CALL|PUT)"
    ticker = ""
    for line, cells in rows:
        name, is_held = as_text(cells[0]), len(cells) > 1 and cells[1] != ""
        if name == "Instrument":
            ticker = ""
        elif not is_held and len(cells) > 2 and not re.fullmatch(pattern, name):
            ticker = name
            continue
        elif found := re.fullmatch(pattern, name):
            size, series, day, month, strike, kind = found.groups()
            expiry = day + month if day else "?" if series else _monthly_expiry(month)
            root = ticker + "1" * (size != "100" and not ticker.startswith("/"))
            cells = [f"{root} {expiry} {strike} {kind}", *cells[1:]]
        elif ticker and is_held and len(cells) > 2:
            is_option = re.search(r"\d (CALL|PUT)\b", name)
            cells = [f"{ticker} {name}" if is_option else ticker, *cells[1:]]
        yield Row(line, cells)


def _monthly_expiry(month: str) -> str:
    if (day := dates.sole_reading(f"16 {month}")) is None:
        return month
    return str(NEW_YORK.day_before(day + datetime.timedelta((5 - day.weekday()) % 7)))


BROKERS = [
    Broker("Fidelity", {"symbol", "description", "lastpricechange", "currentvalue"}),
    Broker("Fidelity", {"symbolcusip", "description", "endingvalue"}, _fidelity_statement),
    Broker("Schwab", {"symbol", "description", "qtyquantity"}),
    Broker("Schwab", {"symbol", "description", "quantity", "reinvestdividends"}),
    Broker("Schwab", {"symbol", "description", "quantity", "costbasis", "securitytype"}),
    Broker("E*Trade", {"symbol", "lastprice", "pricepaid"}, _etrade),
    Broker("Interactive Brokers", {"header", "datadiscriminator"}, _interactive_brokers_statement),
    Broker("Interactive Brokers", {"clientaccountid", "symbol"}, _interactive_brokers_flex),
    Broker("Interactive Brokers", {"assetclass", "symbol", "markprice"}, _interactive_brokers_flex),
    Broker("Interactive Brokers", {"financialinstrument", "position"}),
    Broker("tastytrade", {"account", "symbol", "type", "expdate", "strikeprice", "callput"}),
    Broker("thinkorswim", {"instrument", "qty", "days"}, _thinkorswim),
    Broker("thinkorswim", {"symbol", "optioncode", "exp", "qty"}),
]


def adapted(sheet: Sheet) -> tuple[Sheet, Broker | None]:
    for row in sheet.rows:
        keys = {header_key(cell) for cell in row.cells if isinstance(cell, str)}
        if broker := next((x for x in BROKERS if x.marks <= keys), None):
            return sheet._replace(rows=list(broker.adapt(sheet.rows))), broker
    return sheet, None
