"""The years to each expiry."""

import datetime

import numpy as np
from numpy.typing import NDArray

from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._readers.cells import numbers
from calibration._readers.cells.cells import as_text
from calibration._readers.cells.dates import Days, as_days, days_between
from calibration._readers.table.headers import DURATION_MEANINGS
from calibration._readers.table.table import Table
from jaxheston._internal import flag, named

# Listed options run for under ten years, so a larger maturity with no unit may count days.
LONGEST_PLAUSIBLE_YEARS = 10


def stated_maturities(table: Table) -> NDArray[np.float64]:
    """The maturities, in years, that the source gives as numbers; NaN where it gives none."""
    years = table.numbers("years")
    for other in (table.numbers("maturity"), table.numbers("days") / DAYS_PER_YEAR):
        years = np.where(np.isnan(years), other, years)
    return years


def read_maturities(table: Table, expiry: Days, date: datetime.date | None) -> NDArray[np.float64]:
    """Years to expiry: from the two dates where both are known, or else as stated."""
    maturity = days_between(as_days([date]), expiry) / DAYS_PER_YEAR
    undated = np.isnan(maturity)
    if date and not undated.all():
        _compare_with_stated(table, maturity, date)
    if undated.any():
        rest = table.where(undated)
        _check_unit(rest)
        maturity[undated] = stated_maturities(rest)
    if np.isnan(maturity).any():
        meaning = next(filter(table.has_column, (*DURATION_MEANINGS, "expiry", "symbol")), None)
        if meaning is None:
            columns = named("columns", "expiry=HEADER, maturity=HEADER for years or days=HEADER")
            raise ValueError(
                f"Found no expiry or maturity column. Pass the expiry with {named('expiry')}, or "
                f"name the column with {columns}."
            )
        table.reject(np.isnan(maturity), meaning, "is no full expiry date or maturity. Fill it in")
    if date and (maturity < 0).all():
        table.note(f"Every contract expired before {date}; check {named('date')}.")
    if (far := ~undated & (maturity > LONGEST_PLAUSIBLE_YEARS)).any():
        table.note(
            f"The expiry {expiry[far][0]} is over {LONGEST_PLAUSIBLE_YEARS} years after the quote "
            f"date {date}. If either was misread, write the dates as 2024-01-19."
        )
    return maturity


def _compare_with_stated(table: Table, maturity: NDArray[np.float64], date: datetime.date) -> None:
    """Counts of trading days are up to a third smaller, so a disagreement is no error."""
    stated = np.array(table.read("days", lambda cell: numbers.readings(cell).get(".", np.nan)))
    days = maturity * DAYS_PER_YEAR
    if (far := abs(stated - days) > 3).any():
        table.note(
            f"The days to expiry disagree with the dates, which are used: {stated[far][0]:g} "
            f"against {days[far][0]:.0f} from {date}. Check {named('date')}."
        )


def _check_unit(table: Table) -> None:
    unitless = table.numbers("maturity")
    header = table.entries[0].header("maturity")
    in_days = [
        as_text(cell).lower().endswith(("d", "day", "days")) for cell in table.cells("maturity")
    ]
    table.reject(
        (unitless > LONGEST_PLAUSIBLE_YEARS) | np.array(in_days),
        "maturity",
        f"looks more like days than years. Say which with {flag('columns')} days={header} or "
        f"{named('columns', 'maturity=' + header)}",
    )
