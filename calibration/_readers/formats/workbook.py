"""From an xlsx workbook to rows of cells."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from calibration._readers.cells.cells import Sheet, listing
from calibration._readers.formats.grid import (
    MAX_CELLS,
    MAX_ROWS,
    SAVE_AGAIN,
    check_size,
    typed_rows,
)
from calibration._readers.reading import Reading
from jaxheston._internal import Code

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_DAYS_FROM_1900_TO_1904 = 1462


def workbook_sheets(content: bytes, reading: Reading) -> list[Sheet]:
    """Every visible sheet."""
    sheets = []
    cells = 0
    unstored: list[str] = []
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        values = _values(content, unstored)
        for (name, offset), of_sheet in itertools.groupby(values, key=lambda row: row[0]):
            rows = []
            for _, row in of_sheet:
                rows.append(row)
                cells += len(row)
                check_size(len(rows), MAX_ROWS, "rows")
                check_size(cells, MAX_CELLS, "cells")
            sheets.append(Sheet(list(typed_rows(rows, first_line=1)), name, offset))
    if unstored:
        reading.note(
            f"Formulas with no stored value were read as empty: {listing(unstored)}. "
            "Open the workbook in a spreadsheet and save it, to store them.",
            Code.UNSTORED_FORMULAS,
        )
    return sheets


def _values(content: bytes, unstored: list[str]) -> Iterator[tuple[tuple[str, int], list[object]]]:
    """Each row, with its sheet's name and serial offset. Adds bare formulas to `unstored`."""
    try:
        # openpyxl gives a formula or its value, never both, so formulas take a second pass.
        formulas = _rows(content, stored_values=False) if _has_formulas(content) else None
        for sheet, row in _rows(content, stored_values=True):
            if formulas:
                unstored += (
                    f"{sheet.title}!{written.coordinate}"
                    for cell, written in zip(row, next(formulas)[1], strict=True)
                    # A formula that gave "" is marked as text.
                    if written.data_type == "f" and cell.value is None and cell.data_type == "n"
                )
            offset = _DAYS_FROM_1900_TO_1904 if sheet.parent.epoch.year == 1904 else 0
            yield (sheet.title, offset), [cell.value for cell in row]
    except Exception as error:  # A damaged workbook fails in any of the zip, XML and cell layers.
        raise ValueError(
            f"The file is a zip archive but not a readable xlsx workbook. {SAVE_AGAIN}"
        ) from error


def _rows(content: bytes, stored_values: bool) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    import openpyxl  # Slow to import, and most files are text.

    workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values)
    for sheet in workbook.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Exporters often declare the wrong ones.
            # An empty sheet keeps its place, as it does for pandas.
            yield from ((sheet, row) for row in itertools.chain(sheet.iter_rows(), [()]))


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        return any(_FORMULA.search(archive.read(name)) for name in parts)
