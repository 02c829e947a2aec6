"""Numbers as people write them: `$1,234.50`, `1.234,5`, `1 234,50 EUR`, `.07`."""

import math
import re
from collections.abc import Callable, Iterable

from calibration._readers.cells.cells import LONGEST_TEXT, Cell, UnreadableCell, fold, is_missing
from jaxheston._internal import named

CURRENCY = r"(?:(?:US|CA?|AU?|HK)?\$|[€£¥₹]|USD|EUR|GBP|CHF|CAD|AUD|JPY)"
# Barchart ends a settlement price with "s".
_DECORATION = re.compile(rf"{CURRENCY}|(?:days?|d|(?<=\d)(?-i:s))$|^'|^=?\"|\"$", re.IGNORECASE)
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_SPACING = " '\N{RIGHT SINGLE QUOTATION MARK}"
_GROUPING = {".": "," + _SPACING, ",": "." + _SPACING}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{grouping}]\d{{3}})+|\d*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, grouping in _GROUPING.items()
}
# Most cells look like this; three decimals could be a group of thousands, and take the long way.
_PLAIN = re.compile(r"\d{1,15}(\.(\d{1,2}|\d{4,20}))?")
_DECIMAL_FIX = "Name the decimal mark with " + named("decimal", value="'.' or ','")


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if isinstance(cell, float):
        return dict.fromkeys(".,", cell)
    if not isinstance(cell, str) or len(cell) > LONGEST_TEXT:
        return {}
    if _PLAIN.fullmatch(cell):
        return dict.fromkeys("." if "." in cell else ".,", float(cell))
    text = _DECORATION.sub("", fold(cell)).strip()
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2]).strip()
    return {
        mark: float(re.sub(f"[{_GROUPING[mark]}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def shown_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that allows only one."""
    return next((next(iter(found)) for found in map(readings, cells) if len(found) == 1), None)


def read_numbers(
    cells: Iterable[Cell], decimal: str | None, mark_elsewhere: Callable[[], str | None]
) -> dict[Cell, float]:
    """The value of each distinct cell of a column, and NaN for placeholders.

    Whether `1,234` exceeds a thousand is settled by `decimal`, then by the rest of the column,
    then by the rest of the source.
    """
    found = {cell: readings(cell) for cell in cells}
    mark = decimal or shown_mark(found)
    values = {}
    for cell, options in found.items():
        if not options and is_missing(cell):
            values[cell] = math.nan
        elif not options or not all(map(math.isfinite, options.values())):
            raise UnreadableCell(cell, "is not a number. Correct it, or empty the cell")
        elif mark and mark not in options:
            raise UnreadableCell(
                cell, f"is not a number with the decimal mark {mark!r}. {_DECIMAL_FIX}, or fix it"
            )
        elif mark or options["."] == options[","]:
            values[cell] = options[mark or "."]
        elif elsewhere := mark_elsewhere():
            values[cell] = options[elsewhere]
        else:
            raise UnreadableCell(
                cell, f"is ambiguous: {options['.']:g} or {options[',']:g}. {_DECIMAL_FIX}"
            )
    return values
