"""From JSON or JSON lines, however nested, to a row for each contract."""

import dataclasses
import itertools
import re
from typing import Any

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import Sheet, as_text, listing
from calibration._readers.cells.symbols import read_symbol
from calibration._readers.formats.grid import (
    MAX_CELLS,
    MAX_ROWS,
    check_size,
    typed_cell,
    typed_rows,
)
from calibration._readers.formats.json_fields import (
    as_records,
    inherited,
    key_meaning,
    key_meanings,
    own_fields,
)
from calibration._readers.formats.json_text import documents, is_json
from calibration._readers.reading import Reading
from calibration._readers.table.headers import QUOTE_MEANINGS, by_name, header_key
from calibration._readers.vendors import Fields, adapted
from jaxheston._internal import named

_KEYED_STRIKES = (
    "The strikes were taken from the JSON's keys. If those number the rows, name the strikes with "
    f"{named('columns', 'strike=KEY')}."
)
_QUOTED_JSON = "The JSON holds more JSON inside a string, which was not read. Decode it first."
_QUOTED = {*QUOTE_MEANINGS, "volatility"}
_IDENTITY = {"strike", "symbol", "numbered_key"}
# The header under which a contract gets what it inherits, if that is not the meaning itself.
_HEADERS = {"symbol": "option_symbol", "ticker": "underlying_ticker", "spot": "spot_price"}
_HEADERS |= {"spot_bid": "underlying_bid", "spot_ask": "underlying_ask", "date": "quote_date"}


def json_sheet(text: str, reading: Reading) -> Sheet:
    """The names of the fields as line 0, then the contracts from line 1."""
    walk = _Walk(reading)
    try:
        walk.visit_documents(list(documents(text, lambda node: adapted(node, reading))))
    except (RecursionError, OverflowError):
        raise ValueError(
            "The JSON is nested too deeply, or holds too large a number. Save the table as CSV."
        ) from None
    if not walk.records:
        raise ValueError(
            "The JSON holds no option quotes. Each needs a strike or an option symbol, and a bid "
            f"and ask or a price; {named('columns', 'MEANING=KEY')} names an unusual key."
        )
    if walk.passed_over:
        reading.note(f"Passed over {walk.passed_over} JSON objects that hold no contract.")
    names = list(dict.fromkeys(name for record in walk.records for name in record))
    check_size(len(names) * len(walk.records), MAX_CELLS, "cells")
    rows = (map(record.get, names) for record in walk.records)
    return Sheet(list(typed_rows(itertools.chain([names], rows), first_line=0)))


