"""The day of the quotes: as stated, as chosen among several, or as inferred."""

import datetime

import numpy as np
from numpy.typing import NDArray

from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._readers.cells import dates
from calibration._readers.cells.cells import listing
from calibration._readers.cells.dates import Days
from calibration._readers.exchanges import NEW_YORK
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from calibration._readers.times.day_order import Dates
from calibration._readers.times.maturities import stated_maturities
from calibration._readers.times.stamps import latest_stamp, on_local_days, quote_stamps
from jaxheston._internal import named

_OVERRIDE = f"{named('date')} overrides it"


def choose_date(
    table: Table, found: Dates, date: datetime.date | None
) -> tuple[datetime.date | None, NDArray[np.bool_]]:
    """The quote date, and which contracts belong to it."""
    quoted, expiry = on_local_days(table, quote_stamps(table), found.quoted), found.expiry
    is_given = date is not None
    present: list[datetime.date] = np.unique(quoted[~np.isnat(quoted)]).tolist()
    keep = np.ones(len(quoted), dtype=bool)
    if len(present) > 1:
        if date not in present:
            raise ValueError(
                f"The source has several quote dates ({listing(list(map(str, present)))})"
                f"{f', but not {date}' if date else ''}. Choose one with {named('date')}."
            )
        table.reject(np.isnat(quoted), "date", "is not a date, and the source has several")
        keep = quoted == np.datetime64(date)
        table.note(f"Kept the {keep.sum()} of {len(keep)} contracts that were quoted on {date}.")
    elif present and not date:
        date = _unless_an_expiry(table, present[0], expiry)
    table, written = table.where(keep), set(found.quoted[keep].tolist())
    date = date or _inferred(table, expiry[keep])
    if date and not is_given:
        date = _trading_day(
            table, date, expiry[keep], was_moved=date not in written and bool(present)
        )
    if date and not is_given and date.weekday() < 5:
        _compare_with_trades(table, date)
    if date and date.weekday() >= 5:
        friday = date - datetime.timedelta(days=date.weekday() - 4)
        table.note(
            f"The quote date {date} is a {('Saturday', 'Sunday')[date.weekday() - 5]}. If these "
            f"weekend quotes are Friday's, pass {named('date', friday, repr(str(friday)))}."
        )
    return date, keep


def _compare_with_trades(table: Table, date: datetime.date) -> None:
    """Among many contracts, some trade on the day of the quotes."""
    if (traded := latest_day(table, "traded")) and traded < date:
        table.note(
            f"The quote date is {date}, but the latest trade was on {traded}. If the quotes are of "
            f"that day, pass {named('date', traded, repr(str(traded)))}."
        )


def _trading_day(table: Table, date: datetime.date, expiry: Days, was_moved: bool) -> datetime.date:
    """The day on which the quotes were made, if they were stamped on another."""
    exchange = table.reading.exchange or NEW_YORK
    if (stamp := latest_stamp(table, date)) is None or abs((stamp.date() - date).days) > 1:
        return date
    if was_moved or stamp.date() != date:
        table.note(
            f"On the clock of {exchange.name} the quotes are stamped {stamp:%Y-%m-%d %H:%M}, so "
            f"that is their day; {_OVERRIDE}."
        )
    date = stamp.date()
    if exchange.opens is None or stamp.time() >= exchange.opens:
        return date
    before, traded = exchange.day_before(date), latest_day(table, "traded")
    signs = {
        "the market had not opened": table.reading.exchange and stamp.tzinfo,
        # Without a zone, a later hour could be one of trading, further west.
        "no market is open then": stamp.tzinfo is None and stamp.hour < 6 and traded != date,
        "its contracts are still listed": (expiry == np.datetime64(before)).any(),
        "the days to expiry count from it": _counted_from(table, expiry) == {before},
        "the latest trade was then": traded == before,
    }
    early = f"The quotes are stamped {stamp:%Y-%m-%d %H:%M}."
    if reasons := [reason for reason, holds in signs.items() if holds]:
        table.note(f"{early} They were dated {before}, since {' and '.join(reasons)}; {_OVERRIDE}.")
        return before
    table.note(
        f"{early} If that was before the open, pass {named('date', before, repr(str(before)))}."
    )
    return date


def _counted_from(table: Table, expiry: Days) -> set[datetime.date]:
    """The days from which the rows, or else the titles, count to expiry."""
    by_titles = set(filter(None, table.read("counted_date", dates.sole_reading)))
    return _counted_back(table, expiry) or by_titles


def _unless_an_expiry(table: Table, date: datetime.date, expiry: Days) -> datetime.date | None:
    """The source's quote date, unless it is only a title that repeats an expiry."""
    unlabelled = table.cells("unlabelled_date") == table.cells("date")
    day = np.datetime64(date)
    if table.has_column("date") or not unlabelled or not (expiry == day).any():
        return date
    if (expiry < day).any() or (expiry == day).all() or table.has_values("counted_date"):
        return None
    table.note(
        f"The title's {date} was taken for the quote date, though it is also the first expiry; "
        f"{named('date')} overrides it."
    )
    return date


def _inferred(table: Table, expiry: Days) -> datetime.date | None:
    """From the times of the quotes, or from counts of the days to expiry. Always noted."""
    by_rows, counted = _counted_back(table, expiry), _counted_from(table, expiry)
    if updated := latest_day(table, "updated"):
        if counted and min(abs((day - updated).days) for day in counted) > 4:
            raise ValueError(
                f"The source has no quote date. Its latest quote is of {updated}, but its days "
                f"to expiry count from {min(counted)}. Pass the right one with {named('date')}."
            )
        table.note(f"The latest quote, of {updated}, dates the source; {_OVERRIDE}.")
        return updated
    traded = latest_day(table, "traded")
    if traded and counted == {traded + datetime.timedelta(days=1)}:
        table.note(
            f"The quote date {traded} is that of the latest trade, since the days to expiry seem "
            f"to be rounded down; {_OVERRIDE}."
        )
        return traded
    if by_rows:
        table.note(
            "The source has no quote date, so its own times to expiry are used. They count from "
            f"about {min(by_rows)}, and are a day short if rounded down; {named('date')} counts "
            "from the dates instead."
        )
    elif len(counted) == 1:
        date = counted.pop()
        table.note(f"The quote date {date} follows from a title's days to expiry; {_OVERRIDE}.")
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
