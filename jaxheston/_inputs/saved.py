"""The part of a saved fit that pricing needs: its envelope, model, market and method."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxheston._inputs import Curve, Dividends, Market, Model, Piecewise
from jaxheston._inputs.methods import PDE, Fourier, Method, PaperPDE
from jaxheston._inputs.models import fields_of, with_fields
from jaxheston._inputs.pytree import Input

FORMAT, VERSION = "jaxheston-fit", 3
Record = dict[str, Any]


def to_record(value: Any) -> Any:
    """An input class as plain dictionaries, lists and floats. A model's record is flat."""
    if isinstance(value, Input):
        fields = fields_of(value) if isinstance(value, Model) else vars(value)
        return {name: to_record(field) for name, field in fields.items()}
    return None if value is None else np.asarray(value, float).tolist()


def model_from(record: Record, number: Callable[[Any], float] = float) -> Model:
    def field(x: Any) -> Any:
        return (
            Piecewise(x["times"], list(map(number, x["values"])))
            if isinstance(x, dict)
            else number(x)
        )

    return with_fields({name: field(value) for name, value in record.items()})


def market_from(record: Record) -> Market:
    rate, dividend_yield = (
        Curve(**record[name]) if isinstance(record[name], dict) else float(record[name])
        for name in ("rate", "dividend_yield")
    )
    dividends = None if record["dividends"] is None else Dividends(**record["dividends"])
    return Market(float(record["spot"]), rate, dividend_yield, dividends)


def method_record(method: Method) -> Record:
    if isinstance(method, Fourier):
        return {"fourier": True}
    settings = {name: np.asarray(x).tolist() for name, x in vars(method).items()}
    if method.tolerance is None:
        settings.pop("tolerance", None)  # So earlier releases can open the file too.
    return {"paper": isinstance(method, PaperPDE), **settings}


def method_from(record: Record) -> Method:
    if record.get("fourier"):
        return Fourier()
    settings: Record = {name: tuple(x) if isinstance(x, list) else x for name, x in record.items()}
    return (PaperPDE if settings.pop("paper") else PDE)(**settings)


def read_saved(path: str | os.PathLike[str]) -> tuple[Record, Model, Market]:
    """The whole record of a saved fit, in the current format, with its model and its market."""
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
    if record.get("format_version") != VERSION:
        raise ValueError(
            f"{path} has format version {record.get('format_version')!r}, and this release reads "
            f"versions up to {VERSION}; upgrade jaxheston"
        )
    try:
        return record, model_from(record["model"]), market_from(record["market"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, error) from None


def damaged(path: str | os.PathLike[str], error: Exception) -> ValueError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else error
    return ValueError(f"{path} is a damaged saved fit: {cause}")


def with_nulls(value: Any) -> Any:
    """Replaces NaN and infinity, which JSON lacks, with `None`."""
    if isinstance(value, dict):
        return {key: with_nulls(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_nulls(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
