"""What a book's risk costs, beside the fit that it follows: one to KO, with its cash dividends."""

import dataclasses
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import calibration
import jaxheston as jh
from benchmarks.fits import KO_DIVIDENDS
from benchmarks.peer import Row, ms
from benchmarks.timing import peak_memory, process, seconds

_MOVES = {"spot": np.linspace(-0.15, 0.15, 7), "volatility": [-0.05, 0, 0.05, 0.1, 0.15]}


def risk(preset: str, folder: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        saved = str(Path(cache, "fit.json"))

        def run(call: str) -> dict[str, tuple[float, int]]:
            command = [sys.executable, "-c", f"from benchmarks import risk; risk.{call}"]
            return json.loads(process(command, JAXHESTON_CACHE=cache)[1])

        found = run(f"after_a_fit({str(folder)!r}, {preset!r}, {saved!r})")
        found |= run(f"after_loading({saved!r})")
    fit_times = {name: found.pop(name)[0] for name in ("cold", "warm")}
    for name, (x, peak) in found.items():
        unit = "cold" if name.startswith("The first") else "warm"
        cost = f"{x / fit_times[unit]:.2f} {unit} fit", ms(x, fit_times[unit])
        yield Row(f"{name}, {preset}", *cost, f"at most {peak} MB so far")


def after_a_fit(folder: str, preset: str, saved: str) -> None:
    """In a process that has compiled nothing."""
    quotes = calibration.read_quotes(Path(folder, "optionmetrics_KO_2019-01-23.xlsx"), spot=48.27)
    fitted = partial(calibration.calibrate, quotes, 0.025, dividends=KO_DIVIDENDS, preset=preset)
    fits = []
    _print_times(
        {
            "cold": lambda: fits.append(fitted()),
            "The first risk": lambda: _risk(fits[0], 30),
            "warm": fitted,
            "Risk of 30 after a new fit": lambda: _risk(dataclasses.replace(fits[0]), 30),
            "Risk of 1000 options": lambda: _risk(fits[0], 1000),
            "70 scenarios": lambda: fits[0].scenarios(_book(fits[0], 30), **_MOVES, days=[0, 7]),
            "The first table": lambda: fits[0].table(),
            "A later table": lambda: fits[0].table(),
        }
    )
    fits[0].save(saved)


def after_loading(saved: str) -> None:
    fit = calibration.load_fit(saved)
    _print_times({"Risk of 45 in a new process": lambda: _risk(fit, 45)})


def _risk(fit: calibration.Fit, count: int) -> calibration.Risk:
    return fit.risk(_book(fit, count))


def _book(fit: calibration.Fit, count: int) -> jh.Option:
    held = fit.frame.query("used").sample(count, replace=True, random_state=count)
    return jh.Option(held["strike"], held["maturity"], held["kind"])


def _print_times(works: dict[str, Callable[[], object]]) -> None:
    found = {
        x: (*seconds(work, rounds=1, warm_up=False), peak_memory()) for x, work in works.items()
    }
    print(json.dumps(found))
