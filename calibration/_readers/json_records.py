"""From JSON or JSON lines, however nested, to a row for each contract."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from calibration._readers import dates
from calibration._readers.cells import Sheet, as_text
from calibration._readers.grid import MAX_CELLS, MAX_ROWS, check_size, typed_cell, typed_rows
from calibration._readers.headers import QUOTE_MEANINGS, by_name, header_key
from calibration._readers.json_fields import Fields, as_records, inherited, key_meaning, own_fields
from calibration._readers.symbols import read_symbol

# A CSV header may open with a bracket too: "[QUOTE_DATE]".
_START = re.compile(r'\s*(\{\s*["\'}]|\[\s*([\[{"\]]|[-\d.]+\s*,))')
# Comments and Markdown fences, on lines of their own, as pasted JSON often has.
_ASIDE = re.compile(r"^[ \t]*(//|#|```).*", re.MULTILINE)
_GAP = re.compile(r"\s*")
_QUOTED = {*QUOTE_MEANINGS, "volatility"}
_IDENTITY = {"strike", "symbol"}
# The header under which a contract gets what it inherits, if that is not the meaning itself.
_HEADERS = {"symbol": "option_symbol", "ticker": "underlying_ticker", "spot": "spot_price"}
_HEADERS |= {"spot_bid": "underlying_bid", "spot_ask": "underlying_ask", "date": "quote_date"}


def is_json(text: str) -> bool:
    return bool(_START.match(_ASIDE.sub("", text[:10_000])))


def json_sheet(text: str, columns: Mapping[str, str], notes: list[str]) -> Sheet:
    """The names of the fields as line 0, then the contracts from line 1."""
    search = _Search(columns, notes)
    try:
        search.visit_documents(list(_documents(_ASIDE.sub("", text))))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The file is not valid JSON on line {error.lineno}, column {error.colno}: "
            f"{error.msg}. Correct it, or download it again."
        ) from None
    except (RecursionError, OverflowError):
        raise ValueError(
            "The JSON is nested too deeply, or holds too large a number. Save the table as CSV."
        ) from None
    if not search.records:
        raise ValueError(
            "The JSON holds no option quotes. Each needs a strike or an option symbol, and a bid "
            "and ask or a price; --column MEANING=KEY (columns=) names an unusual key."
        )
    if search.passed_over:
        notes.append(f"Passed over {search.passed_over} JSON objects that hold no contract.")
    names = list(dict.fromkeys(name for record in search.records for name in record))
    check_size(len(names) * len(search.records), MAX_CELLS, "cells")
    rows = (map(record.get, names) for record in search.records)
    return Sheet(list(typed_rows(itertools.chain([names], rows), first_line=0)))


def _documents(text: str) -> Iterator[object]:
    decoder = json.JSONDecoder(object_pairs_hook=_object)
    position = 0
    while (gap := _GAP.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _object(pairs: list[tuple[str, Any]]) -> Fields:
    node = dict(pairs)
    for key, value in pairs if len(node) < len(pairs) else []:
        if node[key] != value:
            raise ValueError(f"The JSON has the key {key!r} twice in one object. Remove one.")
    return node


class _Search:
    """Walks down a document. A context is what the levels above say, by meaning."""

    def __init__(self, columns: Mapping[str, str], notes: list[str]) -> None:
        self.records: list[Fields] = []
        self.passed_over = 0
        self._notes = notes
        self._named = {header_key(h): name.rpartition("_")[2] for name, h in columns.items() if h}
        self._meaning_of: dict[str, str] = {}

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

    def visit(self, node: object, context: Fields) -> None:
        records = as_records(node)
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
            context["named"] = context.get("named", {}) | {
                name: value for name, value in fields.items() if header_key(name) in self._named
            }
            if records:
                self.visit(records, context)
                return
            if {"records", "filtered"} <= node.keys():
                self._notes.append("The JSON's 'filtered' repeats its 'records', and was not read.")
                node = {"records": node["records"]}
            children = [
                (child, _beneath(key, context))
                for key, child in node.items()
                if isinstance(child, dict | list)
            ]
            self._visit_all(children, in_list=False)

    def _visit_all(self, children: list[tuple[Any, Fields]], in_list: bool) -> None:
        shapes = [self._shape(child) for child, _ in children]
        known = [
            meanings | context.keys()
            for (_, meanings), (_, context) in zip(shapes, children, strict=True)
        ]
        quoted = [
            bool(meanings & _QUOTED and has & _IDENTITY)
            for (_, meanings), has in zip(shapes, known, strict=True)
        ]
        among_contracts = any(quoted)
        for (child, context), (fields, meanings), is_quoted in zip(
            children, shapes, quoted, strict=True
        ):
            before = len(self.records)
            if not is_quoted:
                self.visit(child, context)
                if len(self.records) > before or not among_contracts:
                    continue
            # A contract that lacks its quote or its strike is kept, to be screened or reported.
            damaged = meanings & _IDENTITY or "symbol" in context or (in_list and "bid" in meanings)
            if is_quoted or damaged:
                self._add(fields, meanings, context)
            elif in_list:
                self.passed_over += 1

    def _shape(self, node: object) -> tuple[Fields, set[str]]:
        """The fields and their meanings, if the node could be a single contract."""
        if not isinstance(node, dict) or any(map(_holds_contracts, node.items())):
            return {}, set()
        fields = own_fields(node)
        meanings = {self._meaning(name) for name, value in fields.items() if value is not None}
        meanings |= _QUOTED.intersection(map(self._meaning, fields))
        if any(map(read_symbol, fields.values())):
            meanings.add("symbol")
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
            if not self._precedes_expiry(dated, fields, facts):
                facts.setdefault("expiry", dated)
            else:
                facts["date"] = dated
        # "type", "symbol" and "underlying" often mean something else, so those are always added.
        own = meanings - {"kind", "ticker", "spot"}
        if "symbol" in meanings or "symbol" in facts:
            own |= {"strike"}  # A numbered key may be the row's number.
        if any(
            self._meaning(n) == "spot" and isinstance(v, int | float) for n, v in fields.items()
        ):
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


def _holds_contracts(item: tuple[str, object]) -> bool:
    key, value = item
    if isinstance(value, list):
        return any(isinstance(v, dict) and "bid" in map(str.lower, v) for v in value[:1])
    meaning = key_meaning(key) if isinstance(value, dict) and "raw" not in value else None
    return meaning is not None and meaning[0] != "ticker"


def _beneath(key: str, context: Fields) -> Fields:
    found = key_meaning(key)
    if found is None:
        return context
    meaning, value = found
    if meaning == "dated_key" and meaning in context:  # Expiries within days of quotes.
        return context | {"date": context[meaning], meaning: value}
    return context | {meaning: value}
