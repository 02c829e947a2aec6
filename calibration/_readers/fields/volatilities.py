"""Implied volatilities, for a table that has no prices."""

import re

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells.cells import as_text
from calibration._readers.table.table import Table

# A median between these could be a wild stock in fractions, or a pegged currency in percent.
_SURELY_FRACTIONS, _SURELY_PERCENT = 1.25, 5.0
_PERCENT = re.compile(r"%|pct|per ?cent", re.IGNORECASE)
_FRACTION = re.compile(r"frac|decimal", re.IGNORECASE)


def read_volatilities(table: Table) -> NDArray[np.float64]:
    """As fractions, with NaN for those that are absent or zero."""
    values = table.numbers("volatility", ignoring=re.compile(r" *%$"))
    values[~(values > 0)] = np.nan
    marked = np.array([as_text(cell).endswith("%") for cell in table.cells("volatility")])
    bare = values[~marked & ~np.isnan(values)]
    header = next(filter(None, (entry.header("volatility") for entry in table.entries)))
    in_percent = not bare.size or _in_percent(bare, header)
    table.note(
        f"There are no prices, so the implied volatilities in {header!r} are the quotes, read as "
        f"{'percent' if in_percent else 'fractions'}."
    )
    return values / np.where(marked | in_percent, 100, 1)


def _in_percent(values: NDArray[np.float64], header: str) -> bool:
    low, median, high = np.quantile(values, [0.1, 0.5, 0.9])
    if high > 30 * low and high > _SURELY_PERCENT > _SURELY_FRACTIONS > low:
        raise ValueError(
            f"The implied volatilities in {header!r} run from {low:g} to {high:g}, and seem to mix "
            "percent with fractions. Write them all in one unit."
        )
    if _FRACTION.search(header):
        return False
    # A spreadsheet keeps 25% as 0.25, whatever the header says.
    if median >= _SURELY_PERCENT or (_PERCENT.search(header) and median > 1):
        return True
    if median <= _SURELY_FRACTIONS:
        return False
    raise ValueError(
        f"The implied volatilities in {header!r} are about {median:g}, which is {median:g}% in "
        f"percent and {median:.0%} as a fraction. Put the unit in the header: 'IV (%)' or "
        "'IV (fraction)'."
    )
