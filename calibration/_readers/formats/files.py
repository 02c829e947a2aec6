"""Tell a file's format by what it holds, whatever its extension, and unpack it."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from calibration._readers.cells.cells import Sheet, listing
from calibration._readers.formats.grid import (
    MAX_FILE_MB,
    MAX_UNPACKED_MB,
    SAVE_AGAIN,
    check_size,
    frame_sheet,
)
from calibration._readers.formats.json_records import json_sheet
from calibration._readers.formats.json_text import is_json
from calibration._readers.formats.parquet import parquet_frame
from calibration._readers.formats.text import decode, delimited_rows
from calibration._readers.formats.workbook import workbook_sheets
from calibration._readers.reading import Reading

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
_NOT_A_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.|(readme|licen[cs]e)[^/]*$|thumbs\.db$)|\.(md|pdf|html?)$", re.IGNORECASE
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def file_sheets(path: Path, reading: Reading) -> tuple[list[Sheet], str]:
    """The file's cells, and its name; in a zip archive, the table's own name comes first."""
    content, name = _content(path), path.name
    for _ in range(_MOST_LAYERS + 1):
        if content.startswith(_GZIP):
            content = _gunzip(content)
        elif not content.startswith(_ZIP):
            return [_sheet(content, reading)], name
        elif member := _only_table(content, reading):
            content, name = member[0], f"{member[1]} {name}"
        else:
            return workbook_sheets(content, reading), name
    raise ValueError("The file holds archives within archives. Unpack it, and pass the table.")


def _content(path: Path) -> bytes:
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


def _sheet(content: bytes, reading: Reading) -> Sheet:
    if content.startswith(_PARQUET):
        return frame_sheet(parquet_frame(content))
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, content):
            raise ValueError(f"The file is {description}, which is not read. {SAVE_AGAIN}")
    text = decode(content, reading)
    if _MARKUP.match(text):
        raise ValueError(f"The file is HTML or XML, which is not read. {SAVE_AGAIN}")
    if is_json(text):
        return json_sheet(text, reading)
    return Sheet(list(delimited_rows(text)))


def _gunzip(content: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            return _unpacked(file)
    except _DAMAGE as error:
        raise ValueError("The gzip file is damaged or cut short. Download it again.") from error


def _only_table(content: bytes, reading: Reading) -> tuple[bytes, str] | None:
    """The content and name of the table in a zip archive, or None if it is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_DAMAGE, NotImplementedError, UnicodeError) as error:
        raise ValueError(
            "The zip archive or xlsx workbook is damaged or cut short. Download it again."
        ) from error
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if any(name.startswith("xl/") for name in names):
        size = sum(member.file_size for member in archive.infolist())
        check_size(size / 10**6, MAX_UNPACKED_MB, "MB once unpacked")
        return None
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise ValueError(f"The file is an OpenDocument or Office file, but not xlsx. {SAVE_AGAIN}")
    tables = [name for name in names if not _NOT_A_TABLE.search(name.removeprefix("./"))]
    if len(tables) != 1:
        held = f"several files ({listing(tables)})" if tables else "no table"
        raise ValueError(f"The zip archive holds {held}. Unpack it, and pass one table.")
    if len(names) > 1:
        reading.note(f"Of the {len(names)} files in the zip archive, {tables[0]!r} was read.")
    try:
        with archive.open(tables[0]) as file:
            return _unpacked(file), PurePosixPath(tables[0]).name
    except (*_DAMAGE, RuntimeError) as error:
        raise ValueError(
            "The zip archive is damaged, has a password or is compressed in an unknown way. "
            "Unpack it, and pass the table."
        ) from error


def _unpacked(file: IO[bytes] | gzip.GzipFile) -> bytes:
    content = file.read(MAX_FILE_MB * 10**6 + 1)
    check_size(len(content) / 10**6, MAX_FILE_MB, "MB once unpacked")
    return content
