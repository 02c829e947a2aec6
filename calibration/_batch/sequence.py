"""Orders a batch so that each ticker's chains follow one another by date."""

import datetime
import itertools
from collections import defaultdict

from calibration._batch.tasks import Task, failure, quotes_of
from calibration._result.saved import Json
from jaxheston._internal import named


def in_sequence(tasks: list[Task]) -> tuple[list[Task], dict[str, Task], dict[str, Json]]:
    """Each ticker's first task; by name, the task after each; and the failures of any others."""
    tickers: dict[str | None, list[tuple[datetime.date, Task]]] = defaultdict(list)
    failures = {}
    for task in tasks:
        try:
            if (quotes := quotes_of(task)).date is None:
                raise ValueError(f"it has no date, which {named('sequence')} needs to place it")
            tickers[quotes.ticker].append((quotes.date, task))
        except Exception as error:  # As in `run`.
            failures[task.name] = failure(error)
    lines = [[task for _, task in sorted(x, key=lambda x: x[0])] for x in tickers.values()]
    following = {x.name: y for line in lines for x, y in itertools.pairwise(line)}
    return [line[0] for line in lines], following, failures
