"""Each contract's strike, prices, kind and deliverable."""

from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._readers import numbers
from calibration._readers.cells import Cell, UnreadableCell, as_text, is_missing, listing
from calibration._readers.headers import QUOTE_MEANINGS
from calibration._readers.symbols import Contract, is_adjusted_root, read_kind
from calibration._readers.table import Table

Floats = NDArray[np.float64]

_STANDARD_SIZE = 100.0
# OptionMetrics' "E" marks an unusual expiry date on a standard deliverable.
_STANDARD = {"0", "false", "f", "no", "n", "e", "standard", "std", "regular"}
_NON_STANDARD = {"1", "true", "t", "yes", "y", "x", "*", "adjusted", "adj", "non-standard", "ns"}


def read_strikes(
    table: Table, contracts: list[Contract | None], spot: float, notes: list[str]
) -> Floats:
    stated = table.numbers("strike")
    from_symbols = np.array([contract.strike if contract else np.nan for contract in contracts])
    if _in_thousandths(stated, spot, table.entries[0].header("strike"), from_symbols):
        stated = stated / 1000
        notes.append("The strikes are given in thousandths, and were divided by 1000.")
    # An unpadded symbol does not show its scale: 95000 may be a strike of 95.
    if np.isnan(stated).any() and _in_thousandths(from_symbols, spot):
        from_symbols = from_symbols / 1000
        notes.append("The symbols give strikes in thousandths, which were divided by 1000.")
    strikes = np.where(np.isnan(stated), from_symbols, stated)
    if table.has_column("strike"):
        table.reject(
            ~(strikes > 0), "strike", "is not a positive strike. Correct or remove the row"
        )
    table.reject(
        ~(strikes > 0),
        "symbol",
        "is not an option symbol such as XYZ240119P00095000, and there is no strike column. "
        "Correct it, or name the column with --column strike=HEADER (columns=)",
    )
    return strikes


def read_prices(table: Table, notes: list[str]) -> tuple[Floats, Floats, Floats]:
    """The bid, the ask and the price to fit."""
    bid, ask = table.numbers("bid"), table.numbers("ask")
    price = (bid + ask) / 2
    two_sided = table.has_column("bid") and table.has_column("ask")
    if table.has_column("price"):
        lacking = np.isnan(price)
        # Beside a bid and ask, a "Price" that never changes is the underlying's.
        constant = len(set(table.cells("price"))) == 1 and not lacking.all()
        if lacking.any() and not constant:
            price[lacking] = table.where(lacking).numbers("price")
    elif not two_sided and table.has_column(*QUOTE_MEANINGS):
        if not table.has_column("last"):
            has, lacks = ("bid", "ask") if table.has_column("bid") else ("ask", "bid")
            raise ValueError(
                f"Found the {has} column but no {lacks} column. Add it, or name it with --column "
                f"{lacks}=HEADER, or a single price with --column price=HEADER (columns=)."
            )
        price = table.numbers("last")
        notes.append("There is no bid and ask, so last trades are used, and they may be stale.")
    return bid, ask, price


