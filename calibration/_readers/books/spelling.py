"""How a book writes its numbers and its dates."""

import datetime
import functools
import re

from calibration._readers.books.tables import Table
from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, UnreadableCell, as_text
from calibration._readers.reading import Reading
from calibration._readers.times.day_order import ORDER_FIX


class Spelling:
    """Settles what one cell leaves open: by a keyword, by the broker, or by the other cells."""

    def __init__(self, table: Table, reading: Reading, is_brokers: bool) -> None:
        self._table, self._reading, self._is_brokers = table, reading, is_brokers
        self._cells = [cell for line in table.lines for cell in line.cells]

    def number(self, cell: Cell) -> float:
        if cell != "" and not numbers.is_number(cell):
            raise UnreadableCell(cell, "is not a number. Correct it")
        return numbers.read_numbers([cell], self._reading.decimal, lambda: self._mark)[cell]

    def day(self, cell: Cell) -> datetime.date:
        found = dates.readings(cell)
        if len(set(found.values())) == 1 and self._reading.day_first is None:
            return next(iter(found.values()))
        if self._day_first not in found:
            raise UnreadableCell(cell, f"is not clear as a date. Pass {ORDER_FIX}")
        return found[bool(self._day_first)]

    @functools.cached_property
    def _mark(self) -> str | None:
        return numbers.shown_mark(self._cells) or ("." if self._is_brokers else None)

    @functools.cached_property
    def _day_first(self) -> bool | None:
        if self._reading.day_first is not None:
            return self._reading.day_first
        written = [x for i in self._table.positions("expiry") for x in self._table.column(i)]
        texts = (x for x in self._cells if isinstance(x, str) and len(x) > 5)
        orders = {order for x in map(dates.readings, texts) if len(x) == 1 for order in x}
        if not orders and self._is_brokers:
            orders = {False}
        if not orders and (today := self._reading.date):
            days = list(filter(None, map(dates.readings, written)))
            alive = {order for order in (True, False) if all(x[order] >= today for x in days)}
            orders = alive if len(alive) == 1 else orders
        if not orders and any(re.search(r"\d\.\d\d?\.\d", as_text(x)) for x in written):
            orders = {True}
        if len(orders) != 1:
            return None
        first = "day" if True in orders else "month"
        self._reading.note(f"Dates were read with the {first} first; {ORDER_FIX} sets the order.")
        return orders.pop()
