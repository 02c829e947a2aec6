"""The price of the underlying."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from calibration._quotes.quotes import SEVERAL_FUTURES
from calibration._readers.cells import numbers
from calibration._readers.cells.cells import Cell, as_text
from calibration._readers.cells.dates import Days
from calibration._readers.table.headers import DURATION_MEANINGS, by_name, header_key
from calibration._readers.table.table import Table
from calibration._readers.times.maturities import stated_maturities
from jaxheston._internal import named

# The spot moves a little while a chain is being recorded. More than this is not one snapshot.
_SPOT_TOLERANCE = 0.02
# Beyond this, two spots disagree.
_ROUNDING = 0.0025


def read_spot(table: Table, whole: Table, expiry: Days) -> tuple[float | None, np.ndarray | None]:
    """The spot of the chosen contracts, `table`, out of the `whole` source, or else the user's.

    If the price of the underlying differs by expiry, each contract's comes with it.
    """
    if not _differs_by_expiry(table, expiry):
        return _one_spot(table, whole), None
    table.note(SEVERAL_FUTURES)
    spots, terms = table.numbers("spot"), stated_maturities(table)
    nearest = spots[np.lexsort((terms, expiry))]
    return table.reading.spot or float(nearest[nearest > 0][0]), np.where(spots > 0, spots, np.nan)


def _one_spot(table: Table, whole: Table) -> float | None:
    if table.reading.spot:
        return table.reading.spot
    spots = table.numbers("spot")
    if not table.has_column("spot"):
        # A title that also stands over another ticker or date may give that one's spot.
        chosen, everywhere = Counter(table.cells("spot")), Counter(whole.cells("spot"))
        if any(count < everywhere[cell] for cell, count in chosen.items()):
            spots[:] = np.nan
    if not (spots > 0).any():
        spots = (table.numbers("spot_bid") + table.numbers("spot_ask")) / 2
    spots = spots[spots > 0]
    if not spots.size:
        return _constant_price(table)
    low, median, high = np.quantile(spots, [0, 0.5, 1]).tolist()
    if high - low > _SPOT_TOLERANCE * median:
        raise ValueError(
            f"The source has several spots, from {low:g} to {high:g}. "
            f"Pass the right one with {named('spot')}."
        )
    if high > low:
        table.note(
            f"The spot varies from {low:g} to {high:g}, so the median {median:g} is used; "
            f"{named('spot')} overrides it."
        )
    for source, other in _other_spots(table):
        if abs(other / median - 1) > _ROUNDING:
            table.note(
                f"The spot is taken as {median:g}, but {source} gives {other:g}. If that is the "
                f"right one, pass it with {named('spot')}."
            )
    return median


def _differs_by_expiry(table: Table, expiry: Days) -> bool:
    """Whether each expiry keeps to its own spot, and some are well apart."""
    if len(set(table.cells("spot"))) < 2:
        return False
    terms = map(str, zip(expiry, *map(table.cells, DURATION_MEANINGS), strict=True))
    spots = pd.Series(table.read("spot", _amount)).groupby(list(terms)).agg(["min", "max"]).dropna()
    apart = spots["min"].max() - spots["max"].min()
    # A stock moves between one download and the next.
    least = _SPOT_TOLERANCE if table.reading.has_several_sources else _ROUNDING
    return bool(apart > least * spots["min"].max() + 2 * (spots["max"] - spots["min"]).max())


def _other_spots(table: Table) -> Iterator[tuple[str, float]]:
    """Those that were passed over: in other columns, or in a title over a column."""
    section, _, row = table.entries[0]
    for position in section.unused_positions():
        header = section.layout.header[position]
        if (found := by_name(header)) and found.meaning == "spot" and position < len(row.cells):
            yield f"the column {as_text(header)!r}", _amount(row.cells[position])
    if table.has_column("spot") and (title := section.facts.get("spot")):
        yield f"line {title.line}", _amount(title.cell)


def _constant_price(table: Table) -> float | None:
    """Beside bids that vary, a "Price" that never does is the underlying's."""
    section = table.entries[0].section
    positions = [
        i for i, header in enumerate(section.layout.header) if header_key(header) == "price"
    ]
    if len(positions) != 1 or len(set(table.cells("bid"))) < 2:
        return None
    (position,) = positions
    cells = {row.cells[position] for _, _, row in table.entries if position < len(row.cells)}
    strikes = np.array(table.read("strike", _amount))
    if len(cells) != 1 or not (spot := _amount(cells.pop())) > 0:
        return None
    if (strikes > 3 * spot).all() or (strikes < spot / 3).all():
        return None
    table.note(f"The price is {spot:g} on every row, and was taken for the spot.")
    return spot


def _amount(cell: Cell) -> float:
    """For a cell that is only evidence, so that an unreadable one is NaN and no error."""
    found = numbers.readings(cell)
    return (found.get(".") or found.get(",")) or np.nan


def scale_of_pairs(frame: pd.DataFrame) -> float | None:
    """Very roughly the spot, from puts and calls at the same strikes. `None` without any.

    It is in the unit of the prices, whatever that of the strikes.
    """
    quoted = frame[frame["price"] > 0].drop_duplicates(["kind", "maturity", "strike"])
    prices = quoted.pivot(index=["maturity", "strike"], columns="kind", values="price")
    prices = prices.reindex(columns=["put", "call"]).dropna().reset_index()
    prices["gap"] = prices["put"] - prices["call"]
    steps = prices.groupby("maturity")[["strike", "gap"]].diff().dropna()
    if steps.empty:
        return None
    at_the_money = prices["strike"][prices["gap"].abs().nsmallest(5).index].median()
    return float(at_the_money * (steps["gap"] / steps["strike"]).median())
