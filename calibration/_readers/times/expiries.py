"""Expiries from outside the table, the checks on those inside it, and Saturday expiries."""

import datetime
import re

import numpy as np

from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, Row, as_text
from calibration._readers.cells.dates import Days, as_days, days_between
from calibration._readers.cells.symbols import Contract
from calibration._readers.exchanges import NEW_YORK
from calibration._readers.reading import Reading
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from calibration._readers.table.titles import Fact, read_titles
from calibration._readers.times.stamps import on_local_days
from jaxheston._internal import flag, named

# The longest series that were listed with Saturdays ran for three years more.
_END_OF_SATURDAYS = np.datetime64("2018-02-01")
_SATURDAY = "0000010"
# A date in a file's name that is this soon after the quotes may be the day of the download.
_DOWNLOAD_DAYS = 4


def supply(table: Table, file_name: str, date: datetime.date | None) -> None:
    """Give a table that holds no expiry the user's, or else the one in its file's name."""
    if table.has_column(*DURATION_MEANINGS) or table.has_values("section_expiry"):
        return
    expiry: Cell | None = table.reading.expiry
    if not expiry and not table.has_column("expiry") and (expiry := _named(table, file_name, date)):
        table.note(
            f"The expiry {expiry} was taken from the name of the file; "
            f"{named('expiry')} overrides it."
        )
    if expiry:
        for section in table.sections:
            section.facts["section_expiry"] = Fact(0, expiry)


def check_given(table: Table, expiry: Days, given: datetime.date) -> None:
    """Refuse an expiry from the user that the source contradicts."""
    written = [cell for cell in set(table.cells("expiry")) if dates.lacks_year(cell)]
    others = [str(cell) for cell in written if dates.sole_reading(f"{cell} {given.year}") != given]
    others += map(str, np.unique(expiry[expiry != np.datetime64(given)]))
    if others:
        own = "maturities" if "NaT" in others else f"expiries, such as {min(others)}"
        raise ValueError(
            f"{named('expiry')} is {given}, but the source has its own {own}. "
            "Leave it out: it is for a source that holds none."
        )


def check_symbols(table: Table, contracts: list[Contract | None], expiry: Days) -> None:
    """Refuse an expiry column that the symbols contradict."""
    from_symbols = as_days([contract and contract.expiry for contract in contracts])
    gap = days_between(expiry, from_symbols)
    fix = named("columns", "expiry=", "{'expiry': ''}") + " trusts the symbols"
    # Settlement, holidays and time zones move an expiry by a day or two.
    if (far := abs(gap) > 2).any():
        table.reject(
            far,
            "expiry",
            f"contradicts the row's symbol, which expires on {from_symbols[far][0]}. Correct one; "
            f"or {fix}, and {flag('columns')} symbol= the column",
        )
    near = (abs(gap) > 0) & ~((gap > 0) & np.is_busday(from_symbols, _SATURDAY))
    if near.any():
        table.note(
            f"For {near.sum()} contracts the expiry column, which is used, differs from the "
            f"symbol: {expiry[near][0]} against {from_symbols[near][0]}. {fix}."
        )


def on_exchange_days(table: Table, contracts: list[Contract | None], expiry: Days) -> Days:
    """An evening in New York is the next day in UTC. A symbol has the last word."""
    from_symbols = as_days([contract and contract.expiry for contract in contracts])
    local = on_local_days(table, table.cells("expiry"), expiry)
    is_weekday = np.is_busday(local) | ~np.is_busday(expiry)
    moved = (local != expiry) & ~np.isnat(expiry) & (from_symbols != expiry) & is_weekday
    if moved.any():
        table.note(
            f"The expiries are stamped in another zone, and were moved to the exchange's day: "
            f"{local[moved][0]} for {expiry[moved][0]}."
        )
    return np.where(moved, local, expiry)


def last_trading_days(reading: Reading, expiry: Days) -> Days:
    """Move the old US monthly expiries from Saturday to the day on which trading ended."""
    friday = expiry - np.timedelta64(1, "D")
    week = days_between(friday.astype("datetime64[M]"), friday) // 7
    moved = np.is_busday(expiry, _SATURDAY) & (week == 2) & (expiry < _END_OF_SATURDAYS)
    if not moved.any():
        return expiry
    reading.note(
        f"{moved.sum()} contracts are dated Saturday, as US monthly options listed before "
        "February 2015 were. Their last day of trading is taken for their expiry."
    )
    last, expiry = as_days(list(map(NEW_YORK.day_before, expiry[moved].tolist()))), expiry.copy()
    expiry[moved] = last
    return expiry


def _named(table: Table, file_name: str, date: datetime.date | None) -> Cell | None:
    name = file_name.replace("_", "-").lower()
    # The NSE labels the expiry in its downloads' names with "ED".
    name = re.sub(r"^option-chain-ed-.*?(?=\d\d-[a-z]{3}-\d{4})", "expiry ", name)
    facts = read_titles([Row(0, [name])], bare_date_is_expiry=False)
    if "section_expiry" in facts:
        return facts["section_expiry"].cell
    date = date or dates.sole_reading(as_text(table.cells("date")[0]))
    later = set()
    while date and (match := dates.find_date(name)):
        day, name = dates.sole_reading(match[0]), name[match.end() :]
        if day and (day - date).days > _DOWNLOAD_DAYS:
            later.add(day)
    return later.pop() if len(later) == 1 else None
