"""The quote date and the expiries, the order of day and month in them, and maturities."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._readers import dates
from calibration._readers.cells import Cell, UnreadableCell, as_text, is_missing, listing
from calibration._readers.headers import DURATION_MEANINGS
from calibration._readers.symbols import Contract
from calibration._readers.table import Table

DAYS_PER_YEAR = 365
# Listed options run for under ten years, so a larger maturity with no unit may count days.
_LONGEST_PLAUSIBLE_YEARS = 10
_ORDER_FIX = "--day-first or --month-first (day_first=True or False)"
_ORDER_NAMES = {True: "day", False: "month"}

Days = NDArray[np.datetime64]


class Dates(NamedTuple):
    """Each contract's quote date and expiry; NaT where the source has none."""

    quoted: Days
    expiry: Days


def read_dates(
    table: Table,
    contracts: list[Contract | None],
    date: datetime.date | None,
    day_first: bool | None,
    notes: list[str],
) -> Dates:
    """Read the dates of all contracts in one order of day and month."""
    found = {"expiry": _expiry_readings(table, contracts)}
    # A single date that the user overrides need not be readable.
    overridden = date is not None and len(set(table.cells("date"))) == 1
    found["date"] = [{}] * len(contracts) if overridden else table.read("date", _checked_readings)
    from_symbols = _days([contract and contract.expiry for contract in contracts])

    candidates = {}
    for order in _possible_orders(table, found, day_first):
        quoted, expiry = (_days([r.get(order) for r in found[m]]) for m in ("date", "expiry"))
        candidates[order] = Dates(quoted, np.where(np.isnat(expiry), from_symbols, expiry))
    first, *others = candidates.values()
    if not others or np.array_equal(first, others[0], equal_nan=True):
        return first

    for support in _evidence(table, candidates, from_symbols, date):
        if support[True] != support[False]:
            return candidates[support[True]]
    meaning, index = next(
        (meaning, index)
        for meaning, column in found.items()
        for index, readings in enumerate(column)
        if readings.get(True) != readings.get(False)
    )
    entry, readings = table.entries[index], found[meaning][index]
    if meaning == "expiry" and not dates.readings(entry.cell(meaning)):
        meaning = "section_expiry"
    if re.search(r"\d\.\d\d?\.\d", as_text(entry.cell(meaning))):
        notes.append(f"Dates with dots were read day first; {_ORDER_FIX} sets the order.")
        return candidates[True]
    raise entry.error(
        meaning,
        f"is ambiguous: {readings[True]} with the day first, {readings[False]} with the month "
        f"first. Pass {_ORDER_FIX}",
    )


def choose_date(
    table: Table, quoted: Days, date: datetime.date | None, notes: list[str]
) -> tuple[datetime.date | None, NDArray[np.bool_]]:
    """The quote date, and which contracts belong to it."""
    present: list[datetime.date] = np.unique(quoted[~np.isnat(quoted)]).tolist()
    keep = np.ones(len(quoted), dtype=bool)
    if len(present) > 1:
        if date not in present:
            raise ValueError(
                f"The source has several quote dates ({listing(list(map(str, present)))})"
                f"{f', but not {date}' if date else ''}. Choose one with --date (date=)."
            )
        table.reject(np.isnat(quoted), "date", "is not a date, and the source has several")
        keep = quoted == np.datetime64(date)
        notes.append(f"Kept the {keep.sum()} of {len(keep)} contracts that were quoted on {date}.")
    date = date or next(iter(present), None)
    if date and date.weekday() >= 5:
        friday = date - datetime.timedelta(days=date.weekday() - 4)
        notes.append(
            f"The quote date {date} is a {('Saturday', 'Sunday')[date.weekday() - 5]}. If these "
            f"weekend quotes are Friday's, pass --date {friday} (date='{friday}')."
        )
    return date, keep


