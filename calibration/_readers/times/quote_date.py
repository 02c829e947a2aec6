"""The quote date of a source that does not state one."""

import datetime

import numpy as np

from calibration._readers.cells import dates
from calibration._readers.cells.dates import Days
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from calibration._readers.times.maturities import DAYS_PER_YEAR, stated_maturities

_OVERRIDE = "--date (date=) overrides it"


def infer_date(table: Table, expiry: Days, notes: list[str]) -> datetime.date | None:
    """From the times of the quotes, or from counts of the days to expiry. Always noted."""
    by_rows = _counted_back(table, expiry)
    by_titles = set(filter(None, table.read("counted_date", dates.sole_reading)))
    counted = by_rows or by_titles
    if updated := latest_day(table, "updated"):
        if counted and min(abs((day - updated).days) for day in counted) > 4:
            raise ValueError(
                f"The source has no quote date. Its latest quote is of {updated}, but its days "
                f"to expiry count from {min(counted)}. Pass the right one with --date (date=)."
            )
        notes.append(f"The quote date {updated} is that of the latest quote; {_OVERRIDE}.")
        return updated
    traded = latest_day(table, "traded")
    if traded and counted == {traded + datetime.timedelta(days=1)}:
        notes.append(
            f"The quote date {traded} is that of the latest trade, since the days to expiry seem "
            f"to be rounded down; {_OVERRIDE}."
        )
        return traded
    if by_rows:
        notes.append(
            "The source has no quote date, so its own times to expiry are used. They count from "
            f"about {min(by_rows)}, and are a day short if rounded down; --date (date=) counts "
            "from the dates instead."
        )
    elif len(by_titles) == 1:
        date = by_titles.pop()
        notes.append(f"The quote date {date} follows from a title's days to expiry; {_OVERRIDE}.")
        return date
    return None


def trade_hint(table: Table) -> str:
    """A sentence that helps the user to find the date, or nothing."""
    traded = latest_day(table, "traded")
    return f" Its latest trade was on {traded}." if traded else ""


def latest_day(table: Table, meaning: str) -> datetime.date | None:
    """None if that depends on the order of day and month."""
    found = [readings for readings in table.read(meaning, dates.readings) if readings]
    orders = [order for order in (True, False) if all(order in readings for readings in found)]
    latest = {max(readings[order] for readings in found) for order in orders if found}
    return latest.pop() if len(latest) == 1 else None


def _counted_back(table: Table, expiry: Days) -> set[datetime.date]:
    if not table.has_column(*DURATION_MEANINGS) or np.isnat(expiry).all():
        return set()
    days = np.round(stated_maturities(table) * DAYS_PER_YEAR)
    known = ~np.isnat(expiry) & (abs(days) < 100 * DAYS_PER_YEAR)
    return set((expiry[known] - days[known].astype("timedelta64[D]")).tolist())
