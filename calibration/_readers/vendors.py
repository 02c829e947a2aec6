"""One small adapter for each vendor of JSON: its odd fields, its exchange and its time zone."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from calibration._readers.exchanges import CRYPTO, MUMBAI, NEW_YORK, Exchange
from calibration._readers.reading import Reading

Fields = dict[str, Any]


class Vendor(NamedTuple):
    """How to tell one of a vendor's objects, and what to make of it.

    Attributes:
        marks: Keys that only this vendor puts together.
        adapt: Gives the object in terms that the general rules know.
        exchange: Where its options trade, if that is certain.
        zone: The name of that of its stamps, where they state none.
        note: What the user should know of any part that is not read.
    """

    marks: set[str]
    adapt: Callable[[Fields], Any] = dict
    exchange: Exchange | None = None
    zone: str | None = None
    note: str = ""


def _yahoo(node: Fields) -> Any:
    """A number comes with its formatted text."""
    return node["raw"] if node.keys() <= {"raw", "fmt", "longFmt"} else node


def _alpaca(node: Fields) -> Fields:
    """Its other short keys are sizes, exchanges and conditions."""
    names = {"bp": "bid", "ap": "ask", "t": "quote_updated"}
    own = {name: node.get(key) for key, name in names.items()}
    return own | {key: value for key, value in node.items() if len(key) > 2}


def _deribit(node: Fields) -> Fields:
    """Its "underlying" is a future."""
    return node | {
        "underlying_price": node.get("index_price", node.get("estimated_delivery_price"))
    }


def _nse(node: Fields) -> Fields:
    return {key: value for key, value in node.items() if key != "filtered"}


def _nasdaq(node: Fields) -> Fields:
    """The spot and the stamp are in one sentence, and the year of an expiry in a row above it."""
    found = re.search(r"\$([\d,.]+) *\(as of (.+)\)", str(node["lastTrade"]), re.IGNORECASE)
    node = node | ({"spot": found[1], "quote_date": found[2]} if found else {})
    rows = node["table"].get("rows") if isinstance(node["table"], dict) else None
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        return node
    contracts, expiry = [], {}
    for row in rows:
        if row.get("expirygroup"):
            expiry = {"expiryDate": row["expirygroup"]}
        else:
            contracts.append(row | expiry)
    return node | {"table": contracts}


VENDORS = [
    Vendor({"raw"}, _yahoo),
    Vendor({"bp", "ap"}, _alpaca, NEW_YORK),
    Vendor({"instrument_name", "index_price"}, _deribit, CRYPTO),
    Vendor({"instrument_name", "estimated_delivery_price"}, _deribit, CRYPTO),
    Vendor({"lastTrade", "table"}, _nasdaq, NEW_YORK, NEW_YORK.zone_name),
    Vendor({"current_price", "options", "last_trade_time"}, dict, NEW_YORK, "UTC"),  # Cboe.
    Vendor({"callExpDateMap"}, dict, NEW_YORK),  # Schwab, and TD Ameritrade before it.
    Vendor(
        {"records", "filtered"},
        _nse,
        MUMBAI,
        MUMBAI.zone_name,
        "The JSON's 'filtered' repeats its 'records', and was not read.",
    ),
]


def adapted(node: Fields, reading: Reading) -> Any:
    for vendor in VENDORS:
        if vendor.marks <= node.keys():
            reading.exchange = vendor.exchange or reading.exchange
            reading.zone = ZoneInfo(vendor.zone) if vendor.zone else reading.zone
            if vendor.note:
                reading.note(vendor.note)
            return vendor.adapt(node)
    return node
