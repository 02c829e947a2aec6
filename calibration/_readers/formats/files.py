"""Tell a file's format by what it holds, whatever its extension."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from calibration._readers.cells.cells import Sheet
from calibration._readers.formats import archives
from calibration._readers.formats.grid import MAX_FILE_MB, SAVE_AGAIN, check_size, frame_sheet
from calibration._readers.formats.json_records import json_sheet
from calibration._readers.formats.json_text import is_json
from calibration._readers.formats.parquet import parquet_frame
from calibration._readers.formats.text import decode, delimited_rows
from calibration._readers.formats.workbook import workbook_sheets
from calibration._readers.reading import Reading

Source = str | os.PathLike[str] | pd.DataFrame
FromJson = Callable[[str, Reading], Sheet]
_ZIP, _GZIP, _PARQUET = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b", b"PAR1"
_MOST_LAYERS = 3
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"%PDF": "a PDF",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
}
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|!--|\w+( [^<>]*)?>\s*<)", re.IGNORECASE)


def source_sheets(
    source: object, reading: Reading, from_json: FromJson = json_sheet
) -> list[Sheet]:
    if isinstance(source, pd.DataFrame):
        return [frame_sheet(source)]
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    content, name = file_content(path), path.name
    for _ in range(_MOST_LAYERS + 1):
        if content.startswith(_GZIP):
            content = archives.gunzipped(content)
        elif not content.startswith(_ZIP):
            return [_sheet(content, reading, from_json)._replace(file=name)]
        elif archives.is_workbook(archive := archives.open_zip(content)):
            sheets = workbook_sheets(archives.uncompressed(archive), reading)
            return [sheet._replace(file=name) for sheet in sheets]
        else:
            content, inner = archives.only_table(archive, reading)
            name = f"{inner} {name}"
    raise ValueError("The file holds archives within archives. Unpack it, and pass the table.")


def file_content(path: Path) -> bytes:
    """Unless it is too large."""
    try:
        with path.open("rb") as file:
            # A pipe reports no size, and is read to just past the limit.
            size = path.stat().st_size if path.is_file() else 0
            check_size(size / 10**6, MAX_FILE_MB, "MB")
            content = file.read(size or MAX_FILE_MB * 10**6 + 1)
    except FileNotFoundError:
        raise
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None
    check_size(len(content) / 10**6, MAX_FILE_MB, "MB")
    return content


def _sheet(content: bytes, reading: Reading, from_json: FromJson) -> Sheet:
    if content.startswith(_PARQUET):
        return frame_sheet(parquet_frame(content))
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, content):
            raise ValueError(f"The file is {description}, which is not read. {SAVE_AGAIN}")
    text = decode(content, reading)
    if _MARKUP.match(text):
        raise ValueError(f"The file is HTML or XML, which is not read. {SAVE_AGAIN}")
    if is_json(text):
        return from_json(text, reading)
    return Sheet(list(delimited_rows(text)))
