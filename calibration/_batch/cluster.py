"""Runs tasks on Dask distributed, which is an optional dependency."""

import contextlib
import functools
import logging
import os
import queue
import time
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import jax

Task = TypeVar("Task")
Result = TypeVar("Result")
# Bounds the finished results that can wait in memory to be saved.
_IN_FLIGHT = 256
# Seconds for which paused workers may take to resume.
PATIENCE = 20.0
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def on_cluster(
    function: Callable[[Task], Result],
    waiting: deque[Task],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[Task, Result | BaseException]]:
    """Yields each task with its result or its error, as they finish. More may be added meanwhile.

    Dask itself runs again the tasks of a worker that is lost.
    """
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ImportError(
            "workers and scheduler need Dask: run pip install '.[dask]' in the jaxheston folder"
        ) from None

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            jax_cache = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
            function = functools.partial(_with_cache, jax_cache, function)
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard the scheduler serves HTTP, by default on every interface.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
                # Near a limit Dask pauses a worker until it frees memory, which JAX never does.
                memory_limit=0,
                # Or each worker would take three quarters of a GPU's memory.
                env={_PREALLOCATE: os.environ.get(_PREALLOCATE, "false")},
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        else:
            client = stack.enter_context(Client(scheduler, set_as_default=False))

        alive_at = time.monotonic()
        running: dict[Any, Task] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            while waiting and len(running) < _IN_FLIGHT:
                future = client.submit(function, task := waiting.popleft(), pure=False)
                running[future] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=1)
            except queue.Empty:
                future = None
            if future is not None:
                yield running.pop(future), _outcome(future)
            if future is not None or not _is_stalled(client):
                alive_at = time.monotonic()
            elif time.monotonic() - alive_at > PATIENCE:
                error = OSError(
                    "Dask has paused every worker for its use of memory, which JAX does not give "
                    "back; restart the workers with a memory limit of 2 GB or more"
                )
                waiting.extend(running.values())
                while waiting:
                    yield waiting.popleft(), error
                return


def _with_cache(folder: str | None, function: Callable[[Task], Result], task: Task) -> Result:
    """A worker has imported JAX before Dask sets its environment, so tasks bring JAX's cache."""
    jax.config.update("jax_compilation_cache_dir", folder)
    return function(task)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return error
    finally:
        future.release()


def _is_stalled(client: Any) -> bool:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return bool(workers) and all(
        x["status"] == "paused" and not x["metrics"]["task_counts"].get("executing")
        for x in workers
    )
