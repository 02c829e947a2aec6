"""Expiries from outside the table, the checks on those inside it, and Saturday expiries."""

import datetime
import re

import numpy as np

from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, Row, as_text
from calibration._readers.cells.dates import Days, as_days, days_between
from calibration._readers.cells.symbols import Contract
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from calibration._readers.table.titles import Fact, read_titles

_FIRST_FRIDAY_MONTH = datetime.date(2015, 2, 1)
_SATURDAY = "0000010"
# A date in a file's name that is this soon after the quotes may be the day of the download.
_DOWNLOAD_DAYS = 4


def supply(
    table: Table, given: datetime.date | None, file_name: str, date: datetime.date | None
) -> None:
    """Give a table that holds no expiry the user's, or else the one in its file's name."""
    if table.has_column(*DURATION_MEANINGS) or table.has_values("section_expiry"):
        return
    expiry: Cell | None = given
    if not given and not table.has_column("expiry") and (expiry := _named(table, file_name, date)):
        table.note(
            f"The expiry {expiry} was taken from the name of the file; "
            "--expiry (expiry=) overrides it."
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
            f"--expiry (expiry=) is {given}, but the source has its own {own}. "
            "Leave it out: it is for a source that holds none."
        )


def check_symbols(table: Table, contracts: list[Contract | None], expiry: Days) -> None:
    """Refuse an expiry column that the symbols contradict."""
    from_symbols = as_days([contract and contract.expiry for contract in contracts])
    gap = days_between(expiry, from_symbols)
    fix = "--column expiry= (columns={'expiry': ''}) trusts the symbols"
    # Settlement, holidays and time zones move an expiry by a day or two.
    if (far := abs(gap) > 2).any():
        table.reject(
            far,
            "expiry",
            f"contradicts the row's symbol, which expires on {from_symbols[far][0]}. Correct one; "
            f"or {fix}, and --column symbol= the column",
        )
    near = (abs(gap) > 0) & ~((gap > 0) & np.is_busday(from_symbols, _SATURDAY))
    if near.any():
        table.note(
            f"For {near.sum()} contracts the expiry column, which is used, differs from the "
            f"symbol: {expiry[near][0]} against {from_symbols[near][0]}. {fix}."
        )


def last_trading_days(table: Table, expiry: Days, date: datetime.date) -> Days:
    """Move the old US monthly expiries from Saturday to the third Friday, when trading ended."""
    friday = expiry - np.timedelta64(1, "D")
    week = days_between(friday.astype("datetime64[M]"), friday) // 7
    # Long-dated options that were listed before the change kept their Saturdays.
    moved = np.is_busday(expiry, _SATURDAY) & (week == 2) & (date < _FIRST_FRIDAY_MONTH)
    if moved.any():
        table.note(
            f"{moved.sum()} contracts are dated Saturday, as US monthly options were before "
            "February 2015. They last traded on the Friday, which is taken for their expiry."
        )
    return np.where(moved, friday, expiry)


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
        named, name = dates.sole_reading(match[0]), name[match.end() :]
        if named and (named - date).days > _DOWNLOAD_DAYS:
            later.add(named)
    return later.pop() if len(later) == 1 else None
