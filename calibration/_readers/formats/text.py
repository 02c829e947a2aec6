"""From the bytes of a text file to its characters, and from delimited text to rows."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterator

from charset_normalizer import from_bytes

from calibration._readers.cells.cells import Cell, Row
from calibration._readers.formats.grid import MAX_CELLS, MAX_ROWS, SAVE_AGAIN, check_size
from calibration._readers.reading import Reading
from jaxheston._internal import named

# In order of precedence: commas also stand inside numbers, and bars inside symbols.
_DELIMITERS = "\t;,|"
_SAMPLE_LINES = 200

_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# Given every code page, it would often take Western accents for Central European ones.
_CODE_PAGES = {"cp1252": "Windows-1252", "cp1251": "Windows-1251", "latin_1": "Latin-1"}
_CODE_PAGES |= {"cp932": "Shift JIS", "gb18030": "GB 18030"}
_ENCODING_FIX = f"Name the right one with {named('encoding')}, such as cp1252 or utf-16."


def decode(content: bytes, reading: Reading) -> str:
    text = _as_named(content, reading.encoding) if reading.encoding else _as_found(content, reading)
    if text is None or "\0" in text:
        raise ValueError(
            f"The file is not text, but in an unknown binary format. {SAVE_AGAIN} "
            f"Or its encoding is unusual. {_ENCODING_FIX}"
        )
    # Marks also turn up mid-file, where downloads were joined; Ctrl-Z ends a DOS file.
    return text.replace("\ufeff", "").rstrip("\x1a")


def _as_found(content: bytes, reading: Reading) -> str | None:
    # Tables are far from prose, so only what is no text at all is refused.
    matches = from_bytes(content, cp_isolation=[*_UNICODE, *_CODE_PAGES], threshold=1.0)
    # In a short file a code page can score above UTF-8, which is never valid by chance.
    is_utf_8 = any(x.encoding == "utf_8" for x in matches)
    found = next((x for x in matches if not (is_utf_8 and x.encoding in _CODE_PAGES)), None)
    if found is not None and found.encoding in _CODE_PAGES:
        # Code pages agree on digits and English headers, so a wrong one cannot alter a quote.
        reading.note(
            f"The file is not UTF-8, so it was read as {_CODE_PAGES[found.encoding]}; "
            f"{named('encoding')} names another encoding."
        )
    return None if found is None else str(found)


def _as_named(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. {_ENCODING_FIX}") from None
    except UnicodeError:
        raise ValueError(f"The file is not valid {encoding}. {_ENCODING_FIX}") from None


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
