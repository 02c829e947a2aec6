"""`read_quotes`: check the arguments, and put the columns together."""

import datetime
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration._quotes.quotes import Quotes
from calibration._readers.cells.cells import Cell, as_text, is_missing
from calibration._readers.cells.symbols import Contract, read_symbol
from calibration._readers.fields.contracts import read_adjusted, read_strikes
from calibration._readers.fields.kinds import read_kinds, stated_kinds
from calibration._readers.fields.prices import coin_value, read_prices
from calibration._readers.fields.spot import read_spot, scale_of_pairs
from calibration._readers.fields.style import read_style
from calibration._readers.fields.ticker import choose_ticker, read_roots, settle_ticker_columns
from calibration._readers.fields.volatilities import read_volatilities
from calibration._readers.formats.files import Source, source_sheets
from calibration._readers.reading import Reading
from calibration._readers.table.find import find_table
from calibration._readers.table.headers import DURATION_MEANINGS, user_columns
from calibration._readers.table.table import Table
from calibration._readers.times.quote_date import trade_hint
from calibration._readers.times.timing import choose_snapshot, maturities
from jaxheston._internal import Code, Note, named


def read_quotes(
    source: Source | Sequence[Source],
    *,
    spot: float | None = None,
    date: str | datetime.date | None = None,
    ticker: str | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    expiry: str | datetime.date | None = None,
    time: str | datetime.time | None = None,
    sheet: str | int | None = None,
) -> Quotes:
    """Read an option chain as it was downloaded.

    Finds the header, matches columns by meaning, reads option symbols and unfolds calls and puts
    that stand side by side. Every contract is kept, whatever its quote: `calibrate` screens them.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx, JSON or Parquet file, with any
            extension. The file may be gzipped, or the only table in a zip archive. A list of
            these makes one chain, as from a file for each expiry.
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
        expiry: The expiry of every contract, for a source that holds none.
        time: When the quotes were taken: `"15:30"` in New York, a `datetime.time` with a zone, or
            `"file"` for the source's own stamp. Maturities then count to the minute of settlement.
        sheet: The one sheet of a workbook to read: its name, or its place counted from zero.

    Raises:
        ValueError: If the source is unreadable, ambiguous or too large, or lacks something that
            no argument supplies. The message names the cause and the fix.
        FileNotFoundError: If there is no such file.

    Examples:
        >>> import pandas as pd
        >>> chain = pd.DataFrame({"symbol": ["XYZ240119P00095000"], "bid": [1.0], "ask": [1.5]})
        >>> quotes = read_quotes(chain, spot=100.0, date="2024-01-05")
        >>> quotes.frame.loc[0, ["kind", "strike", "price"]].to_dict()
        {'kind': 'put', 'strike': 95.0, 'price': 1.25}
    """
    columns = user_columns(columns or {})
    keywords: Any = spot, date, ticker, columns, day_first, decimal, encoding, expiry, time, sheet
    reading = Reading(*keywords)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise ValueError("source is an empty list; it needs a path or a DataFrame.")
    sheets = [source_sheets(x, reading) for x in sources]
    try:
        quotes = _quotes(find_table(sheets, reading))
    except ValueError as error:
        # Cells that look full in a spreadsheet are the likely cause, and the notes would be lost.
        unstored = reading.noted(Code.UNSTORED_FORMULAS)
        raise ValueError(f"{error} {unstored}" if unstored else str(error)) from None
    frame = quotes.frame
    if isinstance(source, pd.DataFrame) and list(source.columns) == list(frame.columns):
        # A frame that came from here keeps pointing at the file that it was read from.
        frame["line"] = source["line"].to_numpy()[frame["line"] - 1]
    return quotes


def _quotes(whole: Table) -> Quotes:
    settle_ticker_columns(whole)
    contracts = whole.read("symbol", read_symbol)
    ticker, of_ticker = choose_ticker(whole, read_roots(whole, contracts))
    snapshot = choose_snapshot(
        whole.where(of_ticker), list(itertools.compress(contracts, of_ticker))
    )
    table, contracts, date, expiry = snapshot
    roots = read_roots(table, contracts)

    sources = [(x, rows, read_prices(x)) for x, rows in table.by_source()]
    spot, underlying = read_spot(table, whole, expiry)
    dated_only = not table.has_column(*DURATION_MEANINGS)
    lacks_date = date is None and dated_only and not np.isnat(expiry).all()
    if lacks_date:
        lacks_spot = spot is None and not {"put", "call"} <= stated_kinds(table, contracts)
        raise _lacking_error(lacks_spot, lacks_date, trade_hint(table))

    def strikes(scale: float) -> np.ndarray:
        return np.concatenate([read_strikes(x, contracts[rows], scale) for x, rows, _ in sources])

    frame = pd.DataFrame({"strike": (strike := strikes(spot or math.nan))})
    if spot is None and len(sources) > 1:  # Pairs need strikes in one unit.
        frame["strike"] = strikes(min(float(np.median(strike[rows])) for _, rows, _ in sources))
    frame = frame.assign(
        maturity=maturities(snapshot, roots), expiry=expiry.astype("datetime64[us]")
    )
    parts = [
        _completed(
            frame[rows],
            x,
            contracts[rows],
            np.multiply(prices, coin_value(x, prices[2], ticker, spot)),
        )
        for x, rows, prices in sources
    ]
    frame = pd.concat(parts)
    frame.insert(frame.columns.get_loc("line"), "adjusted", read_adjusted(table, roots, ticker))  # type: ignore[arg-type]
    if underlying is not None:
        frame["underlying"] = underlying
    if spot is None:
        if (scale := scale_of_pairs(frame)) is None:
            raise _lacking_error(lacks_spot=True, lacks_date=False)
        frame["strike"] = strikes(scale)
        note = "The source has no spot, so a fit takes the one that its pairs imply."
        table.note(Note(note, Code.NO_SPOT))
    is_surface = "volatility" in frame and not any(stated_kinds(table, contracts))
    exercise = read_style(table, {ticker or "", *roots}, is_surface)
    return Quotes(frame, spot, date, ticker, tuple(table.reading.notes), exercise)


def _completed(
    terms: pd.DataFrame, source: Table, contracts: list[Contract | None], prices: np.ndarray
) -> pd.DataFrame:
    """One source's rows, with what it must settle alone, since sources differ in their columns."""
    frame = terms[["strike", "maturity"]].assign(
        **dict(zip(["bid", "ask", "price"], prices, strict=True)),
        expiry=terms["expiry"],
        symbol=source.read("symbol" if source.has_column("symbol") else "code", _text),
        line=[entry.row.line for entry in source.entries],
    )
    frame.insert(0, "kind", read_kinds(source, contracts, frame))
    if frame["price"].isna().all() and source.has_column("volatility"):
        frame["volatility"] = read_volatilities(source)
    return frame


def _text(cell: Cell) -> str:
    return "" if is_missing(cell) else as_text(cell)


def _lacking_error(lacks_spot: bool, lacks_date: bool, hint: str = "") -> ValueError:
    """Ask for both at once, to save the user a second run."""
    no_spot = f"The source has no spot. Pass the price of the underlying with {named('spot')}."
    no_date = f"The source has expiries but no quote date. Pass it with {named('date')}.{hint}"
    return ValueError(" ".join(itertools.compress([no_spot, no_date], [lacks_spot, lacks_date])))
