"""From the stamps of a source to the exchange's own days and hours."""

import datetime
import functools
from collections.abc import Iterable

from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell
from calibration._readers.cells.dates import Days, as_days
from calibration._readers.cells.zones import zone_of
from calibration._readers.exchanges import NEW_YORK
from calibration._readers.reading import Reading
from calibration._readers.table.table import Table


def local_time(reading: Reading, cell: Cell, day: datetime.date | None) -> datetime.datetime | None:
    """A cell's moment on the exchange's clock, given the day as it is written there.

    It is naive where that cannot be known. Midnight on either clock only marks a date.
    """
    if day is None or not (seconds := dates.time_of_day(cell)):
        return None
    written = datetime.datetime.combine(day, datetime.time()) + datetime.timedelta(seconds=seconds)
    zone = zone_of(cell) or reading.zone
    if zone is None:
        return written
    if reading.exchange is None and written.replace(tzinfo=zone) < written.replace(
        tzinfo=datetime.UTC
    ):
        return written  # East of Greenwich, that is most likely the clock of an exchange there.
    local = written.replace(tzinfo=zone).astimezone((reading.exchange or NEW_YORK).zone)
    return local if local.time() != datetime.time() else None


def on_local_days(table: Table, cells: Iterable[Cell], days: Days) -> Days:
    """The days of stamped cells, as the exchange counts them."""

    @functools.cache
    def local_day(cell: Cell, day: datetime.date | None) -> datetime.date | None:
        return moment.date() if (moment := local_time(table.reading, cell, day)) else day

    return as_days(list(map(local_day, cells, days.tolist())))


def quote_stamps(table: Table) -> list[Cell]:
    """For each contract, the cell that dates its quote, with any time of day."""
    return table.cells("date" if table.has_column("date") else "stamp")


def latest_stamp(table: Table, near: datetime.date) -> datetime.datetime | None:
    """Of the source's own times, on the exchange's clock. `near` settles day and month."""
    for cells in quote_stamps(table), table.cells("updated"):
        moments = [
            local_time(table.reading, cell, min(days, key=lambda day: abs(day - near)))
            for cell in set(cells)
            if (days := dates.readings(cell).values())
        ]
        if known := list(filter(None, moments)):
            return max(known, key=lambda moment: moment.replace(tzinfo=None))
    return None
