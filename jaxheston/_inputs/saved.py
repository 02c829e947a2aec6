"""The part of a saved fit that pricing needs: its envelope, model and market."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from jaxheston._inputs import Curve, Dividends, Market, Model, Piecewise
from jaxheston._inputs.models import with_fields

FORMAT, VERSION = "jaxheston-fit", 4
ENVELOPE = {"format": FORMAT, "format_version": VERSION}
Record = dict[str, Any]
T = TypeVar("T")


def model_from(record: Record, number: Callable[[Any], float] = float) -> Model:
    def field(x: Any) -> Any:
        if isinstance(x, dict):
            return Piecewise(x["times"], list(map(number, x["values"])))
        return number(x)

    return with_fields({name: field(value) for name, value in record.items()})


def market_from(record: Record) -> Market:
    rate, dividend_yield = (
        Curve(**record[name]) if isinstance(record[name], dict) else float(record[name])
        for name in ("rate", "dividend_yield")
    )
    dividends = None if record["dividends"] is None else Dividends(**record["dividends"])
    return Market(float(record["spot"]), rate, dividend_yield, dividends)


def read_saved(path: str | os.PathLike[str], parse: Callable[[Record, Model, Market], T]) -> T:
    """Parses a saved fit's record, in the current format, given its model and its market."""
    try:
        record = json.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not a saved fit: it is not JSON ({error})") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved fit: its 'format' is not {FORMAT!r}")
    if record.get("format_version") == 1:
        record |= {"format_version": 2, "exercise": "american", "implied": []}
    if record.get("format_version") == 2:
        record |= {"format_version": 3, "notes": [], "recipe": None}
    if record.get("format_version") == 3:  # Its recipe has no prior, and its quotes no futures.
        record |= {"format_version": 4}
    if record.get("format_version") != VERSION:
        raise ValueError(
            f"{path} has format version {record.get('format_version')!r}, and this release reads "
            f"versions up to {VERSION}; upgrade jaxheston"
        )
    try:
        return parse(record, model_from(record["model"]), market_from(record["market"]))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is a damaged saved fit: {cause}") from None


def with_nulls(value: Any) -> Any:
    """Replaces NaN and infinity, which JSON lacks, with `None`."""
    if isinstance(value, dict):
        return {key: with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