class _Walk:
    """Walks down a document. A context is what the levels above say, by meaning."""

    def __init__(self, reading: Reading) -> None:
        self.records: list[Fields] = []
        self.passed_over = 0
        self._reading, columns = reading, reading.columns
        self._shapes: dict[int, tuple[Fields, tuple[Fields, set[str]]]] = {}
        self._named = {header_key(h): name.rpartition("_")[2] for name, h in columns.items() if h}
        self._meaning_of: dict[str, str] = {}
        self._keys_are_quote_dates = False
        self._near_expiry: list[tuple[Fields, str]] = []

    def visit_documents(self, documents: list[object]) -> None:
        """The first of several JSON lines may describe the rest, like a title."""
        fields, meanings = self._shape(documents[0])
        is_title = (
            fields
            and fields == documents[0]
            and meanings.isdisjoint(_IDENTITY | {"kind", "expiry"})
        )
        if is_title and len(documents) > 1 and "spot" in (facts := inherited(fields)):
            self.visit(documents[1:], facts)
        else:
            self.visit(documents, {})
        # If one key is a day of quotes, so are those too close to an expiry to show it.
        for record, key in self._near_expiry if self._keys_are_quote_dates else []:
            record[_HEADERS["date"]] = key

    def visit(self, node: object, context: Fields) -> None:
        records = as_records(node, self._meaning)
        if isinstance(node, list):
            self._visit_all([(item, context) for item in records or node], in_list=True)
        elif isinstance(node, dict):
            fields = own_fields(node)
            facts = inherited(fields)
            is_group = "named" in context and "date" in fields and "expiry" not in facts
            if is_group and "date" in facts:
                # Like a key, a group's bare "date" may be its expiry or the day of its quotes.
                facts["dated_key"] = as_text(typed_cell(facts.pop("date")))
            context = context | facts
            if "strike" in facts:
                context.pop("numbered_key", None)
            context["named"] = context.get("named", {}) | {
                name: value for name, value in fields.items() if header_key(name) in self._named
            }
            if records:
                self.visit(records, context)
                return
            self._visit_members(node, context)
        elif isinstance(node, str) and is_json(node) and re.search(r'"(strike|bid)', node, re.I):
            self._reading.note(_QUOTED_JSON)

    def _visit_members(self, node: Fields, context: Fields) -> None:
        keys = [key for key, child in node.items() if isinstance(child, dict | list)]
        has_ticker = any(self._is_chosen_chain(key, node[key], context) for key in keys)
        meanings = dict(zip(keys, key_meanings(keys, has_ticker), strict=True))
        children = [(node[key], _beneath(meanings[key], context)) for key in keys]
        counts = self._visit_all(children, in_list=False)
        groups = [key for key, count in zip(keys, counts, strict=True) if count > 1]
        if len(groups) > 1 and not all(map(meanings.get, groups)):
            self._reading.note(
                f"The contracts under the JSON's keys {listing(list(map(repr, groups)))} were "
                "read as one table. If those are different chains, choose one with "
                f"{named('ticker')}."
            )
        for text in (child for child in node.values() if isinstance(child, str)):
            self.visit(text, context)

    def _is_chosen_chain(self, key: str, child: object, context: Fields) -> bool:
        # A numbered key may be a strike that equals a ticker such as 700.
        if key.upper() != (self._reading.ticker or "").strip().upper() or numbers.is_number(key):
            return False
        trial = _Walk(dataclasses.replace(self._reading, ticker=None, notes=[]))
        trial.visit(child, context)
        return bool(trial.records)

    def _visit_all(self, children: list[tuple[Any, Fields]], in_list: bool) -> list[int]:
        """Returns how many contracts each child holds beneath it."""
        shapes = [self._shape(child) for child, _ in children]
        known = [
            meanings | context.keys()
            for (_, meanings), (_, context) in zip(shapes, children, strict=True)
        ]
        quoted = [
            bool(meanings & _QUOTED and has & _IDENTITY)
            for (_, meanings), has in zip(shapes, known, strict=True)
        ]
        among_contracts, counts = any(quoted), []
        for (child, context), (fields, meanings), is_quoted in zip(
            children, shapes, quoted, strict=True
        ):
            before = len(self.records)
            if not is_quoted:
                self.visit(child, context)
            counts.append(len(self.records) - before)
            if counts[-1] or not among_contracts:
                continue
            # A contract that lacks its quote or its strike is kept, to be screened or reported.
            damaged = meanings & _IDENTITY or "symbol" in context or (in_list and "bid" in meanings)
            if is_quoted or damaged:
                self._add(fields, meanings, context)
            elif in_list:
                self.passed_over += 1
        return counts

    def _shape(self, node: object) -> tuple[Fields, set[str]]:
        """The fields and their meanings, if the node could be a single contract."""
        if not isinstance(node, dict):
            return {}, set()
        # Each level above asks again. The node is kept, so that its `id` stays its own.
        if id(node) not in self._shapes:
            self._shapes[id(node)] = node, self._shape_of(node)
        return self._shapes[id(node)][1]

    def _shape_of(self, node: Fields) -> tuple[Fields, set[str]]:
        nested = [value for key, value in node.items() if _holds_contracts(key, value)]
        if any(isinstance(value, dict) for value in nested):
            return {}, set()
        fields = own_fields(node)
        meanings = {self._meaning(name) for name, value in fields.items() if value is not None}
        meanings |= _QUOTED.intersection(map(self._meaning, fields))
        if any(map(read_symbol, fields.values())):
            meanings.add("symbol")
        # Under a contract's own bid, bids that name no contract are its order book or history.
        inner = {name for value in nested for name in self._shape(value[0])[1]}
        is_contract = "bid" in meanings and meanings & _IDENTITY
        if nested and (not is_contract or inner & {*_IDENTITY, "kind", "expiry"}):
            return {}, set()
        return fields, meanings

    def _meaning(self, name: str) -> str:
        if name not in self._meaning_of:
            column = by_name(name)
            meaning = self._named.get(header_key(name)) or (column.meaning if column else "")
            self._meaning_of[name] = meaning
        return self._meaning_of[name]

    def _add(self, fields: Fields, meanings: set[str], context: Fields) -> None:
        facts = dict(context)
        record = facts.pop("named", {}) | fields
        if dated := facts.pop("dated_key", None):
            if self._precedes_expiry(dated, fields, facts):
                facts["date"], self._keys_are_quote_dates = dated, True
            else:
                if "date" not in meanings and {*meanings, *facts} & {"expiry", "symbol"}:
                    self._near_expiry.append((record, dated))
                facts.setdefault("expiry", dated)
        # "type", "symbol" and "underlying" often mean something else, so those are always added.
        own = meanings - {"kind", "ticker", "spot"}
        if "symbol" in meanings or "symbol" in facts:
            own |= {"strike"}
        # Beside a field for the strike, even an empty one, a numbered key is the row's number.
        number = facts.pop("numbered_key", None)
        if number and "strike" not in {*own, *map(self._meaning, fields)}:
            facts["strike"] = number
            self._reading.note(_KEYED_STRIKES)
        spots = (typed_cell(v) for n, v in fields.items() if self._meaning(n) == "spot")
        if any(map(numbers.is_number, spots)):
            own.add("spot")
        if any(
            self._meaning(n) == "ticker" and not re.search(r"\d", str(v)) for n, v in fields.items()
        ):
            own.add("ticker")
        for meaning, value in facts.items():
            header = _HEADERS.get(meaning, meaning)
            if meaning not in own and record.get(header) is None:
                record[header] = value
        self.records.append(record)
        check_size(len(self.records), MAX_ROWS, "rows")

    def _precedes_expiry(self, key: str, fields: Fields, facts: Fields) -> bool:
        """Whether a key is the day of the quotes, since the contract expires well after it."""
        values = [facts.get("symbol", ""), *fields.values()]
        expiries = [contract.expiry for contract in map(read_symbol, values) if contract]
        written = [facts.get("expiry")] + [
            v for n, v in fields.items() if self._meaning(n) == "expiry"
        ]
        expiries += filter(None, (dates.sole_reading(as_text(typed_cell(v))) for v in written))
        day = dates.sole_reading(key)
        return bool(day and expiries and (expiries[0] - day).days > 2)


def _holds_contracts(key: str, value: object) -> bool:
    if isinstance(value, list):
        return any(isinstance(v, dict) and "bid" in map(str.lower, v) for v in value[:1])
    meaning = key_meaning(key) if isinstance(value, dict) else None
    return meaning is not None and meaning[0] != "ticker"


def _beneath(found: tuple[str, str] | None, context: Fields) -> Fields:
    if found is None:
        return context
    meaning, value = found
    if meaning == "dated_key" and meaning in context:  # Expiries within days of quotes.
        return context | {"date": context[meaning], meaning: value}
    return context | {meaning: value}
