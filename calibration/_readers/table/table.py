"""Gather the contracts of a source into one table of cells, with a column for each meaning."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import (
    Cell,
    Row,
    Sheet,
    UnreadableCell,
    as_text,
    is_missing,
    listing,
)
from calibration._readers.reading import Reading
from calibration._readers.table.headers import DURATION_MEANINGS, QUOTE_MEANINGS
from calibration._readers.table.layout import (
    SAMPLE_ROWS,
    Arrangement,
    Side,
    find_layout,
    no_header_error,
)
from calibration._readers.table.titles import Fact, read_titles

_MOST_TITLE_ROWS = 200
_ZEROS = (0.0, "0", "0.0", "0.00")
T = TypeVar("T")


@dataclass
class Section:
    """A run of contract rows, with the header and the titles that apply to it."""

    sheet: str
    layout: Arrangement
    facts: dict[str, Fact]
    rows: list[Row] = field(default_factory=list)


class Entry(NamedTuple):
    """One contract: a row, or half of a row that has a call and a put."""

    section: Section
    side: Side
    row: Row

    def cell(self, meaning: str) -> Cell:
        position = self.side.positions.get(meaning)
        if position is None:
            fact = self.section.facts.get(meaning)
            return fact.cell if fact else ""
        return self.row.cells[position] if position < len(self.row.cells) else ""

    def header(self, meaning: str) -> str:
        position = self.side.positions.get(meaning)
        return "" if position is None else as_text(self.section.layout.header[position])

    def error(self, meaning: str, problem: str) -> ValueError:
        """An error that names the line, the column and the value."""
        if meaning not in self.side.positions and meaning in self.section.facts:
            place = f"line {self.section.facts[meaning].line}"
        else:
            place = f"line {self.row.line}, column {self.header(meaning) or meaning!r}"
        sheet = f" of sheet {self.section.sheet!r}" if self.section.sheet else ""
        return ValueError(f"On {place}{sheet}: {as_text(self.cell(meaning))[:60]!r} {problem}.")


@dataclass(frozen=True)
class Table:
    entries: list[Entry]
    sections: list[Section]
    reading: Reading

    def note(self, text: str) -> None:
        self.reading.note(text)

    def has_column(self, *meanings: str) -> bool:
        return any(section.layout.has(*meanings) for section in self.sections)

    def has_values(self, meaning: str) -> bool:
        return not all(map(is_missing, set(self.cells(meaning))))

    def cells(self, meaning: str) -> list[Cell]:
        if not any(s.layout.has(meaning) or meaning in s.facts for s in self.sections):
            return [""] * len(self.entries)
        return [entry.cell(meaning) for entry in self.entries]

    def read(self, meaning: str, reader: Callable[[Cell], T]) -> list[T]:
        """Apply `reader` to a column, once for each distinct cell."""
        return self._read(meaning, lambda cells: {cell: reader(cell) for cell in cells})

    def numbers(self, meaning: str, ignoring: re.Pattern[str] | None = None) -> NDArray[np.float64]:
        # A title keeps its own spelling when a spreadsheet rewrites the numbers of the table.
        in_title = not self.has_column(meaning)
        decimal = None if in_title else self.reading.decimal
        elsewhere = cache(lambda: self.reading.decimal or numbers.shown_mark(self.all_cells()))

        def read(cells: Iterable[Cell]) -> dict[Cell, float]:
            bare = {c: ignoring.sub("", c) if ignoring and isinstance(c, str) else c for c in cells}
            try:
                values = numbers.read_numbers(bare.values(), decimal, elsewhere)
            except UnreadableCell as fault:
                fault.cell = next(cell for cell in bare if bare[cell] == fault.cell)
                raise
            return {cell: values[text] for cell, text in bare.items()}

        return np.array(self._read(meaning, read))

    def all_cells(self) -> Iterator[Cell]:
        """Every cell of every contract row, needed or not, as evidence of the file's habits."""
        return (cell for section in self.sections for row in section.rows for cell in row.cells)

    def where(self, keep: Iterable[bool]) -> "Table":
        return Table(list(itertools.compress(self.entries, keep)), self.sections, self.reading)

    def reject(self, faulty: Iterable[bool], meaning: str, problem: str) -> None:
        """Raise for the first faulty contract, if there is one."""
        for entry in itertools.compress(self.entries, faulty):
            raise entry.error(meaning, problem)

    def _read(self, meaning: str, reader: Callable[[Iterable[Cell]], Mapping[Cell, T]]) -> list[T]:
        cells = self.cells(meaning)
        try:
            values = reader(dict.fromkeys(cells))
        except UnreadableCell as fault:
            raise self.entries[cells.index(fault.cell)].error(meaning, str(fault)) from None
        return [values[cell] for cell in cells]


