"""One small adapter for each vendor whose JSON the general rules would misread."""

from collections.abc import Callable
from typing import Any, NamedTuple

from calibration._readers.reading import Reading

Fields = dict[str, Any]


class Vendor(NamedTuple):
    """How to tell one of a vendor's objects, and what to make of it.

    Attributes:
        marks: Keys that only this vendor puts together.
        adapt: Gives the object in terms that the general rules know.
        note: What the user should know of that.
    """

    marks: set[str]
    adapt: Callable[[Fields], Any]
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
    return node | {"underlying_price": node["index_price"]}


def _nse(node: Fields) -> Fields:
    return {key: value for key, value in node.items() if key != "filtered"}


VENDORS = [
    Vendor({"raw"}, _yahoo),
    Vendor({"bp", "ap"}, _alpaca),
    Vendor({"instrument_name", "index_price"}, _deribit),
    Vendor(
        {"records", "filtered"},
        _nse,
        note="The JSON's 'filtered' repeats its 'records', and was not read.",
    ),
]


def adapted(node: Fields, reading: Reading) -> Any:
    for vendor in VENDORS:
        if vendor.marks <= node.keys():
            if vendor.note:
                reading.note(vendor.note)
            return vendor.adapt(node)
    return node
