"""From a text file, a workbook or a DataFrame to rows of cells."""

import codecs
import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from calibration._readers.cells import Cell, Row, Sheet

MAX_FILE_MB = 50
MAX_UNPACKED_MB = 100
MAX_ROWS = 500_000
MAX_CELLS = 10_000_000

# In order of precedence: commas also stand inside numbers, and bars inside symbols.
_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 200

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_SAVE_AGAIN = "Save the table as CSV or xlsx, or pass it as a DataFrame."
_ENCODING_FIX = "Name the right one with --encoding (encoding=), such as cp1252 or utf-16."


def file_sheets(path: Path, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """Read a file by what it holds, whatever its extension."""
    try:
        with path.open("rb") as file:
            # A pipe reports no size, and is read to just past the limit.
            size = path.stat().st_size if path.is_file() else 0
            _check_size(size / 10**6, MAX_FILE_MB, "MB")
            content = file.read(size or MAX_FILE_MB * 10**6 + 1)
    except FileNotFoundError:
        raise
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None
    _check_size(len(content) / 10**6, MAX_FILE_MB, "MB")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(content)
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"The file is {description}. {_SAVE_AGAIN}")
    return [Sheet(list(_text_rows(_decode(content, encoding, notes))))]


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """The column names as line 0, then the rows from line 1."""
    _check_size(len(frame), MAX_ROWS, "rows")
    _check_size(frame.size, MAX_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    values = itertools.chain([names], frame.itertuples(index=False, name=None))
    return Sheet(list(_typed_rows(values, first_line=0)))


def _check_size(size: float, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"The source is too large: the limit is {limit:,} {unit}. "
            "Cut it down to one ticker on one date."
        )


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. {_ENCODING_FIX}") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"The file is not valid {encoding}. {_ENCODING_FIX}") from None
        # Code pages agree on digits and English headers, so a wrong one cannot alter a quote.
        text = content.decode("cp1252", errors="replace")
        notes.append(
            "The file is not UTF-8, so it was read as Windows-1252; "
            "--encoding (encoding=) names another encoding."
        )
    if "\0" in text:
        raise ValueError(f"The file is not text, or is in an unusual encoding. {_ENCODING_FIX}")
    # Marks also turn up mid-file, where downloads were joined; Ctrl-Z ends a DOS file.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    start = content[:1000]
    for offset, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    return None


def _text_rows(text: str) -> Iterator[Row]:
    _check_size(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    lines = io.StringIO(text, newline=None).readlines()
    delimiter, width = _delimiter(lines)
    _check_size(text.count(delimiter), MAX_CELLS, "cells")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for fields in reader:
            # A cell may hold a line break, but one that holds a whole row has swallowed it.
            if reader.line_num > line and any(f.count(delimiter) >= width - 1 > 0 for f in fields):
                raise csv.Error("a quotation mark is not closed")
            cells: list[Cell] = [field.strip() for field in fields]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Cannot split line {line} into cells: {error}. Check its quotation marks."
        ) from None


def _delimiter(lines: list[str]) -> tuple[str, int]:
    """The delimiter that splits the most lines into equally many cells, and that many.

    `csv.Sniffer` is led astray by title rows and by decimal commas.
    """
    sample = [line[:10_000] for line in itertools.islice(filter(str.strip, lines), _SAMPLE_LINES)]
    best, best_width, most_lines = ",", 1, 0
    for delimiter in _DELIMITERS:
        rows = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample
        )
        for width, count in Counter(len(row) for row in rows if len(row) > 1).most_common(1):
            if count > most_lines:
                best, best_width, most_lines = delimiter, width, count
    return best, best_width


def _workbook_sheets(content: bytes) -> list[Sheet]:
    sheets = []
    cells = 0
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        values = _workbook_values(content)
        for name, named_rows in itertools.groupby(values, key=lambda named: named[0]):
            rows = []
            for _, row in named_rows:
                rows.append(row)
                cells += len(row)
                _check_size(len(rows), MAX_ROWS, "rows")
                _check_size(cells, MAX_CELLS, "cells")
            sheets.append(Sheet(list(_typed_rows(rows, first_line=1)), name))
    return sheets


def _workbook_values(content: bytes) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Each row of each visible sheet, with the sheet's name."""
    import openpyxl  # Slow to import, and most files are text.

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked_mb = sum(member.file_size for member in archive.infolist()) / 10**6
        if unpacked_mb <= MAX_UNPACKED_MB:
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Exporters often declare the wrong ones.
                    yield from ((sheet.title, row) for row in sheet.values)
    except Exception as error:  # A damaged workbook fails in any of the zip, XML and cell layers.
        raise ValueError(
            f"The file is a zip archive but not a readable xlsx workbook. {_SAVE_AGAIN}"
        ) from error
    _check_size(unpacked_mb, MAX_UNPACKED_MB, "MB once unpacked")


def _typed_rows(rows: Iterable[Iterable[object]], first_line: int) -> Iterator[Row]:
    for line, values in enumerate(rows, first_line):
        cells = [_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(line, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, float | Real | Decimal):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.6f} days"
    return value if isinstance(value, datetime.date) else str(value)
