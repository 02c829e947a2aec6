"""Finds the contracts among the rows of a source's sheets."""

import itertools
from collections.abc import Callable
from functools import cache, partial

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, Row, Sheet, as_text, is_missing, listing
from calibration._readers.reading import Reading
from calibration._readers.table.headers import DURATION_MEANINGS, QUOTE_MEANINGS
from calibration._readers.table.layout import SAMPLE_ROWS, Arrangement, find_layout, no_header_error
from calibration._readers.table.table import Entry, Section, Table
from calibration._readers.table.titles import read_titles
from jaxheston._internal import named

_MOST_TITLE_ROWS = 200
_ZEROS = (0.0, "0", "0.0", "0.00")


def find_table(sources: list[list[Sheet]], reading: Reading) -> Table:
    """The contracts of all the sources, each of which must hold some."""
    reading.has_several_sources = len(sources) > 1
    sections: list[Section] = []
    entries: list[Entry] = []
    for number, sheets in enumerate(sources, 1):
        try:
            own = _of_source(chosen_sheets(sheets, reading.sheet), reading)
        except ValueError as error:
            if len(sources) == 1:
                raise
            raise ValueError(
                f"Source {number}, {sheets[0].file if sheets else 'empty'}: {error}"
            ) from None
        for section in own.sections:
            section.source = number * (len(sources) > 1)
        sections, entries = sections + own.sections, entries + own.entries
    return Table(entries, sections, reading)


def chosen_sheets(sheets: list[Sheet], wanted: str | int | None) -> list[Sheet]:
    if wanted is None:
        return sheets
    names = [sheet.name for sheet in sheets if sheet.name]
    if not names:
        raise ValueError(f"{named('sheet')} is for a workbook, and the source is none.")
    if chosen := [sheet for sheet in sheets if sheet.name.casefold() == str(wanted).casefold()]:
        return chosen
    if str(wanted).isdecimal() and int(wanted) < len(sheets):
        return [sheets[int(wanted)]]
    raise ValueError(
        f"{named('sheet')} is {wanted!r}, but the sheets are {listing(list(map(repr, names)))}."
    )


def _of_source(sheets: list[Sheet], reading: Reading) -> Table:
    found = [_sections(sheet, reading) for sheet in sheets]
    if all(sections is None for sections in found):
        rows = [row for sheet in sheets for row in sheet.rows[:_MOST_TITLE_ROWS]]
        raise no_header_error(rows, reading.columns)
    with_rows = [sections for sections in found if sections]
    # Beside sheets of whole quotes, one with no bid, ask or symbol is a summary of them.
    whole = [of_sheet for of_sheet in with_rows if any(map(_is_whole, of_sheet))]
    sections = [section for of_sheet in whole or with_rows for section in of_sheet]
    entries = [
        entry
        for section in sections
        for row in section.rows
        for side in section.layout.sides
        if not _is_vacant(entry := Entry(section, side, row))
    ]
    if not entries:
        raise ValueError("The source has a header but no quotes. It needs a row for each option.")
    if sum(bool(sheet.rows) for sheet in sheets) > 1:
        names = list(dict.fromkeys(repr(section.sheet) for section in sections))
        reading.note(
            f"Of {len(sheets)} sheets, quotes were found on {listing(names)}; "
            f"{named('sheet')} reads one alone."
        )
    return Table(entries, sections, reading)


def _is_whole(section: Section) -> bool:
    return section.layout.has("bid", "ask", "symbol")


def _sections(sheet: Sheet, reading: Reading) -> list[Section] | None:
    """Walk down a sheet, telling headers, contracts and titles apart. None if it has no header."""
    sections: list[Section] = []
    layout: Arrangement | None = None
    # A sheet's name may say "Puts" or an expiry, like any title.
    titled = read_titles([Row(0, [sheet.name])], bare_date_is_expiry=True)
    facts = {meaning: fact for meaning, fact in titled.items() if meaning.startswith("section")}
    titles: list[Row] = []
    passed_over: list[Row] = []
    starts_section = True

    @cache
    def is_empty_under(names: tuple[Cell, ...]) -> Callable[[int, bool], bool]:
        # Only beneath the header's first appearance, so that the sheet is searched once for each.
        return cache(partial(_is_empty, sheet.rows, index + 1))

    for index, row in enumerate(sheet.rows):
        if layout and layout.is_contract(row):
            if starts_section:
                facts = facts | read_titles(titles, bare_date_is_expiry=True)
                sections.append(Section(sheet.name, layout, facts, sheet.file))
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
                row, above, below, reading.columns, is_empty_under(tuple(row.cells))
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
    rest = [row for row in passed_over if row.line not in headings] + titles
    if lines := [row.line for row in rest]:
        place = f"line{'s' * (len(lines) > 1)} {listing(list(map(str, lines)))}"
        of_file = f" of {sheet.file}" * reading.has_several_sources
        reading.note(f"Passed over {place}{of_file}, with no contract.")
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
