"""Unpacks gzip and zip, and never takes more memory than the limits allow."""

import bz2
import copy
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from calibration._readers.cells.cells import listing
from calibration._readers.formats.grid import MAX_FILE_MB, MAX_UNPACKED_MB, SAVE_AGAIN, check_size
from calibration._readers.reading import Reading

_NOT_A_TABLE = re.compile(
    r"(^|/)(__MACOSX/|\.|(readme|licen[cs]e)[^/]*$|thumbs\.db$)|\.(md|pdf|html?)$", re.IGNORECASE
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def gunzipped(content: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(content)) as file:
            content = file.read(MAX_FILE_MB * 10**6 + 1)
    except _DAMAGE as error:
        raise ValueError("The gzip file is damaged or cut short. Download it again.") from error
    check_size(len(content) / 10**6, MAX_FILE_MB, "MB once unpacked")
    return content


def open_zip(content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except (*_DAMAGE, NotImplementedError, UnicodeError) as error:
        raise ValueError(
            "The zip archive or xlsx workbook is damaged or cut short. Download it again."
        ) from error


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") and not name.endswith("/") for name in archive.namelist())


def uncompressed(workbook: zipfile.ZipFile) -> bytes:
    """The same archive with its parts stored plainly, so that openpyxl has nothing to inflate."""
    size = sum(member.file_size for member in workbook.infolist())
    check_size(size / 10**6, MAX_UNPACKED_MB, "MB once unpacked")
    with zipfile.ZipFile(content := io.BytesIO(), "w") as plain:
        for name in dict.fromkeys(workbook.namelist()):
            plain.writestr(name, _unpacked(workbook, workbook.getinfo(name)))
    return content.getvalue()


def only_table(archive: zipfile.ZipFile, reading: Reading) -> tuple[bytes, str]:
    """Its content and its name."""
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise ValueError(f"The file is an OpenDocument or Office file, but not xlsx. {SAVE_AGAIN}")
    tables = [name for name in names if not _NOT_A_TABLE.search(name.removeprefix("./"))]
    if len(tables) != 1:
        held = f"several files ({listing(tables)})" if tables else "no table"
        raise ValueError(f"The zip archive holds {held}. Unpack it, and pass one table.")
    if len(names) > 1:
        reading.note(f"Of the {len(names)} files in the zip archive, {tables[0]!r} was read.")
    member = archive.getinfo(tables[0])
    check_size(member.file_size / 10**6, MAX_FILE_MB, "MB once unpacked")
    return _unpacked(archive, member), PurePosixPath(member.filename).name


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than its declared size. `zipfile` itself sets no limit on bzip2 and LZMA."""
    size, method = member.file_size, member.compress_type
    try:
        if method not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            with archive.open(member) as file:
                return file.read(size + 1)
        raw = copy.copy(member)
        raw.compress_type, raw.file_size = zipfile.ZIP_STORED, member.compress_size
        del raw.CRC
        packed = archive.read(raw)
        if method == zipfile.ZIP_BZIP2:
            content = bz2.BZ2Decompressor().decompress(packed, size)
        else:
            # Its five bytes of settings follow a header of four. The old .lzma form adds a size.
            decoder = lzma.LZMADecompressor(lzma.FORMAT_ALONE, memlimit=2**28)
            content = decoder.decompress(packed[4:9] + 8 * b"\xff" + packed[9:], size)
        if zlib.crc32(content) != member.CRC:
            raise zipfile.BadZipFile(member.filename)
        return content
    except (*_DAMAGE, RuntimeError) as error:
        raise ValueError(
            "The zip archive is damaged, has a password or is compressed in an unknown way. "
            "Unpack it, and pass the table."
        ) from error
