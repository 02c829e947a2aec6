"""The one way into this folder: from a table's rows to the day of the quotes and each expiry."""

import datetime
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells.dates import Days
from calibration._readers.cells.symbols import Contract, is_coin_symbol
from calibration._readers.exchanges import CRYPTO, NEW_YORK
from calibration._readers.table.table import Table
from calibration._readers.times import expiries
from calibration._readers.times.day_order import read_dates
from calibration._readers.times.maturities import read_maturities
from calibration._readers.times.quote_date import choose_date
from calibration._readers.times.settlement import to_settlement
from calibration._readers.times.snapshots import latest_of_the_day, settle_history


class Snapshot(NamedTuple):
    """The contracts that were quoted together, on which day, and when each expires."""

    table: Table
    contracts: list[Contract | None]
    date: datetime.date | None
    expiry: Days


def choose_snapshot(table: Table, contracts: list[Contract | None]) -> Snapshot:
    reading, date = table.reading, settle_history(table, table.reading.date)
    if any(contracts):
        is_crypto = all(table.read("symbol", is_coin_symbol))
        reading.exchange = reading.exchange or (CRYPTO if is_crypto else NEW_YORK)
    for source, rows in table.by_source():
        if not any(contracts[rows]):
            expiries.supply(source, source.sections[0].file, date)
    found = read_dates(table, contracts, date)
    found = found._replace(expiry=expiries.on_exchange_days(table, contracts, found.expiry))
    date, kept = choose_date(table, found, date)
    kept[kept] = latest_of_the_day(table.where(kept))
    table, contracts = table.where(kept), list(itertools.compress(contracts, kept))
    expiry = found.expiry[kept]
    expiries.check_symbols(table, contracts, expiry)
    if reading.expiry:
        expiries.check_given(table, expiry, reading.expiry)
    if date:
        expiry = expiries.last_trading_days(reading, expiry)
    return Snapshot(table, contracts, date, expiry)


def maturities(snapshot: Snapshot, roots: list[str]) -> NDArray[np.float64]:
    """The years from the quotes to each contract's settlement."""
    table, _, date, expiry = snapshot
    return to_settlement(table, read_maturities(table, expiry, date), date, expiry, roots)
