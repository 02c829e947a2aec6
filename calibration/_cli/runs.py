"""What the command does once its flags are parsed: one fit and its outputs, or a batch."""

import contextlib
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jaxheston as jh
from calibration._api import progress
from calibration._api.calibrate import calibrate
from calibration._batch.many import calibrate_many
from calibration._cli.book import BookFlags, report_on
from calibration._readers import read_quotes
from calibration._report.batch import batch_summary
from calibration._report.clock import clock_peak
from calibration._report.csv_file import write_csv
from calibration._report.page import as_text
from calibration._report.summary import summary
from calibration._result.fit import load_fit
from calibration._result.saved import plain, summary_json
from jaxheston._cli import terminal
from jaxheston._internal import check_writable


class Outputs(NamedTuple):
    save: Path | None
    plot: Path | None
    csv: Path | None


def fit_one(
    files: list[Path],
    reading: dict,
    fitting: dict,
    outputs: Outputs,
    book: BookFlags,
    truth: jh.Heston | None,
    as_json: bool,
) -> bool:
    """Whether it converged. `truth` is the model of a simulated chain."""
    paths = [path for path in (*outputs, book.csv) if path is not None]
    inputs = {path.resolve() for path in [*files, book.path] if path is not None}
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in paths} - inputs) < len(paths):
        raise ValueError(
            "the chain, --book, --save, --plot, --csv and --book-csv must all be different files"
        )
    if outputs.plot is not None:
        from calibration._report import plot  # Matplotlib is slow to import.

        plot.check_format(outputs.plot)
    quotes = read_quotes(files, **reading)
    held = book.read(quotes, reading)
    before = load_fit(fitting["previous"]) if "previous" in fitting else None
    fitting = fitting | {"previous": before}
    title = "A simulated chain" if truth else quotes.ticker or files[0].name

    terminal.start_jax()
    with _progress() as say:
        fit = calibrate(quotes, progress=progress.in_words(say), **fitting)
        say("Estimating the pricing error")
        record = summary_json(fit)
        if outputs.save is not None:
            fit.save(outputs.save)
        report = None if held is None else report_on(held, book, fit, before, say)
        if outputs.csv is not None:
            say("Computing greeks")
            write_csv(fit.table(), outputs.csv)
        if outputs.plot is not None:
            say("Plotting")
            plot.save(plot.draw(fit, title, report.scenarios if report else None), outputs.plot)
    if as_json:
        record["by_expiry"] = fit.by_expiry.reset_index().to_dict("records")
        if (peak := clock_peak(fit)) is not None:
            record["clock_peak"] = peak._asdict()
        record |= report.record() if report else {}
        terminal.print_json(record | ({"true_model": plain(truth)} if truth else {}))
    else:
        print(as_text(summary(fit, title, truth)))
        if report is not None:
            print("", as_text(report.summary()), sep="\n")
    return fit.converged


def fit_many(
    files: list[Path], options: dict[str, Any], picture: Path | None, as_json: bool
) -> bool:
    if picture is not None:
        from calibration._report import history, plot  # Matplotlib is slow to import.

        check_writable(picture)
        plot.check_format(picture)
    terminal.start_jax()
    with _progress() as say:
        table = calibrate_many(
            files, progress=lambda n, total: say(f"{n} of {total} done"), **options
        )
    if picture is not None and (table["status"] != "failed").any():
        plot.save(history.draw(table), picture)
    if as_json:
        terminal.print_json({"fits": table.to_dict("records")})
    else:
        print(as_text(batch_summary(table)))
    return bool((table["status"] == "converged").all())


def _progress() -> contextlib.AbstractContextManager[Callable[[str], None]]:
    """Yields a function that shows what is going on: in place on a terminal, else line by line."""
    if sys.stderr.isatty():
        return progress.ticking("Compiling")
    return contextlib.nullcontext(functools.partial(print, file=sys.stderr, flush=True))