def find_table(sheets: list[Sheet], reading: Reading) -> Table:
    """The contracts on every sheet that has a header."""
    found = [_sections(sheet, reading) for sheet in sheets]
    if all(sections is None for sections in found):
        rows = [row for sheet in sheets for row in sheet.rows[:_MOST_TITLE_ROWS]]
        raise no_header_error(rows, reading.columns)
    sections = [section for of_sheet in found for section in of_sheet or []]
    entries = [
        entry
        for section in sections
        for row in section.rows
        for side in section.layout.sides
        if not _is_vacant(entry := Entry(section, side, row))
    ]
    if not entries:
        raise ValueError("The source has a header but no quotes. It needs a row for each option.")
    if len(sheets) > 1:
        names = list(dict.fromkeys(repr(section.sheet) for section in sections))
        reading.note(f"Of {len(sheets)} sheets, quotes were found on {listing(names)}.")
    return Table(entries, sections, reading)


def _sections(sheet: Sheet, reading: Reading) -> list[Section] | None:
    """Walk down a sheet, telling headers, contracts and titles apart. None if it has no header."""
    sections: list[Section] = []
    layout: Arrangement | None = None
    # A sheet's name may say "Puts" or an expiry, like any title.
    named = read_titles([Row(0, [sheet.name])], bare_date_is_expiry=True)
    facts = {meaning: fact for meaning, fact in named.items() if meaning.startswith("section")}
    titles: list[Row] = []
    passed_over: list[Row] = []
    starts_section = True

    @cache
    def is_empty(names: tuple[Cell, ...], position: int, or_zero: bool) -> bool:
        # Only beneath the header's first appearance, so that the sheet is searched once for each.
        return _is_empty(sheet.rows, index + 1, position, or_zero)

    for index, row in enumerate(sheet.rows):
        if layout and layout.is_contract(row):
            if starts_section:
                facts = facts | read_titles(titles, bare_date_is_expiry=True)
                sections.append(Section(sheet.name, layout, facts))
                passed_over += titles
                titles, starts_section = [], False
            _check_width(row, layout)
            if sheet.serial_offset:
                row = _with_usual_serials(row, layout, sheet.serial_offset)
            sections[-1].rows.append(row)
            continue
        starts_section = True
        if layout and row.cells == layout.header:
            found: Arrangement | None = layout
        else:
            below = sheet.rows[index + 1 : index + 1 + SAMPLE_ROWS]
            above = titles[-1] if titles else None
            found = find_layout(
                row, above, below, reading.columns, partial(is_empty, tuple(row.cells))
            )
        if found:
            needs_expiry = not found.has("expiry", "symbol", *DURATION_MEANINGS)
            facts = facts | read_titles(titles, bare_date_is_expiry=needs_expiry or bool(layout))
            passed_over += titles if layout else []
            layout, titles = found, []
        elif layout or index < _MOST_TITLE_ROWS:
            titles.append(row)
        else:
            break
    if layout is None:
        return None

    footer = read_titles(titles, bare_date_is_expiry=False)
    for meaning in footer.keys() & {"date", "unlabelled_date", "spot"}:
        for section in sections:
            section.facts.setdefault(meaning, footer[meaning])
    headings = {fact.line for section in sections for fact in section.facts.values()}
    lines = [row.line for row in passed_over if row.line not in headings]
    if lines := lines + [row.line for row in titles]:
        reading.note(f"Passed over lines that hold no contract: {listing(list(map(str, lines)))}.")
    return sections


def _is_empty(rows: list[Row], start: int, position: int, or_zero: bool) -> bool:
    """Whether a column is blank from `start` on, but for titles, footers and repeated headers."""
    return not any(
        position < len(cells)
        and not is_missing(cells[position])
        and not (or_zero and cells[position] in _ZEROS)
        and any(map(numbers.is_number, cells))
        for _, cells in itertools.islice(rows, start, None)
    )


def _with_usual_serials(row: Row, layout: Arrangement, offset: int) -> Row:
    cells = list(row.cells)
    dated = ("date", "expiry", "updated", "traded")
    for position in {side.positions.get(meaning) for side in layout.sides for meaning in dated}:
        if position is not None and position < len(cells):
            serial = numbers.readings(cells[position]).get(".", 0)
            if dates.is_serial(serial + offset):
                cells[position] = serial + offset
    return Row(row.line, cells)


def _check_width(row: Row, layout: Arrangement) -> None:
    extra = [cell for cell in row.cells[len(layout.header) :] if cell != ""]
    if any(map(numbers.is_number, extra)):
        raise ValueError(
            f"On line {row.line}: {as_text(extra[0])[:60]!r} stands beyond the header's "
            f"{len(layout.header)} columns. Put numbers that contain the separator in quotation "
            "marks, or give the column a header."
        )


def _is_vacant(entry: Entry) -> bool:
    """Whether this half of a row is blank because only the other kind is listed at its strike."""
    return (
        len(entry.section.layout.sides) > 1
        and "symbol" in entry.side.positions
        and all(is_missing(entry.cell(meaning)) for meaning in ("symbol", *QUOTE_MEANINGS))
    )
