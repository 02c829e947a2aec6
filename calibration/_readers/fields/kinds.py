"""Whether each contract is a put or a call."""

import re

import numpy as np
import pandas as pd

from calibration._readers.cells.cells import as_text, is_missing, listing
from calibration._readers.cells.symbols import Contract, kind_in_strike, read_kind
from calibration._readers.table.table import Table
from jaxheston._internal import named


def stated_kinds(table: Table, contracts: list[Contract | None]) -> set[str | None]:
    """The kinds that the source names anywhere."""
    return {
        *table.read("kind", read_kind),
        *table.read("strike", kind_in_strike),
        *table.read("section_kind", read_kind),
        *(entry.side.kind for entry in table.entries),
        *(contract.kind for contract in contracts if contract),
    }


def read_kinds(table: Table, contracts: list[Contract | None], quotes: pd.DataFrame) -> list[str]:
    """From the kind column, header or symbol, then a title, and failing those from the prices."""
    stated = _kinds_in_rows(table, contracts, quotes)
    titled = table.read("section_kind", read_kind)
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
                + named("columns", "kind=HEADER"),
            )
        if not kind and title and len(entry.section.layout.sides) == 1:
            kind = title
            line = entry.section.facts["section_kind"].line
            place = f"line {line}" if line else f"sheet {entry.section.sheet!r}"
            titles_used[f"{title}s from {place}"] = None
        kinds.append(kind or "")
    if titles_used:
        table.note(f"Kinds come from titles: {listing(list(titles_used))}.")
    unknown = np.array([not kind for kind in kinds])
    if not unknown.any():
        return kinds
    if len(table.entries[int(unknown.argmax())].section.layout.sides) == 1:
        if any(contracts):
            table.reject(unknown, "symbol", "does not say put or call, as others do. Correct it")
        by_slope = _kind_by_slope(quotes[unknown], least_steps=3)
        in_name = set(
            re.findall(r"(?<![a-z])(call|put)s?(?![a-z])", table.sections[0].file.lower())
        )
        left = by_slope or (in_name.pop() if len(in_name) == 1 else "put")
        cause = "their prices fall as the strike rises" if by_slope else "of the file's name"
        reason = f", because {cause}" * (left == "call")
        table.note(
            f"Nothing says put or call, so the quotes were read as {left}s{reason}; "
            f"{named('columns', 'kind=HEADER')} names a column that does."
        )
        return [kind or left for kind in kinds]

    on_left = np.array([entry.side is entry.section.layout.sides[0] for entry in table.entries])
    left, right = (_kind_by_slope(quotes[half], 1) or "" for half in (on_left, ~on_left))
    if {left, right} != {"put", "call"}:
        raise ValueError(
            "Two sets of quotes stand side by side, and nothing says which are the puts. "
            "Rename the columns to call_bid, call_ask, put_bid and put_ask."
        )
    table.note(f"By their prices, the {left}s are on the left and the {right}s on the right.")
    return [kind or (left if first else right) for kind, first in zip(kinds, on_left, strict=True)]


def _kinds_in_rows(
    table: Table, contracts: list[Contract | None], quotes: pd.DataFrame
) -> list[str | None]:
    """From the kind column, whether in words or in a pair of codes, or from the strike."""
    worded, attached = table.read("kind", read_kind), table.read("strike", kind_in_strike)
    table.reject(
        (bool(one and other and one != other) for one, other in zip(worded, attached, strict=True)),
        "strike",
        "contradicts the row's kind. Correct one",
    )
    kinds = [one or other for one, other in zip(worded, attached, strict=True)]
    codes = table.read("kind", lambda cell: "" if is_missing(cell) else as_text(cell))
    if any(kinds) or any(contracts) or len(set(codes)) != 2 or "" in codes:
        return kinds
    # Vendors disagree on whether 0 or 1 is the put.
    kind_of = {code: _kind_by_slope(quotes[np.array(codes) == code], 1) for code in set(codes)}
    if set(kind_of.values()) != {"put", "call"}:
        return kinds
    meanings = " and ".join(f"{code} means a {kind_of[code]}" for code in sorted(kind_of))
    table.note(f"By the prices, {meanings} in {table.entries[0].header('kind')!r}.")
    return [kind_of[code] for code in codes]


def _kind_by_slope(quotes: pd.DataFrame, least_steps: int) -> str | None:
    """Puts grow dearer with the strike and calls cheaper. None unless nearly all steps agree."""
    ordered = quotes.dropna(subset="price").sort_values(["maturity", "strike"])
    steps = ordered[["maturity", "strike", "price"]].diff()
    changes = steps["price"][(steps["maturity"] == 0) & (steps["strike"] > 0)]
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if max(rises, falls) < max(least_steps, 0.8 * (rises + falls)):
        return None
    return "put" if rises > falls else "call"
