"""Runs compiled programs on several cores. XLA runs each on one, when its arrays are small."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxheston._jax import devices
from jaxheston._jax.moved import enable_x64

T = TypeVar("T")
_MOST_THREADS = 8


def cores() -> int:
    """How many programs can run at once."""
    if devices.is_accelerator():
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, _MOST_THREADS)


def in_parallel(task: Callable[[int], T], count: int) -> list[T]:
    """`[task(0), ..., task(count - 1)]`, of which the first runs on this thread."""
    others = [in_background(functools.partial(task, index)) for index in range(1, count)]
    # What no thread has begun runs here too. So tasks may nest, however busy the pool is.
    return [
        task(i) if x is None or x.cancel() else x.result() for i, x in enumerate([None, *others])
    ]


def in_background(task: Callable[[], T]) -> Future[T] | None:
    """`None` if the task was not started, as happens once the main thread has ended."""
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]

    def run() -> T:
        with enable_x64(x64), jax.default_device(device):  # Each thread has its own settings.
            return task()

    with contextlib.suppress(RuntimeError):
        return _pool().submit(run)
    return None


def require_own_process() -> None:
    """XLA's threads do not survive a fork, and a call would wait for them for ever."""
    if _first_process() != os.getpid():
        raise RuntimeError(
            "jaxheston cannot run in a process that was forked after its first call, because JAX "
            "would hang. Start workers with multiprocessing.get_context('spawn')"
        )


_first_process = functools.cache(os.getpid)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, "jaxheston")
