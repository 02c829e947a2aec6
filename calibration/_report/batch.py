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
    shares = {"inside_spread": "inside", "inside_out_of_the_money": "of the OTM"}
    forms = dict.fromkeys(numbers, ".4f") | dict.fromkeys(shares, ".0%")
    records = summary.to_dict("records")
    rows = [
        [
            row["name"],
            row["status"],
            *("" if pd.isna(row[x]) else format(row[x], forms[x]) for x in forms),
        ]
        for row in records
    ]
    yield Panel(["chain", "status", *numbers, *shares.values()], rows)
    for row in records:
        for label, text in ("Error", row["error"]), ("Warning", row["warnings"]):
            if text:
                yield f"{label}: {row['name']}: {text}"
