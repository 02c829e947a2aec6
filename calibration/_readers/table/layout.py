"""Recognise a header row, and work out where each contract's cells stand beneath it."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, Row, as_text, is_missing, listing
from calibration._readers.cells.symbols import read_kind, read_symbol
from calibration._readers.table.headers import (
    DURATION_MEANINGS,
    QUOTE_MEANINGS,
    Heading,
    by_name,
    header_key,
    identify,
)
from jaxheston._internal import named

SAMPLE_ROWS = 12
_QUOTED = (*QUOTE_MEANINGS, "volatility")
_NEVER_ZERO = ("price", "last", "spot")
_ALSO_IN_TITLES = ("date", "spot", "expiry", *DURATION_MEANINGS)
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|average|mean|count)\b", re.IGNORECASE)
_KIND_WORD = re.compile(r"\b(call|put)s?\b", re.IGNORECASE)


class Side(NamedTuple):
    """The position of each meaning for one contract of a row, and its kind if the header says."""

    positions: dict[str, int]
    kind: str | None = None


@dataclass(frozen=True)
class Arrangement:
    header: list[Cell]
    sides: list[Side]

    def has(self, *meanings: str) -> bool:
        return any(meaning in side.positions for side in self.sides for meaning in meanings)

    def is_contract(self, row: Row) -> bool:
        """Whether a row is meant as a contract, however damaged, and not as a title or footer."""
        filled = (cell for cell in row.cells if not is_missing(cell))
        first, *others = list(itertools.islice(filled, 3)) or [""]
        if not others:
            # A lone cell may be a whole row that was written with another separator.
            pieces = re.split(r"[;,\t|]", as_text(first), maxsplit=20)
            return read_symbol(first) is not None or sum(map(numbers.is_number, pieces)) > 2
        if isinstance(first, str) and first[0].isalpha():
            if _SUMMARY.match(first):
                # SUM is also a ticker, but a row of totals has no kind, expiry or symbol.
                marks = self._cells(row, "kind", "expiry", "symbol")
                return any(read_kind(c) or dates.readings(c) or read_symbol(c) for c in marks)
            is_label = not (read_kind(first) or read_symbol(first) or dates.readings(first))
            is_pair = len(row.cells) - row.cells.count("") == 2 < len(self.header)
            if is_label and is_pair:  # Such as "Rows, 521".
                return False
        amounts = self._cells(row, "strike", *QUOTE_MEANINGS, *DURATION_MEANINGS)
        return (
            any(map(numbers.is_number, amounts))
            or any(map(read_symbol, self._cells(row, "symbol")))
            or (
                any(map(dates.readings, self._cells(row, "expiry")))
                and any(self._cells(row, "strike"))
                and not any(":" in as_text(cell) for cell in others)
            )
        )

    def _cells(self, row: Row, *meanings: str) -> list[Cell]:
        positions = (side.positions.get(meaning) for side in self.sides for meaning in meanings)
        return [row.cells[p] for p in positions if p is not None and p < len(row.cells)]


def header_score(row: Row, columns: Mapping[str, str]) -> int:
    """How many of a row's cells are known headers."""
    wanted = {header_key(header) for header in columns.values() if header}
    return sum(
        by_name(cell) is not None or header_key(cell) in wanted or read_kind(cell) is not None
        for cell in row.cells
        if cell != ""
    )


def find_layout(
    row: Row,
    above: Row | None,
    below: list[Row],
    columns: Mapping[str, str],
    is_empty: Callable[[int, bool], bool],
) -> Arrangement | None:
    """The layout that `row` heads, if it names a price and either a strike or option symbols.

    `is_empty` says whether the column at a position holds nothing, or nothing but zeros.
    """
    if not header_score(row, columns):
        return None
    # The sample ends at the next header, so that a small table about the underlying does not
    # borrow the symbols of the chain beneath it.
    sample = list(itertools.takewhile(lambda r: _has_number(r) or header_score(r, {}) < 3, below))
    sample = [r for r in sample if _has_number(r) or any(map(read_symbol, r.cells))]
    header = _join_upper_row(row, above)
    found = {}
    for position, name in enumerate(header):
        cells = [r.cells[position] for r in sample if position < len(r.cells)]
        if column := identify(name, cells, columns):
            found[position] = column
    meanings = {column.meaning for column in found.values()}
    if meanings.isdisjoint(_QUOTED) or meanings.isdisjoint({"strike", "symbol"}):
        return None
    if sum(map(numbers.is_number, row.cells)) >= len(found):  # Pairs of label and value.
        return None
    _check_named_columns(header, row.line, columns)
    if "biddate" in (keys := list(map(header_key, header))) and "tradedate" in keys:
        # Beside the time of the bid, Tradier's "trade_date" is that of the last trade.
        position = keys.index("tradedate")
        if position in found and not found[position].is_named_by_user:
            found[position] = Heading("traded")
    found = _without_empty_columns(header, found, is_empty)
    return Arrangement(header, _sides(header, row.line, above, found))


def no_header_error(rows: list[Row], columns: Mapping[str, str]) -> ValueError:
    """Explain what the likeliest header lacks."""
    if not rows:
        return ValueError("The source is empty. It needs a header and a row for each option.")
    best = max(rows, key=lambda row: (header_score(row, columns), not _has_number(row)))
    _check_named_columns(best.cells, best.line, columns)
    found = {column.meaning for cell in best.cells if (column := identify(cell, [], columns))}
    lacking = []
    if found.isdisjoint({"strike", "symbol"}):
        lacking.append("no strike column (or option symbols)")
    if found.isdisjoint(_QUOTED):
        lacking.append("no bid and ask or price column")
    return ValueError(
        f"Found {' and '.join(lacking) or 'no table of quotes'}. The likeliest header"
        f"{_at(best.line)} has {_names(best.cells)}. Add the column, or name it with "
        + named("columns", "MEANING=HEADER", "{'strike': 'K'}")
        + "."
    )


