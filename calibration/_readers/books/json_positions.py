"""From JSON, however nested, to a row for each position."""

import re
from collections.abc import Iterator
from typing import Any

from calibration._readers.books.columns import QUANTITIES, meaning_of
from calibration._readers.cells.cells import Sheet
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.formats.grid import MAX_CELLS, check_size, typed_rows
from calibration._readers.formats.json_fields import as_records, key_meaning, own_fields
from calibration._readers.formats.json_text import documents
from calibration._readers.reading import Reading
from calibration._readers.vendors import Fields

_SIDE = re.compile(r"(long|bought|short|sold|written)\w*", re.IGNORECASE)
_TRADES = re.compile(r"\w*(trades|transactions|orders|executions|fills)", re.IGNORECASE)
_HEADERS = {"dated_key": "expiry", "numbered_key": "", "ticker": "underlying_symbol"}


def json_positions(text: str, reading: Reading) -> Sheet:
    """The names of the fields as line 0, then the positions from line 1."""
    try:
        records = list(_records(list(documents(text, dict)), {}, reading))
    except (RecursionError, OverflowError):
        raise ValueError("The JSON is nested too deeply, or holds too large a number.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(names) * len(records), MAX_CELLS, "cells")
    return Sheet(list(typed_rows([names, *(map(x.get, names) for x in records)], first_line=0)))


def _records(node: Any, above: Fields, reading: Reading) -> Iterator[Fields]:
    node = as_records(node, lambda x: "price" if meaning_of(x) in QUANTITIES else "") or node
    if isinstance(node, list):
        for item in node:
            yield from _records(item, above, reading)
    elif isinstance(node, dict):
        fields = {x.rpartition(".")[2]: y for x, y in reversed(own_fields(node).items())}
        has_quantity = any(meaning_of(x) in QUANTITIES for x in node if x in fields)
        if has_quantity or any(map(read_symbol, node.values())):
            yield above | dict(reversed(fields.items()))
            return
        named = {x: y for x, y in node.items() if meaning_of(x) in ("ticker", "expiry", "side")}
        above = above | {x: y for x, y in named.items() if isinstance(y, str)}
        for key, child in node.items():
            yield from _beneath(key, child, above, reading)


def _beneath(key: str, child: Any, above: Fields, reading: Reading) -> Iterator[Fields]:
    meaning, value = key_meaning(key) or ("", "")
    if not isinstance(child, dict | list):
        if meaning in ("symbol", "ticker"):
            yield above | {"symbol": key, "quantity": child}
    elif _TRADES.fullmatch(key):
        reading.note(f"The JSON's {key!r} are no positions, and were left out.")
    elif side := _SIDE.fullmatch(key):
        yield from _records(child, above | {"side": side[1]}, reading)
    else:
        header = _HEADERS.get(meaning, meaning)
        yield from _records(child, above | ({header: value} if header else {}), reading)
