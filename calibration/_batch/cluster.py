"""Runs tasks on Dask distributed, which is an optional dependency."""

import contextlib
import itertools
import logging
from collections.abc import Callable, Generator
from typing import TypeVar

from jaxheston._door import compilation_cache

Task = TypeVar("Task")
Result = TypeVar("Result")
# Bounds the finished results that can wait in memory to be saved.
_IN_FLIGHT = 256


def on_cluster(
    function: Callable[[Task], Result],
    tasks: list[Task],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[Task, Result | BaseException]]:
    """Yields each task with its result or its error, as they finish.

    Dask itself runs again the tasks of a worker that is lost.
    """
    try:
        from distributed import Client, LocalCluster, as_completed
    except ImportError:
        raise ImportError(
            "workers and scheduler need Dask: run pip install '.[dask]' in the jaxheston folder"
        ) from None

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            cache = compilation_cache()
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even without a dashboard the scheduler serves HTTP, by default on every interface.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
                env={"JAX_COMPILATION_CACHE_DIR": cache} if cache else None,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        else:
            client = stack.enter_context(Client(scheduler, set_as_default=False))

        waiting, submitted = iter(tasks), {}
        finished = as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                future = client.submit(function, task, pure=False)
                submitted[future.key] = task
                finished.add(future)

        submit(_IN_FLIGHT)
        for future in finished:
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield submitted.pop(future.key), result
            future.release()
            submit(1)
