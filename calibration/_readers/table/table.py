"""The contracts of a source as one table of cells, with a column for each meaning."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells import numbers
from calibration._readers.cells.cells import Cell, Row, UnreadableCell, as_text, is_missing
from calibration._readers.reading import Reading
from calibration._readers.table.layout import Arrangement, Side
from calibration._readers.table.titles import Fact

T = TypeVar("T")


@dataclass
class Section:
    """A run of contract rows, with the header and the titles that apply to it.

    `source` counts several sources from one, and is zero for a single one.
    """

    sheet: str
    layout: Arrangement
    facts: dict[str, Fact]
    file: str
    source: int = 0
    rows: list[Row] = field(default_factory=list)

    def unused_positions(self) -> list[int]:
        used = {position for side in self.layout.sides for position in side.positions.values()}
        return [position for position in range(len(self.layout.header)) if position not in used]

    def column(self, position: int) -> list[Cell]:
        return [row.cells[position] for row in self.rows if position < len(row.cells)]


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
        sheet += f" of {self.section.file}" * bool(self.section.source)
        cell = as_text(self.cell(meaning))[:60]
        return ValueError(f"On {place}{sheet}: {cell!r} {problem}.")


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

    def by_source(self) -> Iterator[tuple["Table", slice]]:
        """Each as if it had been read alone, and where its contracts lie among them all."""
        start = 0
        for source, group in itertools.groupby(self.entries, lambda x: x.section.source):
            entries, sections = list(group), [x for x in self.sections if x.source == source]
            yield (
                Table(entries, sections, self.reading),
                slice(start, start := start + len(entries)),
            )

    def reject(self, faulty: Iterable[bool], meaning: str, problem: str) -> None:
        """Raise for the first faulty contract, if there is one."""
        for entry in itertools.compress(self.entries, faulty):
            raise entry.error(meaning, problem)

    def _read(self, meaning: str, reader: Callable[[Iterable[Cell]], Mapping[Cell, T]]) -> list[T]:
        cells = self.cells(meaning)
        try:
            values = reader(dict.fromkeys(cells))
        except UnreadableCell as fault:
            raise self.entries[cells.index(fault.cell)].error(meaning, *fault.args) from None
        return [values[cell] for cell in cells]
