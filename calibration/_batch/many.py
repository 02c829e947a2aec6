"""Fits many chains, each to its own file, and resumes where an earlier run stopped."""

import contextlib
import os
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from calibration._api import keywords
from calibration._api.previous import as_previous
from calibration._batch.cluster import on_cluster
from calibration._batch.sequence import in_sequence
from calibration._batch.tasks import (
    FIT_KEYWORDS,
    READER_KEYWORDS,
    Source,
    Task,
    digest,
    earlier_result,
    failure,
    run,
)
from calibration._market.given import dividend_pairs
from calibration._report.csv_file import write_csv
from calibration._result.saved import Json, write_json
from jaxheston import Dividends
from jaxheston._internal import HESTON_NAMES, Key

_FIELDS = "ticker", "date", "rmse", "inside_spread", "pricing_error", "quotes_used"
_OUT = "inside_out_of_the_money"
_SUMMARY = ["name", "status", *HESTON_NAMES, *_FIELDS, "warnings", "error", _OUT, "notes"]


def calibrate_many(
    chains: Iterable[str | os.PathLike[str]] | Mapping[str, Source],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    sequence: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Fits each chain, and returns a summary with one row for each, in order.

    A chain that cannot be fitted gets the `status` "failed" and its `error`; the rest go on.

    Args:
        chains: Files; or, by name, files, DataFrames or `Quotes`.
        out: A folder for `NAME.json` and `summary.csv`. A fit that is already there, from the
            same quotes and options, is not made again.
        workers: Runs on a local Dask cluster of this many processes.
        scheduler: Runs on the Dask cluster at this address, whose workers must see the files.
        progress: Called with the number of chains done, and the number in all.
        sequence: Fits each ticker's chains in the order of their dates, each with the last good
            one as `previous`.
        **options: Keywords of `read_quotes` and `calibrate`, such as `rate`.
    """
    if unknown := set(options) - READER_KEYWORDS - FIT_KEYWORDS:
        raise ValueError(f"neither read_quotes nor calibrate takes {', '.join(sorted(unknown))}")
    if workers is not None:
        keywords.require_count("workers", workers)
        if scheduler is not None:
            raise ValueError("give workers or scheduler, not both")
    if options.get("initial") is not None:
        options["initial"] = keywords.as_initial(options["initial"])
    if options.get("previous") is not None:
        options["previous"] = as_previous(options["previous"])
    if not isinstance(options.get("dividends"), Dividends | None):
        # An iterator would be used up by the first chain.
        options["dividends"] = dividend_pairs(options["dividends"])
    tasks = [Task(name, source, options) for name, source in _named(chains).items()]
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        files = {Path(x.source).resolve() for x in tasks if isinstance(x.source, str | os.PathLike)}
        if (folder / "summary.csv").resolve() in files:
            raise ValueError(
                f"{folder / 'summary.csv'} is an input, and the summary would replace it"
            )
        folder.mkdir(parents=True, exist_ok=True)

    rows: dict[str, Json] = {}

    def finish(task: Task, record: Json) -> Task | None:
        """Returns the task that waited for this one."""
        rows[task.name] = _summary_row(task.name, record)
        if progress is not None:
            progress(len(rows), len(tasks))
        return following[task.name].after(task, record) if task.name in following else None

    def summary() -> pd.DataFrame:
        table = pd.DataFrame([rows[x.name] for x in tasks if x.name in rows])
        return table.reindex(columns=list(dict.fromkeys([*_SUMMARY, *table.columns])))

    firsts, following, unplaced = in_sequence(tasks) if sequence else (tasks, {}, {})
    left: deque[Task] = deque()

    def begin(task: Task | None) -> None:
        while task and folder and (earlier := earlier_result(task, folder)) is not None:
            task = finish(task, earlier)
        left.extend([task] if task else [])

    try:
        for task in (x for x in tasks if x.name in unplaced):
            finish(task, unplaced[task.name])
        for task in firsts:
            begin(task)
        if left and (workers or scheduler):
            results = on_cluster(run, left, workers, scheduler)
        else:
            results = _in_turn(left)
        with contextlib.closing(results):
            for task, result in results:
                record = failure(result) if isinstance(result, BaseException) else result
                if folder is not None and "error" not in record:
                    write_json(record, folder / f"{task.name}.json")
                elif folder is not None and (folder / f"{task.name}.json").exists():
                    record["error"] += f"; {task.name}.json still holds an earlier fit"
                begin(finish(task, record))
    finally:
        if folder is not None and rows:
            write_csv(summary(), folder / "summary.csv")
    return summary()


def _in_turn(left: deque[Task]) -> Generator[tuple[Task, Json | BaseException]]:
    while left:
        yield (task := left.popleft()), run(task)


def _named(chains: Iterable[str | os.PathLike[str]] | Mapping[str, Source]) -> dict[str, Source]:
    """Files are named by their stems, with a mark of the whole path where stems collide."""
    if isinstance(chains, Mapping):
        for name in chains:
            if not isinstance(name, str) or Path(name).name != name or not name:
                raise ValueError(f"a chain's name must be fit for a file name, but is {name!r}")
        if len(twins := _differing_only_in_case(list(chains))):
            raise ValueError(
                f"the names {twins[0]!r} and {twins[1]!r} differ only in case, and many disks "
                "would give them one file"
            )
        return {
            name: Path(x).expanduser() if isinstance(x, str | os.PathLike) else x
            for name, x in chains.items()
        }
    listed = [chains] if isinstance(chains, str | os.PathLike) else list(chains)
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise ValueError("chains must be files, or a mapping from names to files or quotes")
    paths = list(dict.fromkeys(Path(path).expanduser().absolute() for path in listed))
    stems = Counter(path.stem.casefold() for path in paths)
    return {
        path.stem + (f"-{digest(bytes(path))[:8]}" if stems[path.stem.casefold()] > 1 else ""): path
        for path in paths
    }


def _differing_only_in_case(names: list[str]) -> list[str]:
    counts = Counter(name.casefold() for name in names)
    return sorted((name for name in names if counts[name.casefold()] > 1), key=str.casefold)


def _summary_row(name: str, record: Json) -> Json:
    if "error" in record:
        texts = {"warnings": "", "notes": "", "error": record["error"]}
        return {"name": name, "status": "failed", **texts}
    return {
        "name": name,
        "status": "converged" if record["converged"] else "not converged",
        **_columns_of(record["model"]),
        **{field: record[field] for field in _FIELDS},
        "warnings": " | ".join(record["warnings"]),
        "notes": " | ".join(record["notes"]),
        "error": "",
        _OUT: record.get(_OUT),  # An earlier release did not save it.
    }


def _columns_of(model: Json) -> dict[str, float]:
    """A `Piecewise` has today's value under its own name, and a column for each piece."""
    pieces = {name: x["values"] for name, x in model.items() if isinstance(x, dict)}
    columns = model | {name: values[0] for name, values in pieces.items()}
    for name, values in pieces.items():
        columns |= {Key.of(name)._replace(piece=i).name: x for i, x in enumerate(values)}
    return columns
