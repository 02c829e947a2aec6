"""A batch of fits, on the terminal."""

from collections import defaultdict
from collections.abc import Iterator
from typing import get_args

import pandas as pd

from calibration._report.page import Item, Label, Panel, Remark
from jaxheston._internal import HESTON_NAMES, JUMP_NAMES


def batch_summary(summary: pd.DataFrame) -> Iterator[Item]:
    numbers = [*HESTON_NAMES, *(name for name in JUMP_NAMES if name in summary), "rmse"]
    shares = {"inside_spread": "inside", "inside_out_of_the_money": "of the OTM"}
    forms = dict.fromkeys(numbers, ".4f") | dict.fromkeys(shares, ".0%")
    records = summary.to_dict("records")

    def figures(row: dict) -> list[str]:
        return ["" if pd.isna(row[x]) else format(row[x], form) for x, form in forms.items()]

    rows = [[row["name"], row["status"], *figures(row)] for row in records]
    yield Panel(["chain", "status", *numbers, *shares.values()], rows)
    names: dict[tuple[Label, str], list[str]] = defaultdict(list)
    for row in records:
        notes = row["notes"].split(" | ")
        for text in filter(None, row["warnings"].split(" | ")):
            names["Note" if text in notes else "Warning", text].append(row["name"])
        if row["error"]:
            names["Error", row["error"]].append(row["name"])
    fits = (summary["status"] != "failed").sum()
    for (label, text), chains in sorted(
        names.items(), key=lambda x: get_args(Label).index(x[0][0])
    ):
        is_general = label != "Error" and len(chains) == fits > 1
        yield Remark(label, f"{'every fit' if is_general else ', '.join(chains)}: {text}")
