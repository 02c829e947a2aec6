"""Tables written as CSV."""

import re
from pathlib import Path

import pandas as pd

from calibration._result.fit import Fit
from jaxheston._door import by_name, printable, replacing


def write_quotes(fit: Fit, path: Path) -> None:
    """Writes every quote with its model price and greeks, the ones left out too."""
    live = fit.frame[(fit.frame["maturity"] >= 0)]
    columns = by_name(fit._terms.greeks(fit.model, live))
    greeks = pd.DataFrame(columns, index=live.index)
    frame = fit.frame.assign(model_price=fit.frame["model_price"].fillna(greeks.pop("price")))
    write_csv(frame.join(greeks), path)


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
