"""From the bytes of a text file to its characters, and from delimited text to rows."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from calibration._readers.cells.cells import Cell, Row
from calibration._readers.formats.grid import MAX_CELLS, MAX_ROWS, SAVE_AGAIN, check_size
from calibration._readers.reading import Reading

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
_ENCODING_FIX = "Name the right one with --encoding (encoding=), such as cp1252 or utf-16."
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def decode(content: bytes, reading: Reading) -> str:
    encoding = reading.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. {_ENCODING_FIX}") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"The file is not valid {encoding}. {_ENCODING_FIX}") from None
        # Code pages agree on digits and English headers, so a wrong one cannot alter a quote.
        text = content.decode("cp1252", errors="replace")
        reading.note(
            "The file is not UTF-8, so it was read as Windows-1252; "
            "--encoding (encoding=) names another encoding."
        )
    start = text[:2000]
    if "\0" in text or len(_CONTROL.findall(start)) > len(start) / 50:
        raise ValueError(
            f"The file is not text, but in an unknown binary format. {SAVE_AGAIN} "
            f"Or its encoding is unusual. {_ENCODING_FIX}"
        )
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


def delimited_rows(text: str) -> Iterator[Row]:
    check_size(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    lines = io.StringIO(text, newline=None).readlines()
    delimiter, width = _delimiter(lines)
    check_size(text.count(delimiter), MAX_CELLS, "cells")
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
