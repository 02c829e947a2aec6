"""What each row of a book holds: an option, a stock, or something else."""

import datetime
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._readers.books.columns import NAMES
from calibration._readers.books.quantities import Number
from calibration._readers.books.tables import Line, Table
from calibration._readers.cells import dates
from calibration._readers.cells.cells import Cell, UnreadableCell, as_text
from calibration._readers.cells.symbols import (
    KIND_IN_STRIKE,
    Contract,
    is_adjusted_root,
    kind_in_strike,
    read_kind,
    read_symbol,
)
from calibration._readers.fields.contracts import NON_STANDARD, flag_word
from calibration._readers.fields.ticker import plain_name
from calibration._readers.times.maturities import LONGEST_PLAUSIBLE_YEARS

_OPTION = re.compile(r"\b(puts?|calls?|options?|opt|fop)\b", re.IGNORECASE)
_NO_STOCK = re.compile(r"bond|fixed|fut|warrant|\bwar\b|crypto|forex|cash", re.IGNORECASE)
# A future's name has a slash before it. A share's class may follow its name: "BRK B".
_NAME = re.compile(r"/[A-Z0-9]+|[A-Z][A-Z./-]*( [A-Z]$|\d\d?$)?|\d{3,6}$")


class Instrument(NamedTuple):
    """What a row is on, as far as it can be told without reading it all.

    Attributes:
        root: The name of the underlying, or that under which its options trade. It may be empty.
        text: The cell that names it.
    """

    root: str
    text: Cell
    contract: Contract | None
    is_option: bool
    is_stock: bool


class OptionTerms(NamedTuple):
    kind: str
    strike: float
    expiry: datetime.date | None
    maturity: float


def instrument_of(table: Table, line: Line) -> Instrument:
    names = table.cells(line, *NAMES)
    for cell in [*names, *line.cells]:
        # Some platforms add the exchange, or the size of a contract.
        if contract := read_symbol(re.sub(r" +(@\w+|\(100\))", "", as_text(cell))):
            return Instrument(plain_name(contract.root), cell, contract, True, False)
    described = table.cells(line, "description")
    text = next(iter(names or described), "")
    name = plain_name(text).lstrip("-+. ")
    root = found[0].strip("./-") if (found := _NAME.match(name)) else name
    root = "/" * name.startswith("/") + root
    is_bare = root == name and not (table.positions(*NAMES) and not names)
    classes = " ".join(map(as_text, table.cells(line, "asset", "kind")))
    has_terms = any(_is_filled(x) for x in table.cells(line, "strike")) or any(
        map(_kind_in, table.cells(line, "kind"))
    )
    is_worded = (not is_bare and re.search(r"\d{6}|\d ?[CP]\b", name)) or _OPTION.search(name)
    is_option = bool(has_terms or _OPTION.search(classes) or (is_worded and re.search(r"\d", name)))
    is_stock = (
        is_bare
        and not is_option
        and not _NO_STOCK.search(" ".join(map(as_text, table.cells(line, "asset"))))
    )
    if not names and is_option and (not found or _OPTION.fullmatch(root) or has_terms):
        root = ""  # A description need not begin with the ticker.
    return Instrument(root, text, None, is_option, is_stock and bool(root))


def terms_of(
    table: Table, line: Line, held: Instrument, number: Number, day: Callable[[Cell], datetime.date]
) -> OptionTerms:
    """From the columns and the symbol, which must agree."""
    contract, strikes = held.contract, table.cells(line, "strike")[:1]
    flags = map(flag_word, table.cells(line, "adjusted"))
    if (contract and is_adjusted_root(held.root)) or NON_STANDARD.intersection(flags):
        raise UnreadableCell(held.text, "is an adjusted contract, whose terms are not known")
    if not contract and not strikes:
        raise UnreadableCell(held.text, "is not an option symbol such as XYZ240119P00095000")

    stated = [*map(_kind_in, table.cells(line, "kind", "side")), *map(kind_in_strike, strikes)]
    if table.positions("kind") == [] and not contract:
        stated += [read_kind(x) for x in line.cells if len(as_text(x)) > 2]
    kinds = {*stated, contract and contract.kind} - {None} or {
        read_kind(line.titled.get("kind", ""))
    }
    if len(kinds) > 1 or not (kind := kinds.pop()):
        raise UnreadableCell(held.text or strikes[0], "must be said to be either a put or a call")

    strike = contract.strike if contract else math.nan
    for cell in strikes:
        own = number(KIND_IN_STRIKE.sub("", cell) if isinstance(cell, str) else cell)
        if contract and not any(math.isclose(own * x, strike) for x in (1, 1e-3, 1e3)):
            raise UnreadableCell(cell, f"contradicts the symbol's strike, {strike:g}")
        strike = min(own, strike) if contract else own
    if not strike > 0:
        raise UnreadableCell(next(iter(strikes), held.text), "is not a positive strike")

    for cell in table.cells(line, "expiry") or [line.titled.get("expiry", "")] * (not contract):
        if dates.readings(cell):
            if contract and contract.expiry in dates.readings(cell).values():
                break
            # Settlement and holidays move an expiry by a day or two.
            if contract and abs((day(cell) - contract.expiry).days) > 2:
                raise UnreadableCell(cell, f"contradicts the symbol's expiry, {contract.expiry}")
            return OptionTerms(kind, strike, day(cell), math.nan)
    if contract:
        return OptionTerms(kind, strike, contract.expiry, math.nan)
    return OptionTerms(kind, strike, None, _maturity(table, line, number))


def _maturity(table: Table, line: Line, number: Number) -> float:
    for meaning in "years", "days", "maturity", "expiry":
        for cell in table.cells(line, meaning):
            if meaning == "expiry" and not dates.is_quantity(cell):
                raise UnreadableCell(cell, "is not a date. Write it as 2024-01-19")
            years = number(cell) / (DAYS_PER_YEAR if meaning == "days" else 1)
            is_days = years > LONGEST_PLAUSIBLE_YEARS or "d" in as_text(cell).lower()
            if meaning in ("maturity", "expiry") and is_days:
                raise UnreadableCell(
                    cell, "looks like days. Give years under 'maturity', or days under 'days'"
                )
            return years
    raise UnreadableCell("", "is no expiry. Give each option one, under 'expiry'")


def _is_filled(strike: Cell) -> bool:
    """Some brokers give a stock the strike zero."""
    return not re.fullmatch(r"0*[.,]?0*", as_text(strike))


def _kind_in(cell: Cell) -> str | None:
    """Also beside a side, as in "Sell Put"."""
    words = re.findall(r"\b(?:put|call)\b", as_text(cell).lower())
    return read_kind(cell) or (words[0] if len(words) == 1 else None)
