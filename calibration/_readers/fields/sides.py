"""Whether each position of a book is bought or sold."""

import re

import numpy as np

from calibration._readers.cells.cells import Cell, UnreadableCell, as_text, is_missing
from calibration._readers.table.headers import header_key
from calibration._readers.table.table import Section, Table

_HEADERS = {"side", "action", "direction", "instruction", "longshort", "buysell", "bs", "ls"}
_WORDS = dict.fromkeys(["buy", "long", "bought", "bto", "btc", "bot"], 1)
_WORDS |= dict.fromkeys(["sell", "short", "sold", "sto", "stc", "sld", "written"], -1)
# These mean a side only under a header that says so.
_LETTERS = {"b": 1, "l": 1, "1": 1, "+1": 1, "s": -1, "-1": -1}


def signed(table: Table, quantity: np.ndarray) -> np.ndarray:
    """Brokers often give the size alone, and long or short in another column."""
    for section in table.sections:
        if (position := _side_column(section)) is not None:
            for side in section.layout.sides:
                side.positions["side"] = position
    has_side = np.array(["side" in entry.side.positions for entry in table.entries])
    signs = np.array(table.read("side", _sign))
    table.reject(has_side & (signs == 0), "side", "does not say bought or sold. Fill it in")
    table.reject((signs > 0) & (quantity < 0), "side", "contradicts a negative quantity")
    return np.where(has_side, signs * abs(quantity), quantity)


def _side_column(section: Section) -> int | None:
    header = section.layout.header
    named = [i for i in section.unused_positions() if header_key(header[i]) in _HEADERS]
    # Under another header, a cell must be the word alone: "long strangle" names a strategy.
    worded = [
        i
        for i in range(len(header))
        if any(_WORDS.get(as_text(x).lower()) == -1 for x in section.column(i))
    ]
    return next(iter(named + worded), None)


def _sign(cell: Cell) -> int:
    if is_missing(cell):
        return 0
    text = as_text(cell).lower()
    if not (sign := _LETTERS.get(text) or _WORDS.get(re.split(r"[\W_]", text)[0])):
        raise UnreadableCell(cell, "is not a side. Write buy or sell")
    return sign
