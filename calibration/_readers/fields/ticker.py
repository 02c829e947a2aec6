"""The ticker."""

import re

from calibration._readers.cells.cells import Cell, as_text, fold, is_missing, listing
from calibration._readers.cells.symbols import Contract, ticker_of_root
from calibration._readers.table.table import Table
from jaxheston._internal import named


def settle_ticker_columns(table: Table) -> None:
    """Relabel a ticker column that names each contract, in a form that `read_symbol` lacks."""
    strikes: dict[Cell, set[Cell]] = {}
    for name, strike in zip(table.cells("ticker"), table.cells("strike"), strict=True):
        if not is_missing(name):
            strikes.setdefault(name, set()).add(strike)
    are_codes = len(strikes) > 1 and all(
        len(of_name) == 1 and re.search(r"\d.*\d|[A-Z]{5}\d", as_text(name))
        for name, of_name in strikes.items()
    )
    if (wanted := table.reading.ticker) and not table.has_column("ticker", "symbol", "root"):
        _find_ticker_column(table, wanted)
    for positions in (side.positions for s in table.sections for side in s.layout.sides):
        if are_codes and "ticker" in positions:
            positions["code"] = positions.pop("ticker")
        if "underlying_name" in positions:
            positions.setdefault("ticker", positions.pop("underlying_name"))


def _find_ticker_column(table: Table, ticker: str) -> None:
    """Under an unknown header, the column that holds the user's ticker holds the others too."""
    for section in table.sections:
        for position in section.unused_positions():
            if _key(ticker) in {_key(plain_name(cell)) for cell in set(section.column(position))}:
                for side in section.layout.sides:
                    side.positions["ticker"] = position
                header = as_text(section.layout.header[position])
                table.note(f"The column {header!r} holds {ticker}, and was read as the tickers.")
                break


def read_roots(table: Table, contracts: list[Contract | None]) -> list[str]:
    """Each contract's root, or "" if unknown."""
    roots = table.read("root", plain_name)
    return [c.root if c else root for c, root in zip(contracts, roots, strict=True)]


def choose_ticker(table: Table, roots: list[str]) -> tuple[str | None, list[bool]]:
    """The ticker, and which contracts belong to it."""
    ticker = table.reading.ticker
    stated, titled = table.read("ticker", plain_name), table.read("title_ticker", plain_name)
    # Some ticker columns hold roots. Elsewhere a final digit is part of the name, as in PETR4.
    listed = set(stated)
    own = {name: base if (base := ticker_of_root(name)) in listed else name for name in listed}
    of_root = {root: ticker_of_root(root) for root in set(roots)}
    names = [own[s] or of_root[r] or t for s, r, t in zip(stated, roots, titled, strict=True)]
    if not any(names) and len(set(stems := table.read("code", _stem)) - {""}) > 1:
        names = stems  # The codes are all that tells these underlyings apart.
    key_of = {name: _key(name) for name in dict.fromkeys(names) if name}
    present = {key: name for name, key in key_of.items()}

    if ticker is None:
        if len(present) > 1:
            raise ValueError(
                f"The source has several tickers ({listing(sorted(present.values()))}). "
                f"Choose one with {named('ticker')}."
            )
        return next(iter(present.values()), None), [True] * len(names)
    if not present:
        return plain_name(ticker), [True] * len(names)
    wanted = _key(ticker) if _key(ticker) in present else _key(ticker_of_root(plain_name(ticker)))
    if wanted not in present:
        raise ValueError(
            f"{named('ticker')} is {ticker!r}, but the source has only "
            f"{listing(sorted(present.values()))}."
        )
    if len(present) == 1:
        return present[wanted], [True] * len(names)
    table.reject((not name for name in names), "ticker", "is no ticker, and the source has several")
    keep = [key_of[name] == wanted for name in names]
    table.note(f"Kept the {sum(keep)} of {len(keep)} contracts that are on {present[wanted]}.")
    return present[wanted], keep


def is_on(root: str, ticker: str) -> bool:
    """Whether options under this root are on the ticker. A future's adds its delivery."""
    if root.startswith("/") or ticker.startswith("/"):
        return root.startswith(ticker)
    return _key(ticker_of_root(ticker)) == _key(ticker_of_root(root)) and (
        _key(root) == _key(ticker) or not ticker[-1].isdigit()
    )


def plain_name(cell: Cell) -> str:
    """Without the marks that vendors put on an index."""
    name = "" if is_missing(cell) else fold(as_text(cell)).upper()
    return re.sub(r"^I:|\.X$| INDEX$", "", name).strip("^$._ ")


def _stem(code: Cell) -> str:
    """The letters that open a contract's code, less B3's letter for its month and kind."""
    match = re.match(r"[A-Z]{4}(?=[A-X]\d+(E|W\d)?$)|[A-Z]+", plain_name(code))
    return match[0] if match else ""


def _key(name: str) -> str:
    """The same for BRK.B, BRK/B and the root BRKB."""
    return re.sub(r"[\W_]", "", name.upper())
