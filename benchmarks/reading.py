"""The quote reader, beside pandas, which only splits the same file into cells."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import calibration
from benchmarks.peer import Row, ms
from benchmarks.timing import seconds


def reading(folder: Path) -> Iterator[Row]:
    lines = (folder / "cboe_SPY_2023-09-14.csv").read_text().splitlines()
    header = next(i for i, line in enumerate(lines) if "Strike" in line)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "chain.csv"
        for copies in 1, 10:
            path.write_text("\n".join(lines[: header + 1] + copies * lines[header + 1 :]))
            read = partial(calibration.read_quotes, path)
            ours, theirs = seconds(read, partial(pd.read_csv, path, skiprows=header), rounds=3)
            tracemalloc.start()
            work = f"Reading {len(read().frame)} contracts"
            peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            tracemalloc.stop()
            yield Row(work, f"{ours / theirs:.0f} read_csv", ms(ours, theirs), peak)
