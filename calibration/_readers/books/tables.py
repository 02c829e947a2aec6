"""Finds the tables of positions among the rows of a sheet."""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

from calibration._readers.books.columns import NAMES, QUANTITIES, meaning_of
from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, Row, Sheet, as_text, is_missing
from calibration._readers.cells.symbols import read_kind, read_symbol
from calibration._readers.table.titles import read_titles

_TOTAL = re.compile(r"\b(sub-?)?totals?\b", re.IGNORECASE)
_SOLD = re.compile(r"\b(shorts?|sold|written)\b(?![- ]term)", re.IGNORECASE)
_LONGEST_TITLE = 60


class Line(NamedTuple):
    """A row beneath a header.

    Attributes:
        titled: The kind or the expiry that a title above it gives.
        warning: Such a title, if it may say that the row is sold.
    """

    number: int
    cells: list[Cell]
    titled: dict[str, Cell]
    warning: str

    def at(self, position: int) -> Cell:
        cell = self.cells[position] if position < len(self.cells) else ""
        return "" if is_missing(cell) else cell


@dataclasses.dataclass
class Table:
    sheet: str
    header: Row
    lines: list[Line] = dataclasses.field(default_factory=list)

    def positions(self, *meanings: str) -> list[int]:
        """In the order of the meanings."""
        found = list(map(meaning_of, self.header.cells))
        return [i for meaning in meanings for i, x in enumerate(found) if x == meaning]

    def cells(self, line: Line, *meanings: str) -> list[Cell]:
        """Those that are filled."""
        return [x for x in map(line.at, self.positions(*meanings)) if x != ""]

    def column(self, position: int) -> list[Cell]:
        return [x for line in self.lines if (x := line.at(position)) != ""]

    def name(self, position: int) -> str:
        return as_text(self.header.cells[position])

    def place(self, number: int) -> str:
        return f"line {number}" + f" of sheet {self.sheet!r}" * bool(self.sheet)

    @property
    def has_quantities(self) -> bool:
        return bool(self.positions(*QUANTITIES) and self.positions(*NAMES, "description", "strike"))

    @property
    def holds_trades(self) -> bool:
        """A position may well have the date of its trade, but then it has no action."""
        return bool(
            self.positions("trade") or (self.positions("traded on") and self.positions("side"))
        )


def tables_of(sheet: Sheet) -> Iterator[Table]:
    """Every table. The first holds what stands above any header, and has none."""
    table, before = Table(sheet.name, Row(0, [])), -1
    titled, warning = _read_title(Row(0, [sheet.name]), {})
    for row in sheet.rows:
        filled = [cell for cell in row.cells if not is_missing(cell)]
        is_apart, before = row.line > before + 1, row.line
        if _is_header(row, filled, table, is_apart):
            yield table
            table = Table(sheet.name, row)
        elif any(map(read_symbol, filled)):
            table.lines.append(Line(*row, titled, warning))
        elif len(filled) == 1 and not re.search(r"\d{6}|[;,\t|]-?\d+[;,\t|]", as_text(filled[0])):
            titled, sold = _read_title(row, titled)
            warning = sold or (warning if table.header.cells == [] or not table.lines else "")
            before = -1
        elif filled and not (_TOTAL.search(as_text(filled[0])) and not any(map(read_kind, filled))):
            table.lines.append(Line(*row, titled, warning))
    yield table


def _is_header(row: Row, filled: list[Cell], above: Table, is_apart: bool) -> bool:
    if any(numbers.is_number(x) or read_symbol(x) or dates.readings(x) for x in filled):
        return False
    if Table("", row).has_quantities:
        return True
    # That of some other table. A damaged position would be as wide as its own header.
    return is_apart and len(filled) > 2 and len(row.cells) != len(above.header.cells)


def _read_title(row: Row, titled: dict[str, Cell]) -> tuple[dict[str, Cell], str]:
    text = "".join(map(as_text, row.cells))
    if len(text) > _LONGEST_TITLE:
        return titled, ""
    facts = read_titles([row], bare_date_is_expiry=False)
    said = {x: facts[f"section_{x}"].cell for x in ("kind", "expiry") if f"section_{x}" in facts}
    place = f" on line {row.line}" * bool(row.line)
    return titled | said, f"{text!r}{place}" if _SOLD.search(text) else ""
