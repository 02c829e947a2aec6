"""The command's work on a book of positions."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from calibration._api.explain import explain
from calibration._quotes.book import Book
from calibration._quotes.quotes import Quotes
from calibration._readers import Reading, book_of
from calibration._report.csv_file import write_csv
from calibration._report.page import Item, Panel, Remark
from calibration._report.scenarios import scenario_summary
from calibration._result.fit import Fit
from calibration._result.risk import Risk, risk_record, with_dates_as_text
from calibration._risk.stages import FIGURES
from jaxheston import AccuracyWarning

_GRID: dict[str, Any] = {
    "spot": (-0.15, -0.1, -0.05, 0, 0.05, 0.1, 0.15),
    "volatility": (-0.05, 0, 0.05, 0.1, 0.15),
    "days": (0, 7),
}


class BookFlags(NamedTuple):
    path: Path | None
    multiplier: float | None
    csv: Path | None
    scenarios: bool

    def read(self, quotes: Quotes, reading: dict[str, Any]) -> Book | None:
        if self.path is None:
            return None
        spelling = {name: reading[name] for name in ("day_first", "decimal", "encoding")}
        known = Reading(quotes.spot, quotes.date, quotes.ticker or reading["ticker"], **spelling)
        return book_of(self.path.expanduser(), known, self.multiplier)


class BookReport(NamedTuple):
    risk: Risk
    scenarios: pd.DataFrame | None
    explained: pd.DataFrame | None
    warnings: list[str]

    def record(self) -> dict[str, Any]:
        record = {"risk": risk_record(self.risk)}
        record["risk"]["warnings"] += tuple(self.warnings)
        explained = None if self.explained is None else with_dates_as_text(self.explained)
        tables = {"scenarios": self.scenarios, "explained": explained}
        return record | {name: x.to_dict("records") for name, x in tables.items() if x is not None}

    def summary(self) -> Iterator[Item]:
        yield from self.risk._summary()
        if self.scenarios is not None:
            yield ""
            yield from scenario_summary(self.scenarios)
        if self.explained is not None:
            yield ""
            yield "The change in the book's value since the previous fit, by its cause"
            yield Panel(FIGURES, [[f"{x:.2f}" for x in self.explained[FIGURES].sum()]])
        yield from (Remark("Warning", text) for text in self.warnings)


def report_on(
    book: Book, flags: BookFlags, fit: Fit, before: Fit | None, say: Callable[[str], None]
) -> BookReport:
    say("Computing the book's risk")
    risk, scenarios = fit.risk(book), None
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as heard:
        if flags.scenarios:
            say("Computing scenarios")
            scenarios = fit.scenarios(book, **_GRID)
        explained = None if before is None else explain(book, before, fit)
    if flags.csv is not None:
        changes = [] if explained is None else [explained[FIGURES].add_prefix("change_")]
        table = pd.concat([risk.by_position, *changes], axis=1, join="inner")
        write_csv(with_dates_as_text(table), flags.csv)
    texts = (str(x.message) for x in heard or ())
    return BookReport(risk, scenarios, explained, [x for x in texts if x not in risk._warnings])