def read_kinds(
    table: Table, contracts: list[Contract | None], quotes: pd.DataFrame, notes: list[str]
) -> list[str]:
    """From the kind column, header or symbol, then a title, and failing those from the prices."""
    stated, titled = table.read("kind", read_kind), table.read("section_kind", read_kind)
    kinds = []
    titles_used: dict[str, None] = {}
    for entry, contract, kind, title in zip(table.entries, contracts, stated, titled, strict=True):
        kind = kind or entry.side.kind
        if kind and contract and kind != contract.kind:
            raise entry.error("symbol", f"is a {contract.kind}, listed as a {kind}. Correct one")
        kind = kind or (contract and contract.kind)
        if not kind and "kind" in entry.side.positions:
            raise entry.error(
                "kind",
                "is neither put nor call. Write put, call, P or C, or name another column with "
                "--column kind=HEADER (columns=)",
            )
        if not kind and title and len(entry.section.layout.sides) == 1:
            kind = title
            line = entry.section.facts["section_kind"].line
            place = f"line {line}" if line else f"sheet {entry.section.sheet!r}"
            titles_used[f"{title}s from {place}"] = None
        kinds.append(kind or "")
    if titles_used:
        notes.append(f"Kinds come from titles: {listing(list(titles_used))}.")
    unknown = np.array([not kind for kind in kinds])
    if not unknown.any():
        return kinds
    if len(table.entries[int(unknown.argmax())].section.layout.sides) == 1:
        if any(contracts):
            table.reject(unknown, "symbol", "does not say put or call, as others do. Correct it")
        left = right = _kind_by_slope(quotes[unknown], least_steps=3) or "put"
        reason = ", because their prices fall as the strike rises" if left == "call" else ""
        notes.append(
            f"Nothing says put or call, so the quotes were read as {left}s{reason}; "
            "--column kind=HEADER (columns=) names a column that does."
        )
        return [kind or left for kind in kinds]

    on_left = np.array([entry.side is entry.section.layout.sides[0] for entry in table.entries])
    left, right = (_kind_by_slope(quotes[half], 1) or "" for half in (on_left, ~on_left))
    if {left, right} != {"put", "call"}:
        raise ValueError(
            "Two sets of quotes stand side by side, and nothing says which are the puts. "
            "Rename the columns to call_bid, call_ask, put_bid and put_ask."
        )
    notes.append(f"By their prices, the {left}s are on the left and the {right}s on the right.")
    return [kind or (left if first else right) for kind, first in zip(kinds, on_left, strict=True)]


def read_adjusted(table: Table, roots: list[str], ticker: str | None) -> NDArray[np.bool_]:
    """Whether the root, a flag or the contract size shows a non-standard deliverable."""
    named = [r or t for r, t in zip(roots, table.read("ticker", as_text), strict=True)]
    adjusted = {name for name in set(named) if is_adjusted_root(name) and name != ticker}
    sizes = table.read("size", _size)
    counts = Counter(size for size in sizes if isinstance(size, float))
    # Outside the United States, the standard size may be another.
    usual = (
        _STANDARD_SIZE if _STANDARD_SIZE in counts or not counts else counts.most_common(1)[0][0]
    )
    return (
        np.array([name in adjusted for name in named])
        | np.array(table.read("adjusted", _flag))
        | np.array([size not in (None, usual) for size in sizes])
    )


def _in_thousandths(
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


def _kind_by_slope(quotes: pd.DataFrame, least_steps: int) -> str | None:
    """Puts grow dearer with the strike and calls cheaper. None unless nearly all steps agree."""
    ordered = quotes.dropna(subset="price").sort_values(["maturity", "strike"])
    steps = ordered[["maturity", "strike", "price"]].diff()
    changes = steps["price"][(steps["maturity"] == 0) & (steps["strike"] > 0)]
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if max(rises, falls) < max(least_steps, 0.8 * (rises + falls)):
        return None
    return "put" if rises > falls else "call"


def _flag(cell: Cell) -> bool:
    word = as_text(numbers.readings(cell).get(".", cell)).lower()
    if word not in _STANDARD | _NON_STANDARD and not is_missing(cell):
        raise UnreadableCell(
            cell,
            "is not a flag for adjusted contracts. Write true or false, or ignore the column "
            "with --column adjusted= (columns={'adjusted': ''})",
        )
    return word in _NON_STANDARD


def _size(cell: Cell) -> float | str | None:
    """A number of shares, a word such as MINI, or None where the cell marks nothing unusual."""
    if readings := numbers.readings(cell):
        size = max(readings.values())
        return size if size > 0 else None  # OptionMetrics writes -99 for unknown.
    return None if is_missing(cell) or as_text(cell).lower() in _STANDARD else as_text(cell)
