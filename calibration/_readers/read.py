"""`read_quotes`: check the arguments, and put the columns together."""

import contextlib
import datetime
import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from calibration._readers import calendar, dates
from calibration._readers.cells import Row, as_text, is_missing
from calibration._readers.contracts import read_adjusted, read_kinds, read_prices, read_strikes
from calibration._readers.grid import file_sheets, frame_sheet
from calibration._readers.headers import DURATION_MEANINGS, user_columns
from calibration._readers.quotes import Quotes
from calibration._readers.style import read_style
from calibration._readers.symbols import Contract, read_kind, read_symbol
from calibration._readers.table import Table, find_table
from calibration._readers.titles import read_titles
from calibration._readers.underlying import choose_ticker, read_roots, read_spot, scale_of_pairs
from calibration._readers.volatilities import read_volatilities


def read_quotes(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    spot: float | None = None,
    date: str | datetime.date | None = None,
    ticker: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Quotes:
    """Read an option chain as it was downloaded.

    Finds the header, matches columns by meaning, reads option symbols and unfolds calls and puts
    that stand side by side. Every contract is kept, whatever its quote: `calibrate` screens them.

    Args:
        source: The path of a CSV, TSV or xlsx file, with any extension, or a DataFrame.
        spot: The price of the underlying. Overrides the source's. Not needed if that holds
            puts and calls at the same strikes.
        date: The day of the quotes, as a date or `"2024-01-05"`. Overrides the source's, or
            chooses among several.
        ticker: Chooses among several underlyings.
        columns: Headers by meaning, such as `{"strike": "K"}`, for columns that are not
            recognised. An empty header ignores the source's column of that meaning.
        day_first: Whether `04/06/2024` is in June. Needed only if the source does not show it.
        decimal: The decimal mark, `"."` or `","`. Needed only if the source does not show it.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.

    Raises:
        ValueError: If the source is unreadable, ambiguous or too large, or lacks something that
            no argument supplies. The message names the cause and the fix.
        FileNotFoundError: If there is no such file.

    Example:
        >>> import pandas as pd
        >>> chain = pd.DataFrame({"symbol": ["XYZ240119P00095000"], "bid": [1.0], "ask": [1.5]})
        >>> quotes = read_quotes(chain, spot=100.0, date="2024-01-05")
        >>> quotes.frame.loc[0, ["kind", "strike", "price"]].to_dict()
        {'kind': 'put', 'strike': 95.0, 'price': 1.25}
    """
    spot, date = _checked_spot(spot), _checked_date(date)
    _check_options(ticker, day_first, decimal, encoding)
    notes: list[str] = []
    whole = _table(source, user_columns(columns or {}), decimal, encoding, notes)

    contracts = whole.read("symbol", read_symbol)
    ticker, of_ticker = choose_ticker(whole, read_roots(whole, contracts), ticker, notes)
    table, contracts = whole.where(of_ticker), list(itertools.compress(contracts, of_ticker))
    quoted, expiry = calendar.read_dates(table, contracts, date, day_first, notes)
    date, of_date = calendar.choose_date(table, quoted, date, notes)
    table, contracts = table.where(of_date), list(itertools.compress(contracts, of_date))
    expiry, roots = expiry[of_date], read_roots(table, contracts)

    bid, ask, price = read_prices(table, notes)
    spot = spot or read_spot(table, whole, notes)
    dated_only = not table.has_column(*DURATION_MEANINGS)
    lacks_date = date is None and dated_only and not np.isnat(expiry).all()
    if lacks_date:
        raise _lacking_error(
            spot is None and not {"put", "call"} <= _stated_kinds(table, contracts), lacks_date
        )

    frame = pd.DataFrame(
        {
            "strike": read_strikes(table, contracts, spot or math.nan, notes if spot else []),
            "maturity": calendar.read_maturities(table, expiry, date, notes),
            "bid": bid,
            "ask": ask,
            "price": price,
            "expiry": expiry.astype("datetime64[us]"),
            "symbol": table.read("symbol", lambda cell: "" if is_missing(cell) else as_text(cell)),
            "adjusted": read_adjusted(table, roots, ticker),
            "line": [entry.row.line for entry in table.entries],
        }
    )
    frame.insert(0, "kind", read_kinds(table, contracts, frame, notes))
    if np.isnan(price).all() and table.has_column("volatility"):
        frame["volatility"] = read_volatilities(table, notes)
    if spot is None:
        if (scale := scale_of_pairs(frame)) is None:
            raise _lacking_error(lacks_spot=True, lacks_date=False)
        frame["strike"] = read_strikes(table, contracts, scale, notes)
        notes.append("The source has no spot, so a fit takes the one that its pairs imply.")
    is_surface = "volatility" in frame and not any(_stated_kinds(table, contracts))
    exercise = read_style(table, {ticker or "", *roots}, is_surface, notes)
    if isinstance(source, pd.DataFrame) and list(source.columns) == list(frame.columns):
        # A frame that came from here keeps pointing at the file that it was read from.
        frame["line"] = source["line"].to_numpy()[frame["line"] - 1]
    return Quotes(frame, spot, date, ticker, tuple(notes), exercise)


def _stated_kinds(table: Table, contracts: list[Contract | None]) -> set[str | None]:
    return {
        *table.read("kind", read_kind),
        *table.read("section_kind", read_kind),
        *(entry.side.kind for entry in table.entries),
        *(contract.kind for contract in contracts if contract),
    }


def _table(
    source: object,
    columns: Mapping[str, str],
    decimal: str | None,
    encoding: str | None,
    notes: list[str],
) -> Table:
    if isinstance(source, pd.DataFrame):
        return find_table([frame_sheet(source)], columns, decimal, notes)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"source must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    table = find_table(file_sheets(path, encoding, notes), columns, decimal, notes)

    # A download of a single expiry may state it only in its name: "xyz-exp-2024-01-19.csv".
    name = Row(0, [path.stem.replace("_", "-")])
    named = read_titles([name], bare_date_is_expiry=False).get("section_expiry")
    timed = table.has_column("expiry", "symbol", *DURATION_MEANINGS)
    if named and not timed and not any(table.cells("section_expiry")):
        for section in table.sections:
            section.facts["section_expiry"] = named
        notes.append(f"The expiry {named.cell} was taken from the name of the file.")
    return table


def _lacking_error(lacks_spot: bool, lacks_date: bool) -> ValueError:
    """Ask for both at once, to save the user a second run."""
    no_spot = "The source has no spot. Pass the price of the underlying with --spot (spot=)."
    no_date = "The source has expiries but no quote date. Pass it with --date (date=)."
    return ValueError(" ".join(itertools.compress([no_spot, no_date], [lacks_spot, lacks_date])))


def _checked_spot(spot: float | None) -> float | None:
    if spot is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(spot) < math.inf:
            return float(spot)
    raise ValueError(f"--spot (spot=) must be a positive number, not {spot!r}.")


def _checked_date(date: object) -> datetime.date | None:
    if date is None:
        return None
    # The text of a date, datetime or Timestamp starts with its ISO date.
    readings = set(dates.readings(str(date)).values())
    if len(readings) != 1:
        raise ValueError(f"--date (date=) must be a date such as 2024-01-19, not {date!r}.")
    return readings.pop()


def _check_options(ticker: object, day_first: object, decimal: object, encoding: object) -> None:
    for name, value in (("ticker", ticker), ("encoding", encoding)):
        if value is not None and not (isinstance(value, str) and value.strip()):
            raise ValueError(f"--{name} ({name}=) must be a name, not {value!r}.")
    if day_first not in (None, True, False):
        raise ValueError(f"day_first must be True, False or None, not {day_first!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal (decimal=) must be '.' or ',', not {decimal!r}.")