def stated_maturities(table: Table) -> NDArray[np.float64]:
    """The maturities, in years, that the source gives as numbers; NaN where it gives none."""
    years = table.numbers("years")
    for other in (table.numbers("maturity"), table.numbers("days") / DAYS_PER_YEAR):
        years = np.where(np.isnan(years), other, years)
    return years


def read_maturities(
    table: Table, expiry: Days, date: datetime.date | None, notes: list[str]
) -> NDArray[np.float64]:
    """Years to expiry: from the two dates where both are known, or else as stated."""
    maturity = _days_between(_days([date]), expiry) / DAYS_PER_YEAR
    undated = np.isnan(maturity)
    if undated.any():
        rest = table.where(undated)
        _check_unit(rest)
        maturity[undated] = stated_maturities(rest)
    if np.isnan(maturity).any():
        meaning = next(filter(table.has_column, (*DURATION_MEANINGS, "expiry", "symbol")), None)
        if meaning is None:
            raise ValueError(
                "Found no expiry or maturity column. Add one, or name it with --column "
                "expiry=HEADER, maturity=HEADER for years or days=HEADER (columns=)."
            )
        table.reject(np.isnan(maturity), meaning, "is no full expiry date or maturity. Fill it in")
    if date and (maturity < 0).all():
        notes.append(f"Every contract expired before {date}; check --date (date=).")
    return maturity


def _check_unit(table: Table) -> None:
    unitless = table.numbers("maturity")
    header = table.entries[0].header("maturity")
    in_days = [
        as_text(cell).lower().endswith(("d", "day", "days")) for cell in table.cells("maturity")
    ]
    table.reject(
        (unitless > _LONGEST_PLAUSIBLE_YEARS) | np.array(in_days),
        "maturity",
        f"looks more like days than years. Say which with --column days={header} or "
        f"--column maturity={header} (columns=)",
    )


def _expiry_readings(table: Table, contracts: list[Contract | None]) -> list[dates.Readings]:
    """From the expiry column, or from the section's title where the row itself does not say."""
    own = table.read("expiry", lambda c: {} if dates.lacks_year(c) else _checked_readings(c))
    if table.has_column(*DURATION_MEANINGS):
        return own
    titled = table.read("section_expiry", dates.readings)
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
                        f"Correct it, or check {_ORDER_FIX}",
                    )
                orders = list(readings)
    return orders


def _evidence(
    table: Table, candidates: dict[bool, Dates], from_symbols: Days, date: datetime.date | None
) -> Iterator[dict[bool, bool]]:
    """Which orders each piece of evidence allows, strongest first."""
    # Before 2015 symbols bore the Saturday after the last trading day, hence the slack.
    yield {
        order: not (abs(_days_between(from_symbols, expiry)) > 2).any()
        for order, (_, expiry) in candidates.items()
    }
    cells = {*table.all_cells(), *table.cells("date")}
    shown = {order for cell in cells for order in _only_order(cell)}
    yield {order: order in shown for order in candidates}

    def days_to_run(found: Dates) -> NDArray[np.float64]:
        quoted = np.where(np.isnat(found.quoted), _days([date]), found.quoted)
        return _days_between(quoted, found.expiry)

    yield {order: not (days_to_run(found) < 0).any() for order, found in candidates.items()}
    stated = stated_maturities(table) * DAYS_PER_YEAR
    yield {
        order: not (abs(days_to_run(found) - stated) > 3).any()
        for order, found in candidates.items()
    }


def _only_order(cell: Cell) -> list[bool]:
    orders = list(dates.readings(cell)) if isinstance(cell, str) and len(cell) > 5 else []
    return orders if len(orders) == 1 else []


def _days(values: list[datetime.date | None]) -> Days:
    index = {value: position for position, value in enumerate(dict.fromkeys(values))}
    return np.array(list(index), dtype="datetime64[D]")[[index[value] for value in values]]


def _days_between(start: Days, end: Days) -> NDArray[np.float64]:
    return (end - start) / np.timedelta64(1, "D")
