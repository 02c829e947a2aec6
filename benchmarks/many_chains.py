"""Fits 200 simulated chains: `python -m benchmarks.many_chains [WORKERS]`."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import calibration
import jaxheston as jh
from benchmarks.peer import setting

COUNT, RATE = 200, 0.04


def write_chains(folder: Path) -> list[Path]:
    """Chains of 200 to 600 puts, with noise of a third of the half spread."""
    random = np.random.default_rng(0)
    strike, maturity = (
        x.ravel() for x in np.meshgrid(np.arange(70.0, 130), np.geomspace(0.05, 2, 10))
    )
    for i in range(COUNT):
        model = jh.Heston(*random.uniform((0.03, 1, 0.03, 0.3, -0.8), (0.3, 4, 0.3, 1, -0.2)))
        price = np.asarray(jh.price(model, jh.Market(100.0, RATE), jh.Option(strike, maturity)))
        half = 0.01 + 0.005 * price
        mid = price + random.normal(0, half / 3)
        chain = pd.DataFrame(
            {"strike": strike, "maturity": maturity, "bid": mid - half, "ask": mid + half}
        )
        chain.sample(random.integers(200, 600), random_state=i).to_csv(
            folder / f"{i}.csv", index=False
        )
    return sorted(folder.glob("*.csv"))


def megabytes() -> int:
    """The memory of this process and its workers."""
    this = psutil.Process(os.getpid())
    return sum(x.memory_info().rss for x in [this, *this.children(recursive=True)]) // 2**20


def main() -> None:
    workers, marks = int(sys.argv[1]) if len(sys.argv) > 1 else None, {}

    def progress(done: int, total: int) -> None:
        if done % 20 == 0:
            marks[done] = time.perf_counter(), megabytes()

    with tempfile.TemporaryDirectory() as folder:
        files = write_chains(Path(folder))
        summary = calibration.calibrate_many(
            files, Path(folder) / "fits", workers=workers, progress=progress, rate=RATE, spot=100.0
        )
    print(setting(), summary["status"].value_counts().to_dict())
    print(
        f"{(COUNT - 20) / (marks[COUNT][0] - marks[20][0]):.2f} fits a second, after the first 20"
    )
    print("MB after every 20 fits:", *(memory for _, memory in marks.values()))


if __name__ == "__main__":
    main()
