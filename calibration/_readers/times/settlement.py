"""The hours that whole days leave out: when the quotes were taken, and when each settles."""

import datetime
import functools
import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._readers.cells.cells import Cell, as_text, is_missing
from calibration._readers.cells.dates import Days
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.exchanges import NEW_YORK, Exchange
from calibration._readers.table.headers import header_key
from calibration._readers.table.table import Table
from calibration._readers.times.stamps import latest_stamp
from jaxheston._internal import named

# The weeklies of these indices have roots of their own, and settle on the close.
_MONTHLY_ON_THE_OPEN = {"SPX", "NDX", "RUT", "DJX", "MNX", "RUI"}
_ALWAYS_ON_THE_OPEN = {"VIX", "VIXW"}
_SETTLEMENT = re.compile(r"settl|sttl|am(or)?pm|^exp\w*(time|type)$")
SESSION_HOURS = 6.5
_YEAR = datetime.timedelta(days=DAYS_PER_YEAR)


def to_settlement(
    table: Table,
    maturity: NDArray[np.float64],
    date: datetime.date | None,
    expiry: Days,
    roots: list[str],
) -> NDArray[np.float64]:
    """Corrects maturities that count whole days, from close to close."""
    days = maturity * DAYS_PER_YEAR
    on_the_open = _settles_on_the_open(table, expiry, roots) & (abs(days - days.round()) < 1e-6)
    if on_the_open.any():
        table.note(f"{on_the_open.sum()} contracts settle on the open, 6.5 hours before the close.")
    if table.reading.time is None:
        return maturity - on_the_open * (datetime.timedelta(hours=SESSION_HOURS) / _YEAR)
    if date is None or np.isnat(expiry).any():
        raise ValueError(
            f"{named('time')} needs the date of the quotes, and a date for every expiry. Pass "
            f"{named('date')}, or leave it out if the source counts its own maturities."
        )
    exchange, now = table.reading.exchange or NEW_YORK, _moment(table, date)

    @functools.cache
    def years(day: datetime.date, is_early: bool) -> float:
        opens = datetime.datetime.combine(day, exchange.opens or exchange.closes, exchange.zone)
        # Within one zone, Python would count by the wall clock, and miss a change to summer time.
        return (
            (opens if is_early else exchange.close_on(day)).astimezone(datetime.UTC) - now
        ) / _YEAR

    return np.array(list(map(years, expiry.tolist(), on_the_open.tolist())))


def _settles_on_the_open(table: Table, expiry: Days, roots: list[str]) -> NDArray[np.bool_]:
    tickers = table.read("ticker", lambda cell: as_text(cell).upper())
    if not any(roots) and len(set(tickers)) > 1:  # The column tells the roots apart.
        roots = tickers
    by_root = on_the_open_by_root(expiry, roots)
    stated = np.array(_stated_settlement(table))
    return np.where(stated == "", by_root, stated == "AM")


def _stated_settlement(table: Table) -> list[str]:
    """For each contract "AM" or "PM", if a column on settlement holds just those, or else ""."""

    @functools.cache
    def word(cell: Cell) -> str:
        found = re.fullmatch(r"([AP])\.?M\.?([- _]?SETTLE\w*)?", as_text(cell).upper())
        return f"{found[1]}M" if found else ""

    positions = {
        id(section): position
        for section in table.sections
        for position, header in enumerate(section.layout.header)
        if _SETTLEMENT.search(header_key(header))
        if all(word(x) or is_missing(x) for x in set(section.column(position)))
    }
    return [
        word(row.cells[i])
        if (i := positions.get(id(section), len(row.cells))) < len(row.cells)
        else ""
        for section, _, row in table.entries
    ]


def on_the_open_by_root(expiry: Days, roots: list[str]) -> NDArray[np.bool_]:
    names = np.array(roots, str)
    may_be = np.isin(names, list(_MONTHLY_ON_THE_OPEN))
    # Some vendors give the weeklies the plain root too.
    monthlies = [day for day in np.unique(expiry[may_be]).tolist() if day and _is_monthly(day)]
    is_monthly = np.isin(expiry, np.array(monthlies, expiry.dtype)) | np.isnat(expiry)
    return (may_be & is_monthly) | np.isin(names, list(_ALWAYS_ON_THE_OPEN))


def _is_monthly(day: datetime.date) -> bool:
    """The third Friday, or the day before if that is a holiday."""
    saturday = day.replace(day=16 + (5 - day.replace(day=16).weekday()) % 7)
    return day == NEW_YORK.day_before(saturday)


def _moment(table: Table, date: datetime.date) -> datetime.datetime:
    """When the quotes were taken, on their day at the exchange."""
    time, exchange = table.reading.time, table.reading.exchange or NEW_YORK
    if isinstance(time, datetime.time):
        # Far from the exchange, its day falls on two of the user's.
        days = (date + datetime.timedelta(days=x) for x in (0, 1, -1))
        moments = (datetime.datetime.combine(day, time) for day in days)
        now = next(x for x in moments if x.astimezone(exchange.zone).date() == date)
        if not _is_open(exchange, now.astimezone(exchange.zone)):
            table.note(
                f"At {time:%H:%M} the market is shut. Check {named('time')}, which has 24 hours."
            )
        return now
    if (stamp := latest_stamp(table, date)) is None:
        raise ValueError(
            f"The source has no time of day. Pass one, as {named('time', '15:30', repr('15:30'))}."
        )
    now = stamp.replace(tzinfo=exchange.zone)
    if now.date() != date or not _is_open(exchange, now):
        table.note(f"The stamp is out of hours, so maturities count from the close of {date}.")
        return exchange.close_on(date)
    assumed = " Its zone is not known, so that one is assumed." * (stamp.tzinfo is None)
    table.note(f"Maturities count from the stamp, {stamp:%H:%M} in {exchange.name}.{assumed}")
    return now


def _is_open(exchange: Exchange, now: datetime.datetime) -> bool:
    """Some options trade on after the close, and delayed quotes come later still."""
    late = exchange.close_on(now.date()) + datetime.timedelta(hours=1)
    return exchange.opens is None or (exchange.opens <= now.time() and now <= late)


def hours_before_close(frame: pd.DataFrame, date: datetime.date) -> float:
    """When the quotes were taken, going by their maturities. It is zero without `time=`."""
    dated = frame.dropna(subset="expiry")
    if dated.empty:
        return 0.0
    first = dated.iloc[int(dated["maturity"].argmin())]
    day, contract = first["expiry"].date(), read_symbol(first["symbol"])
    hours = 24 * (first["maturity"] * DAYS_PER_YEAR - (day - date).days)
    root = contract.root if contract else ""
    is_early = root in _ALWAYS_ON_THE_OPEN or (root in _MONTHLY_ON_THE_OPEN and _is_monthly(day))
    return round(hours + is_early * SESSION_HOURS, 6)
