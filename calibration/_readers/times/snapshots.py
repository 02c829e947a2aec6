"""One snapshot out of a source that quotes the same contracts again and again."""

import datetime
import itertools
from collections.abc import Callable, Hashable
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, as_text
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.layout import SAMPLE_ROWS, Arrangement, Side
from calibration._readers.table.table import Table
from calibration._readers.times.quote_date import latest_day

_KINDS = ("kind", "section_kind", "symbol", "code")
_IDENTITY = (*_KINDS, "strike", "expiry", "section_expiry", "root", "ticker", "adjusted", "size")


def settle_history(table: Table, date: datetime.date | None) -> datetime.date | None:
    """Where most contracts recur on other days, let the times of the quotes date the rows.

    Returns the day to keep. In a single snapshot, an early time only marks a stale quote.
    """
    if table.has_column("date") or not (column := _telling_column(table, _day)):
        return date
    for section in table.sections:
        for side in section.layout.sides:
            if (position := _position(section.layout, side, column)) is not None:
                side.positions["date"] = position
    return date or latest_day(table, "date")


def latest_of_the_day(table: Table) -> NDArray[np.bool_]:
    """Which rows to keep of one day's quotes. Mixed snapshots would not share a spot."""
    if not (column := _telling_column(table, dates.time_of_day)):
        return np.ones(len(table.entries), dtype=bool)
    cells = _cells(table, column)
    seconds = pd.Series(list(map(cache(dates.time_of_day), cells)), dtype=float).fillna(-1)
    superseded = seconds < seconds.groupby(_contracts(table)).transform("max")
    # What only an earlier snapshot lists is as old as the rest of it.
    keep = ~superseded & (superseded.groupby(seconds).transform("mean") <= 0.5)
    table.note(
        f"The source holds several times of the day. Kept the latest {keep.sum()} of {len(keep)} "
        f"quotes, up to {as_text(cells[seconds.argmax()])}; for another time, pass only its rows."
    )
    return keep.to_numpy()


def _telling_column(table: Table, moment: Callable[[Cell], Hashable]) -> str | None:
    """The column in which most contracts have several moments: a meaning, or an unknown header."""
    contracts = _contracts(table)
    if 2 * np.sum(np.bincount(contracts) > 1) <= contracts.max() + 1:
        return None
    for column in ("date", "updated", *_unknown_columns_of_moments(table, moment)):
        moments = pd.Series(list(map(cache(moment), _cells(table, column))), dtype=object)
        if (moments.groupby(contracts).nunique() > 1).mean() > 0.5:
            return column
    return None


def _contracts(table: Table) -> NDArray[np.intp]:
    """A number for each row, which is the same for the same contract."""
    # Days to expiry change from day to day, so they name a contract only if nothing else does.
    durations = () if table.has_column("expiry", "symbol") else DURATION_MEANINGS
    # Sections that name no kind may be the calls and the puts.
    names_kinds = any(map(table.has_values, _KINDS))
    sides = [
        (side.kind or section.layout.sides.index(side), names_kinds or side.kind or id(section))
        for section, side, _ in table.entries
    ]
    known: dict[Hashable, int] = {}
    rows = zip(sides, *map(table.cells, (*_IDENTITY, *durations)), strict=True)
    return np.array([known.setdefault(row, len(known)) for row in rows])


def _unknown_columns_of_moments(table: Table, moment: Callable[[Cell], Hashable]) -> list[str]:
    section = table.entries[0].section
    unused = set(section.unused_positions())
    rows = (row.cells for row in section.rows[:SAMPLE_ROWS])
    columns = itertools.zip_longest(section.layout.header, *rows, fillvalue="")
    # Under an unknown header, a number is more likely a volume than a spreadsheet's date.
    return [
        as_text(header)
        for position, (header, *sample) in enumerate(columns)
        if position in unused
        and any(map(moment, sample))
        and not any(map(dates.is_quantity, sample))
    ]


def _position(layout: Arrangement, side: Side, column: str) -> int | None:
    named = layout.header.index(column) if column in layout.header else None
    return side.positions.get(column, named)


def _cells(table: Table, column: str) -> list[Cell]:
    places = ((row.cells, _position(s.layout, side, column)) for s, side, row in table.entries)
    return [cells[at] if at is not None and at < len(cells) else "" for cells, at in places]


def _day(cell: Cell) -> Hashable:
    return frozenset(dates.readings(cell).items()) or None
