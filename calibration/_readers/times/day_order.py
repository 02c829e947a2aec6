"""Each row's dates, in one order of day and month."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, UnreadableCell, as_text, is_missing
from calibration._readers.cells.dates import Days, as_days, days_between
from calibration._readers.cells.symbols import Contract
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from calibration._readers.times.maturities import stated_maturities
from jaxheston._internal import flag, named

# A download may still list what expired over a long weekend.
_STALE_DAYS = 4
ORDER_FIX = named("day_first", f"or {flag('month_first')}", "True or False")
_ORDER_NAMES = {True: "day", False: "month"}


class Dates(NamedTuple):
    """Each contract's quote date and expiry; NaT where the source has none."""

    quoted: Days
    expiry: Days


def read_dates(
    table: Table,
    contracts: list[Contract | None],
    date: datetime.date | None,
) -> Dates:
    """Read the dates of all contracts in one order of day and month."""
    day_first = table.reading.day_first
    found = {"expiry": _expiry_readings(table, contracts)}
    # A single date that the user overrides need not be readable.
    overridden = date is not None and len(set(table.cells("date"))) == 1
    found["date"] = [{}] * len(contracts) if overridden else table.read("date", _checked_readings)
    from_symbols = as_days([contract and contract.expiry for contract in contracts])

    candidates = {}
    for order in _possible_orders(table, found, day_first):
        quoted, expiry = (as_days([r.get(order) for r in found[m]]) for m in ("date", "expiry"))
        candidates[order] = Dates(quoted, np.where(np.isnat(expiry), from_symbols, expiry))
    first, *others = candidates.values()
    if not others or np.array_equal(first, others[0], equal_nan=True):
        return first

    reasons: dict[bool, list[str]] = {True: [], False: []}
    for reason, support in _evidence(table, candidates, from_symbols, date):
        if support[True] != support[False]:
            reasons[support[True]].append(reason)
    cases = {
        order: f"the {_ORDER_NAMES[order]} first, going by {' and '.join(of_order)}"
        for order, of_order in reasons.items()
        if of_order
    }
    if len(cases) == 1:
        order, case = cases.popitem()
        table.note(f"Dates were read with {case}; {ORDER_FIX} sets the order.")
        return candidates[order]
    meaning, index = next(
        (meaning, index)
        for meaning, column in found.items()
        for index, readings in enumerate(column)
        if readings.get(True) != readings.get(False)
    )
    entry, readings = table.entries[index], found[meaning][index]
    if meaning == "expiry" and not dates.readings(entry.cell(meaning)):
        meaning = "section_expiry"
    if not cases and re.search(r"\d\.\d\d?\.\d", as_text(entry.cell(meaning))):
        table.note(f"Dates with dots were read day first; {ORDER_FIX} sets the order.")
        return candidates[True]
    conflict = f"The source has {', but '.join(cases.values())}. " if cases else ""
    raise entry.error(
        meaning,
        f"is ambiguous: {readings[True]} with the day first, {readings[False]} with the month "
        f"first. {conflict}Pass {ORDER_FIX}",
    )


def _expiry_readings(table: Table, contracts: list[Contract | None]) -> list[dates.Readings]:
    """From the expiry column, or from the section's title where the row itself does not say."""
    own = table.read("expiry", lambda c: {} if dates.lacks_year(c) else _checked_readings(c))
    counted = [not x.side.positions.keys().isdisjoint(DURATION_MEANINGS) for x in table.entries]
    if all(counted):
        return own
    titled = table.read("section_expiry", dates.readings)
    titled = [{} if is_counted else x for x, is_counted in zip(titled, counted, strict=True)]
    several = table.cells("several_expiries")
    table.reject(
        (bool(s and not r and not c) for s, r, c in zip(several, own, contracts, strict=True)),
        "several_expiries",
        "are several expiries for the same rows. Add a column of expiries or option symbols",
    )
    return [
        readings or ({} if contract else title)
        for readings, contract, title in zip(own, contracts, titled, strict=True)
    ]


def _checked_readings(cell: Cell) -> dates.Readings:
    readings = dates.readings(cell)
    if not readings and not is_missing(cell):
        raise UnreadableCell(cell, "is not a date. Write it as 2024-01-19")
    return readings


def _possible_orders(
    table: Table, found: dict[str, list[dates.Readings]], day_first: bool | None
) -> list[bool]:
    orders = [True, False] if day_first is None else [day_first]
    for meaning, column in found.items():
        for entry, readings in zip(table.entries, column, strict=True):
            if len(readings) == 1:
                if readings.keys().isdisjoint(orders):
                    cause = "other dates have it" if day_first is None else "you asked"
                    raise entry.error(
                        meaning,
                        f"is not a date with the {_ORDER_NAMES[orders[0]]} first, as {cause}. "
                        f"Correct it, or check {ORDER_FIX}",
                    )
                orders = list(readings)
    return orders


def _evidence(
    table: Table, candidates: dict[bool, Dates], from_symbols: Days, date: datetime.date | None
) -> Iterator[tuple[str, dict[bool, bool]]]:
    """Each piece of evidence, and which orders it allows."""
    # Before 2015 symbols bore the Saturday after the last trading day, hence the slack.
    yield (
        "the symbols",
        {
            order: not (abs(days_between(from_symbols, expiry)) > 2).any()
            for order, (_, expiry) in candidates.items()
        },
    )
    cells = {*table.all_cells(), *table.cells("date")}
    shown = {order for cell in cells for order in _only_order(cell)}
    yield "other dates", {order: order in shown for order in candidates}

    own = [dates.readings(cell) for cell in set(table.cells("date"))]
    yield "the date given", {x: any(date and y.get(x) == date for y in own) for x in candidates}

    stated = stated_maturities(table) * DAYS_PER_YEAR
    counted = as_days(table.read("counted_date", dates.sole_reading))
    alive, as_counted = {}, {}
    for order, (quoted, expiry) in candidates.items():
        quoted = np.where(np.isnat(quoted), as_days([date]), quoted)
        to_run = days_between(quoted, expiry)
        # One expiry in the past, among live ones, may be stale rather than misread.
        misread = (to_run < 0).all() or len(set(expiry[to_run < 0])) > 1
        alive[order] = not (misread and (to_run < -_STALE_DAYS).any())
        gaps = np.concatenate([to_run - stated, days_between(counted, quoted)])
        as_counted[order] = not (abs(gaps) > 3).any()
    yield "expiries that would else be past", alive
    yield "the days to expiry", as_counted


def _only_order(cell: Cell) -> list[bool]:
    orders = list(dates.readings(cell)) if isinstance(cell, str) and len(cell) > 5 else []
    return orders if len(orders) == 1 else []
