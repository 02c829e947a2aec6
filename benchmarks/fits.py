"""Fits to real chains."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import calibration
from benchmarks.peer import Row, ms, quantlib_pass
from benchmarks.timing import PEAK, process, seconds


def fits(folder: Path) -> Iterator[Row]:
    amd = folder / "plain_AMD_2023-08-18.csv"
    fit = partial(calibration.calibrate, calibration.read_quotes(amd, spot=105.6), 0.052)
    ours, theirs = seconds(fit, quantlib_pass, rounds=5)
    yield Row("AMD fit", f"{ours / theirs:.2f} pass", ms(ours, theirs), f"RMSE {fit().rmse:.4f}")
    yield from _command("AMD", str(amd), "--spot=105.6", "--rate=0.052")


def _command(name: str, *flags: str) -> Iterator[Row]:
    program = PEAK + "from calibration._cli.command import main; main()"
    with tempfile.TemporaryDirectory() as cache:
        for run in "cold", "a later run":
            command = [sys.executable, "-c", program, *flags, "--json"]
            wall, printed = process(command, XDG_CACHE_HOME=cache)
            record, peak = printed.strip().rsplit("\n", 1)
            error = f"RMSE {json.loads(record)['rmse']:.4f}"
            yield Row(f"{name} command, {run}", f"{wall:.1f} s", f"{peak} MB", error)
