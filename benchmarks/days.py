"""A sequence of fits through one ticker's real daily chains."""

import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

import calibration
import jaxheston as jh
from benchmarks.peer import Row, ms, quantlib_pass
from benchmarks.timing import seconds

STEADY = r"^(kappa|jump_rate|jump_std)(\[\d+\])?$"
# The first days compile.
COMPILING = 2


def days(preset: str, folder: Path) -> Iterator[Row]:
    for name, sequence in ("in sequence", True), ("each afresh", False):
        fits, times, moves = _timed(sorted(folder.glob("*.csv")), preset, sequence)
        (a_pass,), usual = seconds(quantlib_pass, rounds=3), np.median(times)
        inside = np.mean([fit.inside_spread for fit in fits])
        quality = f"{inside:.1%} inside, {sum(x.converged for x in fits)} of {len(fits)} converged"
        yield Row(
            f"A day, {preset}, {name}", f"{usual / a_pass:.1f} passes", ms(usual, a_pass), quality
        )
        yield Row("  The slowest day", f"{max(times) / usual:.1f} usual days")
        for parameter, move in moves.items():
            yield Row(f"  The daily move of {parameter}", f"{move:.1%}")
        yield Row("  What `explain` leaves over", f"{_residual(fits):.1%}")


def _timed(
    files: list[Path], preset: str, sequence: bool
) -> tuple[list[calibration.Fit], np.ndarray, dict[str, float]]:
    """The fits by date, each day's seconds with its reading, and root mean square daily moves."""
    ends = []
    with tempfile.TemporaryDirectory() as out:
        summary = calibration.calibrate_many(
            files,
            out,
            progress=lambda *_: ends.append(time.perf_counter()),
            sequence=sequence,
            preset=preset,
        ).sort_values("date")
        fits = [calibration.load_fit(Path(out, f"{name}.json")) for name in summary["name"]]
    moves = (np.log(summary.filter(regex=STEADY)).diff() ** 2).mean() ** 0.5
    return fits, np.diff(ends[COMPILING - 1 :]), moves.to_dict()


def _residual(fits: list[calibration.Fit], books: int = 20, length: int = 30) -> float:
    """Its root mean square over that of the total, for random books of listed options."""
    random, sums = np.random.default_rng(0), []
    for before, after in pairwise(fits):
        both = before.frame.query("used").merge(
            after.frame.query("used")[["kind", "strike", "expiry"]]
        )
        held = both.sample(books * length, replace=True, random_state=random)
        option = jh.Option(held["strike"], held["maturity"], held["kind"], before.exercise)
        table = calibration.explain(option, before, after, random.integers(-10, 11, len(held)))
        sums.append(table[["residual", "total"]].groupby(np.arange(len(held)) // length).sum())
    residual, total = (np.concatenate(sums) ** 2).mean(axis=0) ** 0.5
    return residual / total
