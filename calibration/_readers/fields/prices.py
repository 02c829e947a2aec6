"""Each contract's bid, ask and price."""

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells import numbers
from calibration._readers.cells.symbols import is_coin_symbol
from calibration._readers.table.headers import QUOTE_MEANINGS
from calibration._readers.table.table import Table
from jaxheston._internal import flag, named

Floats = NDArray[np.float64]


def read_prices(table: Table) -> tuple[Floats, Floats, Floats]:
    """The bid, the ask and the price to fit."""
    bid, ask = table.numbers("bid"), table.numbers("ask")
    price = (bid + ask) / 2
    lacking = np.isnan(price)
    if not lacking.any():
        return bid, ask, price
    if (_roughly(table, "price") > 0).any() and not _is_per_contract(table, price):
        # Beside a bid and ask, a "Price" that never changes is the underlying's.
        if lacking.all() or len(set(table.cells("price"))) > 1:
            price[lacking] = table.where(lacking).numbers("price")
    elif lacking.all() and table.has_values("last") and not _has_both(table):
        price = table.numbers("last")
        table.note("There is no bid and ask, so last trades are used, and they may be stale.")
    elif table.has_column("price"):
        if not (_roughly(table, "price") > 0).any():  # Zeros, or text that must be reported.
            price[lacking] = table.where(lacking).numbers("price")
    elif table.has_column(*QUOTE_MEANINGS) and table.has_column("bid") != table.has_column("ask"):
        has, lacks = ("bid", "ask") if table.has_column("bid") else ("ask", "bid")
        raise ValueError(
            f"Found the {has} column but no {lacks} column. Add it, or name it with "
            f"{flag('columns')} {lacks}=HEADER, or a single price with "
            f"{named('columns', 'price=HEADER')}."
        )
    return bid, ask, price


def coin_value(table: Table, price: Floats, ticker: str | None, spot: float | None) -> float:
    """The spot if prices are in coins, as on Deribit, while strikes are in dollars; else 1."""
    quoted = price[price > 0]
    # Other exchanges use the same symbols with prices in dollars, which are far larger.
    in_coins = ticker in ("BTC", "ETH") and quoted.size and np.median(quoted) < 1
    if not in_coins or not all(table.read("symbol", is_coin_symbol)):
        return 1.0
    if spot is None:
        raise ValueError(f"The prices are in {ticker}. Pass its price with {named('spot')}.")
    table.note(f"The prices are in {ticker}, and were multiplied by the spot, {spot:g}.")
    return spot


def _has_both(table: Table) -> bool:
    return table.has_values("bid") and table.has_values("ask")


def _is_per_contract(table: Table, mid: Floats) -> bool:
    """Whether the price column is a "Premium" that the contract's size has multiplied."""
    header = table.entries[0].header("price")
    if "premium" not in header.lower():
        return False
    per_unit = np.where(np.isnan(mid), _roughly(table, "last"), mid)
    known = (per_unit > 0) & ((premium := _roughly(table, "price")) > 0)
    if not known.any() or np.median(premium[known] / per_unit[known]) < 4:
        return False
    table.note(f"The column {header!r} is the price of a whole contract, and was not used.")
    return True


def _roughly(table: Table, meaning: str) -> Floats:
    """A column that is only evidence, so that an unreadable cell is NaN and no error."""
    return np.array(
        table.read(meaning, lambda c: min(numbers.readings(c).values(), default=np.nan))
    )
