"""Rows of cells from typed values, and the limits on the size of any source."""

import datetime
import itertools
from collections.abc import Iterable, Iterator
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from calibration._readers.cells.cells import Cell, Row, Sheet

MAX_FILE_MB = 50
MAX_UNPACKED_MB = 100
MAX_ROWS = 500_000
MAX_CELLS = 10_000_000

SAVE_AGAIN = "Save the table as CSV or xlsx, or pass it as a DataFrame."


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """The column names as line 0, then the rows from line 1."""
    check_size(len(frame), MAX_ROWS, "rows")
    check_size(frame.size, MAX_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame]
    values = itertools.chain([names], frame.itertuples(index=False, name=None))
    return Sheet(list(typed_rows(values, first_line=0)))


def check_size(size: float, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"The source is too large: the limit is {limit:,} {unit}. "
            "Cut it down to one ticker on one date."
        )


def typed_rows(rows: Iterable[Iterable[object]], first_line: int) -> Iterator[Row]:
    for line, values in enumerate(rows, first_line):
        cells = [typed_cell(value) for value in values]
        if cells.count("") < len(cells):
            yield Row(line, cells)


def typed_cell(value: object) -> Cell:
    if isinstance(value, str):
        # JSON can spell half of a surrogate pair, which pandas cannot hold.
        return (value if value.isascii() else value.encode(errors="replace").decode()).strip()
    if isinstance(value, bytes):  # Some writers of Parquet do not mark their text as text.
        return value.decode(errors="replace").strip()
    if isinstance(value, np.ndarray):  # A list in a cell, which has no single truth value.
        return str(value.tolist())
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer.
        value = pd.Timedelta(value)
    if isinstance(value, float | Real | Decimal):
        return float(value)
    if isinstance(value, datetime.datetime):
        # pandas holds years that Python cannot. As text, they fail with their line and column.
        if not datetime.MINYEAR <= value.year <= datetime.MAXYEAR:
            return str(value)
        return value if value.time() != datetime.time() else value.date()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.6f} days"
    return value if isinstance(value, datetime.date) else str(value)
