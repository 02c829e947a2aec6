"""Runs compiled programs on several cores. XLA runs each on one, when its arrays are small."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxheston._jax.moved import enable_x64

T = TypeVar("T")
_MOST_THREADS = 8


@functools.cache
def cores() -> int:
    """How many programs can run at once."""
    if jax.default_backend() != "cpu":
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_THREADS)


def in_parallel(task: Callable[[int], T], count: int) -> list[T]:
    """`[task(0), ..., task(count - 1)]`, of which the first runs on this thread."""
    others = [in_background(functools.partial(task, index)) for index in range(1, count)]
    return [task(0), *(future.result() for future in others)]


def in_background(task: Callable[[], T]) -> Future[T]:
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def run() -> T:
        with enable_x64(x64):  # Each thread has its own setting.
            return task()

    return _pool().submit(run)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, "jaxheston")
