"""One chain of a batch: its fit, its failure, or its result from an earlier run."""

import dataclasses
import datetime
import hashlib
import inspect
import json
import math
import os
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from calibration._api.calibrate import calibrate
from calibration._api.previous import Previous
from calibration._quotes.quotes import Quotes
from calibration._readers import file_content, read_quotes
from calibration._result.saved import Json, plain, to_json
from calibration._search.routes.steady import Misfit
from jaxheston._internal import model_from, read_saved

Source = str | os.PathLike[str] | pd.DataFrame | Quotes
READER_KEYWORDS = set(inspect.signature(read_quotes).parameters) - {"source"}
FIT_KEYWORDS = set(inspect.signature(calibrate).parameters) - {"quotes", "progress"}


class Task(NamedTuple):
    name: str
    source: Source
    options: dict[str, Any]

    def after(self, last: "Task", record: Json) -> "Task":
        """Starting from that one's fit, or from where it started if it failed."""
        previous = last.options.get("previous")
        if "error" not in record:
            date = datetime.date.fromisoformat(record["date"])
            inside = math.nan if record["inside_spread"] is None else record["inside_spread"]
            misfit = Misfit(1 - inside, record["rmse"])
            previous = Previous(
                model_from(record["model"]), date, record["ticker"], "futures" in record, misfit
            )
        return self._replace(options=self.options | {"previous": previous}) if previous else self


def quotes_of(task: Task) -> Quotes:
    reading = {name: x for name, x in task.options.items() if name in READER_KEYWORDS}
    if not isinstance(task.source, Quotes):
        return read_quotes(task.source, **reading)
    if any(x is not None for x in reading.values()):
        raise ValueError(f"{', '.join(reading)} cannot apply to Quotes that are already read")
    return task.source


def run(task: Task) -> Json:
    """The record of the chain's fit, or of its failure."""
    try:
        fingerprint = _fingerprint(task)
        fitting = {name: x for name, x in task.options.items() if name in FIT_KEYWORDS}
        fit = calibrate(quotes_of(task), progress=False, **fitting)
        return to_json(fit) | {"fingerprint": fingerprint}
    except Exception as error:  # Whatever goes wrong with one chain must not stop the others.
        return failure(error)


def failure(error: BaseException) -> Json:
    expected = isinstance(error, ValueError | OSError)
    return {"error": str(error) if expected else f"{type(error).__name__}: {error}"}


def earlier_result(task: Task, folder: Path) -> Json | None:
    path = folder / f"{task.name}.json"
    if not path.exists():
        return None
    try:
        record = read_saved(path, lambda record, *_: record)
        return record if record.get("fingerprint") == _fingerprint(task) else None
    except (ValueError, OSError) as error:
        return {"error": f"{error}; {path.name} was left as it is"}


def _fingerprint(task: Task) -> str:
    """A digest of the quotes and the options. An optimiser has no lasting one, so never matches."""
    if task.options.get("optimizer") is not None:
        return uuid.uuid4().hex
    source = task.source
    if isinstance(source, Quotes):
        content = f"{source.spot!r} {source.date} {source.frame.to_csv()}".encode()
        content += b"european" * (source.exercise == "european")
    else:
        content = (
            source.to_csv().encode()
            if isinstance(source, pd.DataFrame)
            else file_content(Path(source))
        )

    def spelt(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        return (
            [type(value).__name__, vars(value)] if dataclasses.is_dataclass(value) else repr(value)
        )

    options = {
        name: list(x.items()) if hasattr(x, "items") else x for name, x in task.options.items()
    }
    if previous := task.options.get("previous"):
        options["previous"] = plain(previous.model), str(previous.date)
    if "kind" in options and options["kind"] is None:  # As the command once spelt out its default.
        options["kind"] = "both" if options.get("rate") is None else "put"
    return digest(content + json.dumps(options, default=spelt, sort_keys=True).encode())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
