"""Tables written as CSV."""

import re
from pathlib import Path

import pandas as pd

from jaxheston._internal import printable, replacing


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Writes a table whose text no spreadsheet will run as a formula."""
    rows = [frame.columns, *frame.astype(str).mask(frame.isna(), "").to_numpy(object)]
    is_text = [not pd.api.types.is_numeric_dtype(x) for x in frame.dtypes]
    lines = (
        ",".join(_inert(cell) if text else cell for cell, text in zip(row, is_text, strict=True))
        for row in rows
    )
    with replacing(path) as draft:
        draft.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _inert(text: str) -> str:
    """Many spreadsheets split at semicolons too, some even between quotation marks."""
    text = re.sub(r'(^|;)(?=[\s"]*[-=+@])', r"\1'", printable(text))
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"]', text) else text
