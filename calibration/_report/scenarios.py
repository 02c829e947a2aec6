"""A grid of scenarios, on the terminal."""

from collections.abc import Iterator

import pandas as pd

from calibration._report.page import Item, Panel


def when(days: float) -> str:
    return f"In {days:g} days" if days else "Today"


def scenario_summary(table: pd.DataFrame) -> Iterator[Item]:
    digits = 0 if table["change"].abs().max() >= 1000 else 2
    for days in table["days"].unique():
        grid = table[table["days"] == days].pivot(index="volatility", columns="spot")["change"]
        yield f"{when(days)}: the change in value, as the spot moves and volatility in points"
        rows = [
            [f"{100 * shift:+g}", *(f"{x:.{digits}f}" for x in changes)]
            for shift, changes in zip(grid.index, grid.to_numpy(), strict=True)
        ]
        yield Panel(["volatility", *(f"{x:+.0%}" for x in grid.columns)], rows)
