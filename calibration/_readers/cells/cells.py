"""The cells and rows that every source is reduced to."""

import datetime
import unicodedata
from typing import NamedTuple

# Workbooks and DataFrames hold typed numbers and dates. They stay typed, since as text they
# could turn ambiguous. An empty cell is "".
Cell = str | float | datetime.date

# No header, number, date or symbol is longer, so patterns are never run over long prose.
LONGEST_TEXT = 200

_PLACEHOLDERS = {"", "na", "n/a", "n.a.", "n/d", "#n/a", "nan", "nat", "null", "none", "nil"}
_PLACEHOLDERS |= {"<empty>", "<na>", ".", "\\n"}
_DASHES = "-\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}"


class Row(NamedTuple):
    line: int
    cells: list[Cell]


class Sheet(NamedTuple):
    """The rows that are not blank. Only a workbook's sheets have names.

    `serial_offset` is the days by which the sheet's serial dates fall short of the usual ones.
    `file` is the name of its file, after that of the table itself in a zip archive.
    """

    rows: list[Row]
    name: str = ""
    serial_offset: int = 0
    file: str = ""


class UnreadableCell(ValueError):
    """A cell's fault, raised by code that does not know where the cell stands."""

    def __init__(self, cell: Cell, problem: str) -> None:
        super().__init__(problem)
        self.cell = cell


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty or a placeholder such as `--` or `N/A`."""
    return isinstance(cell, str) and cell.strip(_DASHES).lower() in _PLACEHOLDERS


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def fold(text: str) -> str:
    """Drop accents, and turn full-width characters and unusual spaces into ordinary ones."""
    if text.isascii():
        return text
    decomposed = unicodedata.normalize("NFKD", text).replace("\N{MINUS SIGN}", "-")
    return "".join(c for c in decomposed if unicodedata.category(c) not in ("Mn", "Cf"))


def listing(items: list[str], most: int = 8) -> str:
    """Join items for a message, leaving out the end of a long list."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