def _without_empty_columns(
    header: list[Cell], found: dict[int, Heading], is_empty: Callable[[int, bool], bool]
) -> dict[int, Heading]:
    """Leave out the empty columns that would hide another column, or a title."""
    empty = {
        position
        for position, column in found.items()
        if not column.is_named_by_user and is_empty(position, column.meaning in _NEVER_ZERO)
    }
    one_side = [column.meaning for column in found.values()].count("kind") == 1

    rivals: dict[tuple[str, str | None], set[str]] = {}
    for position in found.keys() - empty:
        rivals.setdefault(found[position][:2], set()).add(header_key(header[position]))

    def hides(position: int) -> bool:
        names = rivals.get(found[position][:2], set())
        # The same header twice is a call's and a put's, of which one may well be unquoted.
        same = not one_side and header_key(header[position]) in names
        return found[position].meaning in _ALSO_IN_TITLES or len(names) > same

    return {p: column for p, column in found.items() if not (p in empty and hides(p))}


def _sides(
    header: list[Cell], line: int, above: Row | None, found: dict[int, Heading]
) -> list[Side]:
    shared = _best_positions(found, None)
    single = {meaning: positions[0] for meaning, positions in shared.items()}
    priced = any(column.meaning in QUOTE_MEANINGS for column in found.values())
    quoted = QUOTE_MEANINGS if priced else ("volatility",)
    kinds = dict.fromkeys(c.side for c in found.values() if c.side and c.meaning in quoted)
    if kinds and not {"bid", "ask"} <= shared.keys():
        # A shared symbol, kind or price could describe only one of two sides.
        own = ("symbol", "kind", *_QUOTED) if len(kinds) > 1 else ()
        common = {meaning: p for meaning, p in single.items() if meaning not in own}
        return [
            Side(common | {m: p[0] for m, p in _best_positions(found, kind).items()}, kind)
            for kind in kinds
        ]

    quotes = next((shared[meaning] for meaning in quoted if meaning in shared), [])
    repeats = [p for p in quotes if header_key(header[p]) == header_key(header[quotes[0]])]
    if len(repeats) < 2:
        return [Side(single)]
    if len(repeats) > 2 or len(shared.get("kind", [])) == 1:
        raise ValueError(
            f"The header{_at(line)} has {len(repeats)} columns called {header[quotes[0]]!r}. "
            "Rename or remove those that are not the option's."
        )
    right = {meaning: positions[len(positions) // 2] for meaning, positions in shared.items()}
    if len(shared.get("symbol", [])) == 1:
        on_left = single["symbol"] < single.get("strike", repeats[1])
        del (right if on_left else single)["symbol"]
    first, second = (
        _kinds_in_order(header) or _kinds_in_order(above.cells if above else []) or (None, None)
    )
    return [Side(single, first), Side(right, second)]


def _best_positions(found: dict[int, Heading], side: str | None) -> dict[str, list[int]]:
    """For each meaning, the columns that tie for its best rank, from left to right."""
    positions: dict[str, list[int]] = {}
    for position, column in sorted(found.items(), key=lambda item: item[1].rank):
        if column.side == side:
            tied = positions.setdefault(column.meaning, [])
            if not tied or found[tied[0]].rank == column.rank:
                tied.append(position)
    return positions


def _kinds_in_order(cells: list[Cell]) -> tuple[str, ...]:
    """Both kinds from left to right, if separate cells label them."""
    words = (_KIND_WORD.findall(as_text(cell).lower()) for cell in cells)
    kinds = tuple(dict.fromkeys(found[0] for found in words if len(found) == 1))
    return kinds if len(kinds) == 2 else ()


def _join_upper_row(row: Row, above: Row | None) -> list[Cell]:
    """Complete a header from the row above: merged cells, or names broken over two lines."""
    header = list(row.cells)
    if above is None or above.line != row.line - 1:
        return header
    labels = [as_text(cell) for cell in above.cells if cell != ""]
    if len(labels) < 2 or re.search(r"[\d:]", "".join(labels)):  # A title, then.
        return header
    header += [""] * (len(above.cells) - len(header))
    for position, upper in enumerate(above.cells):
        joined = f"{as_text(upper)} {as_text(header[position])}".strip()
        if not read_kind(upper) and by_name(joined):
            header[position] = joined
    return header


def _check_named_columns(header: list[Cell], line: int, columns: Mapping[str, str]) -> None:
    keys = set(map(header_key, header))
    for meaning, name in columns.items():
        if name and header_key(name) not in keys:
            raise ValueError(
                f"{named('columns', meaning + '=' + name)} names no column. "
                f"The header{_at(line)} has {_names(header)}."
            )


def _has_number(row: Row) -> bool:
    return any(map(numbers.is_number, row.cells))


def _at(line: int) -> str:
    return f" on line {line}" if line else ""  # A DataFrame's header is on no line.


def _names(cells: list[Cell]) -> str:
    return listing([repr(as_text(cell)[:40]) for cell in cells if cell != ""], most=30)
