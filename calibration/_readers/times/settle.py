"""The one way into this folder: from a table's rows to the day of the quotes and each expiry."""

import datetime
import itertools
from typing import NamedTuple

from calibration._readers.cells.dates import Days
from calibration._readers.cells.symbols import Contract
from calibration._readers.table.table import Table
from calibration._readers.times import expiries
from calibration._readers.times.day_order import read_dates
from calibration._readers.times.quote_date import choose_date
from calibration._readers.times.snapshots import latest_of_the_day, settle_history


class Snapshot(NamedTuple):
    """The contracts that were quoted together, on which day, and when each expires."""

    table: Table
    contracts: list[Contract | None]
    date: datetime.date | None
    expiry: Days


def choose_snapshot(table: Table, contracts: list[Contract | None], file_name: str) -> Snapshot:
    given_expiry, date = table.reading.expiry, settle_history(table, table.reading.date)
    if not any(contracts):
        expiries.supply(table, given_expiry, file_name, date)
    found = read_dates(table, contracts, date)
    date, kept = choose_date(table, found, date)
    kept[kept] = latest_of_the_day(table.where(kept))
    table, contracts = table.where(kept), list(itertools.compress(contracts, kept))
    expiry = found.expiry[kept]
    expiries.check_symbols(table, contracts, expiry)
    if given_expiry:
        expiries.check_given(table, expiry, given_expiry)
    if date:
        expiry = expiries.last_trading_days(table, expiry, date)
    return Snapshot(table, contracts, date, expiry)
