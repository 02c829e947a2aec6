"""Timing on a noisy machine: rivals take turns, and the median of each is kept."""

import os
import pickle
import re
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

# Makes a Python program print its peak memory as it ends.
PEAK = "import atexit, benchmarks.timing as t; atexit.register(lambda: print(t.peak_memory()));"


def peak_memory() -> int:
    """In MB. Unlike `getrusage`, this leaves out the parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) // 1024


def seconds(*rivals: Callable[[], Any], rounds: int = 7, warm_up: bool = True) -> list[float]:
    """The median warm time of each function. A turn lasts at least 50 ms, after one warm-up."""
    for rival in rivals * warm_up:
        jax.block_until_ready(rival())
    times: list[list[float]] = [[] for _ in rivals]
    for _ in range(rounds):
        for rival, record in zip(rivals, times, strict=True):
            start, calls = time.perf_counter(), 0
            while calls == 0 or time.perf_counter() - start < 0.05:
                jax.block_until_ready(rival())
                calls += 1
            record.append((time.perf_counter() - start) / calls)
    return [statistics.median(record) for record in times]


def process(command: list[str], inputs: object = None, **environment: str) -> tuple[float, str]:
    """The wall time of a whole process, and what it printed. It can unpickle `inputs`."""
    start = time.perf_counter()
    done = subprocess.run(
        command,
        input=pickle.dumps(inputs),
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start, done.stdout.decode()
