"""A batch of fits, on the terminal."""

from collections.abc import Iterator

import pandas as pd

from calibration._report.page import Item, Panel
from jaxheston._door import models


def batch_summary(summary: pd.DataFrame) -> Iterator[Item]:
    numbers = [
        *models.HESTON_NAMES,
        *(name for name in models.JUMP_NAMES if name in summary),
        "rmse",
    ]
    records = summary.to_dict("records")
    rows = [
        [row["name"], row["status"], *("" if pd.isna(row[x]) else f"{row[x]:.4f}" for x in numbers)]
        for row in records
    ]
    yield Panel(["chain", "status", *numbers], rows)
    for row in records:
        for label, text in ("Error", row["error"]), ("Warning", row["warnings"]):
            if text:
                yield f"{label}: {row['name']}: {text}"
