"""Each contract's strike and deliverable."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells import numbers
from calibration._readers.cells.cells import Cell, as_text, is_missing, listing
from calibration._readers.cells.symbols import KIND_IN_STRIKE, Contract, is_adjusted_root
from calibration._readers.table.table import Table
from jaxheston._internal import named

Floats = NDArray[np.float64]

_STANDARD_SIZE = 100.0
# OptionMetrics' "E" marks an unusual expiry date on a standard deliverable.
_STANDARD = {"0", "false", "f", "no", "n", "e", "standard", "std", "regular"}
NON_STANDARD = {"1", "true", "t", "yes", "y", "x", "*", "adjusted", "adj", "non-standard", "ns"}


def read_strikes(table: Table, contracts: list[Contract | None], spot: float) -> Floats:
    stated = table.numbers("strike", ignoring=KIND_IN_STRIKE)
    from_symbols = np.array([contract.strike if contract else np.nan for contract in contracts])
    if in_thousandths(stated, spot, table.entries[0].header("strike"), from_symbols):
        stated = stated / 1000
        table.note("The strikes are given in thousandths, and were divided by 1000.")
    # An unpadded symbol does not show its scale: 95000 may be a strike of 95.
    if np.isnan(stated).any() and in_thousandths(from_symbols, spot):
        from_symbols = from_symbols / 1000
        table.note("The symbols give strikes in thousandths, which were divided by 1000.")
    strikes = np.where(np.isnan(stated), from_symbols, stated)
    if table.has_column("strike"):
        table.reject(
            ~(strikes > 0), "strike", "is not a positive strike. Correct or remove the row"
        )
    table.reject(
        ~(strikes > 0),
        "symbol",
        "is not an option symbol such as XYZ240119P00095000, and there is no strike column. "
        f"Correct it, or name the column with {named('columns', 'strike=HEADER')}",
    )
    return strikes


def read_adjusted(table: Table, roots: list[str], ticker: str | None) -> NDArray[np.bool_]:
    """Whether the root, a flag or the contract size shows a non-standard deliverable."""
    names = [r or t for r, t in zip(roots, table.read("ticker", as_text), strict=True)]
    adjusted = {name for name in set(names) if is_adjusted_root(name) and name != ticker}
    sizes = table.read("size", _size)
    counts = Counter(size for size in sizes if isinstance(size, float))
    # Outside the United States, the standard size may be another.
    usual = (
        _STANDARD_SIZE if _STANDARD_SIZE in counts or not counts else counts.most_common(1)[0][0]
    )
    return (
        np.array([name in adjusted for name in names])
        | _flagged(table, roots)
        | np.array([size not in (None, usual) for size in sizes])
    )


def in_thousandths(
    strikes: Floats, spot: float, header: str = "", from_symbols: Floats | None = None
) -> bool:
    known = strikes[~np.isnan(strikes)]
    if not known.size:
        return False
    if from_symbols is not None and np.isclose(strikes, 1000 * from_symbols).any():
        return True
    moneyness = float(np.median(known)) / spot
    if "1000" in header:
        # Unless someone has divided them already and kept the header.
        return moneyness > 30
    return 200 < moneyness < 5000 and bool((known % 5 == 0).all())


def _flagged(table: Table, roots: list[str]) -> NDArray[np.bool_]:
    words = table.read("adjusted", flag_word)
    flagged = np.array([word in NON_STANDARD for word in words])
    codes = set(words) - _STANDARD - NON_STANDARD - {""}
    if not codes:
        return flagged
    coded = np.array([word in codes for word in words])
    # A root shows an adjustment by itself, and few of a chain's contracts are ever adjusted.
    standard = all(roots) or coded.mean() > 0.5
    header = table.entries[coded.argmax()].header("adjusted")
    table.note(
        f"The codes {listing(sorted(codes))} in {header!r} "
        f"are unknown, and their {coded.sum()} contracts were taken for "
        f"{'standard, unless a root or size says otherwise' if standard else 'adjusted'}. "
        "Write true or false to settle it."
    )
    return flagged if standard else flagged | coded


def flag_word(cell: Cell) -> str:
    return "" if is_missing(cell) else as_text(numbers.readings(cell).get(".", cell)).lower()


def _size(cell: Cell) -> float | str | None:
    """A number of shares, a word such as MINI, or None where the cell marks nothing unusual."""
    if readings := numbers.readings(cell):
        size = max(readings.values())
        return size if size > 0 else None  # OptionMetrics writes -99 for unknown.
    return None if is_missing(cell) or as_text(cell).lower() in _STANDARD else as_text(cell)
