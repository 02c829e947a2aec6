"""What the keys and values of a JSON object say, about itself and the contracts beneath it."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Cell, as_text, is_missing
from calibration._readers.cells.symbols import read_kind, read_symbol
from calibration._readers.formats.grid import typed_cell
from calibration._readers.table.headers import by_name, header_key
from calibration._readers.vendors import Fields

_KIND_KEY = re.compile(r"(call|put)s?(exp\w*|options?|chain|data|list|contracts|quotes|map)?")
_TICKER_KEY = re.compile(r"[$^]?[A-Z][A-Z.]{0,4}([-/ ][A-Z])?")
# Objects beside the contracts that describe the underlying or the download.
_ABOUT_CHAIN = re.compile(r"(quote|under\w*|stock|spot|index|meta\w*|info|header)\.[^.]*", re.I)
_INHERITED = {"stamp": "date", "root": "ticker", "bid": "spot_bid", "ask": "spot_ask"}
_INHERITED |= {"price": "spot", "last": "spot", "updated": "date"}
_INHERITED |= {name: name for name in ("date", "ticker", "spot", "spot_bid", "spot_ask")}
_INHERITED |= {name: name for name in ("expiry", "days", "years", "strike", "kind", "exercise")}
# Above the contracts, "type" and "timestamp" may describe the response instead.
_CHECKS: dict[str, Callable[[Cell], object]] = {"kind": read_kind, "date": dates.readings}
# Every object is asked for its fields, so without a limit the time would grow faster than the file.
_DEEPEST_GROUP = 4


@lru_cache(maxsize=4096)
def key_meaning(key: str) -> tuple[str, str] | None:
    """What a key such as "puts", "2024-01-19:14" or "95.0" says of the contracts beneath it."""
    kind_key = _KIND_KEY.fullmatch(header_key(key))
    if kind := read_kind(kind_key[1] if kind_key else key):
        return "kind", kind
    if read_symbol(key):
        return "symbol", key
    if len(key) > 5 and dates.readings(key) and not re.fullmatch(r"\d{5,6}(\.\d+)?", key):
        return "dated_key", key
    if numbers.is_number(key):
        return "numbered_key", key
    return ("ticker", key) if _TICKER_KEY.fullmatch(key) and not by_name(key) else None


def key_meanings(keys: list[str], has_ticker: bool) -> list[tuple[str, str] | None]:
    """`key_meaning` of neighbours. Beside a ticker, "T" is one too, and so is "C" with no "P".

    `has_ticker` says that one of them is known to be a ticker, however they are spelt.
    """
    found = list(map(key_meaning, keys))
    known = set(filter(None, found))
    has_both_kinds = {("kind", "put"), ("kind", "call")} <= known
    if has_both_kinds or not (has_ticker or "ticker" in dict(known)):
        return found
    return [
        ("ticker", key)
        if (not meaning or meaning[0] == "kind") and (has_ticker or _TICKER_KEY.fullmatch(key))
        else meaning
        for key, meaning in zip(keys, found, strict=True)
    ]


def own_fields(node: Fields, prefix: str = "", depth: int = _DEEPEST_GROUP) -> Fields:
    """An object's values, with those of the objects that it groups them in as "quote.bid"."""
    fields: Fields = {}
    for key, value in node.items():
        if not isinstance(value, dict | list):
            fields[prefix + key] = value
        elif depth and isinstance(value, dict) and not key_meaning(key) and not _is_array(value):
            fields |= own_fields(value, f"{prefix}{key}.", depth - 1)
    return fields


def inherited(fields: Fields) -> Fields:
    """By meaning, what an object says of the contracts in it. Its prices are the underlying's."""
    ranked = sorted(_ranked_facts(fields), key=lambda fact: fact[0], reverse=True)
    return {meaning: value for _, meaning, value in ranked}


def _ranked_facts(fields: Fields) -> Iterator[tuple[tuple[bool, bool, int], str, Any]]:
    for name, value in fields.items():
        leaf, cell = name.rpartition(".")[2], typed_cell(value)
        column = by_name(leaf)
        if not column or column.side or is_missing(cell):
            continue
        if leaf != name and not _ABOUT_CHAIN.fullmatch(name):
            continue
        meaning = _INHERITED.get(column.meaning)
        if read_symbol(cell):
            meaning = "symbol"
        elif meaning == "spot" and not numbers.is_number(cell):
            meaning = "ticker" if leaf.lower() in ("underlying", "stock") else None
        if meaning and _CHECKS.get(meaning, as_text)(cell):
            # The close may be yesterday's.
            yield ("clos" in leaf.lower(), meaning != column.meaning, column.rank), meaning, value


def as_records(node: object, meaning_of: Callable[[str], str]) -> list[Fields] | None:
    """The rows of a table that is stored by column, or as a header over lists of values."""
    if isinstance(node, list):
        return _under_header(node[0], node[1:]) if node else None
    if not isinstance(node, dict):
        return None
    for key in ("columns", "fields", "column_names", "headers"):
        if records := _under_header(node.get(key), node.get("data", node.get("rows"))):
            return _labelled(records, node.get("index"))
    arrays = {
        key: dict(enumerate(value)) if isinstance(value, list) else value
        for key, value in node.items()
        if _is_array(value)
    }
    meanings = set(map(meaning_of, arrays))
    if len(arrays) < 2 or meanings.isdisjoint({"bid", "ask", "price", "last", "volatility"}):
        return None
    rows = next(iter(arrays.values())).keys()
    if any(values.keys() != rows for values in arrays.values()):
        if meanings.isdisjoint({"strike", "symbol"}):
            return None
        raise ValueError("The JSON has columns of unequal length. Give each a value for every row.")
    records = [{key: values[row] for key, values in arrays.items()} for row in rows]
    return _labelled(records, list(rows))


def _labelled(records: list[Fields], index: object) -> list[Fields]:
    """pandas keeps the index apart and drops its name, but symbols and kinds need none."""
    if not isinstance(index, list) or len(index) != len(records):
        return records
    return [
        {"index": label} | record if read_symbol(label) or read_kind(label) else record
        for label, record in zip(index, records, strict=True)
    ]


def _is_array(value: object) -> bool:
    if isinstance(value, dict):  # pandas keys a column's values by their row.
        return _is_array(list(value.values())) and all(k.isdigit() or read_symbol(k) for k in value)
    return (
        isinstance(value, list)
        and bool(value)
        and not any(isinstance(item, dict | list) for item in value)
    )


def _under_header(header: object, rows: object) -> list[Fields] | None:
    if not (isinstance(header, list) and isinstance(rows, list) and header and rows):
        return None
    if not all(isinstance(n, str) for n in header) or not all(isinstance(r, list) for r in rows):
        return None
    if len(set(header)) < len(header) or any(len(row) != len(header) for row in rows):
        raise ValueError("The JSON's rows do not match its header. Give each column one name.")
    return [dict(zip(header, row, strict=True)) for row in rows]
