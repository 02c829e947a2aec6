"""The saved form of a fit. `jaxheston._inputs.saved` has its version, and migrates older ones."""

import dataclasses
import datetime
import json
import os
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._record import Record, inside_out_of_the_money, rows_used
from calibration._search.routes.recipe import Recipe
from jaxheston._internal import (
    ENVELOPE,
    Method,
    Model,
    fields_of,
    model_from,
    replacing,
    with_nulls,
)

Json = dict[str, Any]
_PaperPDE = type(jh.PDE.paper())
_COLUMNS: dict[str, Any] = {
    **{"kind": "str", "strike": float, "maturity": float, "bid": float, "ask": float},
    **{"price": float, "expiry": "datetime64[s]", "symbol": "str", "adjusted": bool, "line": int},
    **{"model_price": float, "used": bool, "reason": "str", "outlier": bool},
}
_OPTIONAL_COLUMNS = {"volatility": float, "underlying": float, "future": float}


def summary_json(fit: Record) -> Json:
    """All of a fit but its quotes, in plain types."""
    record = {
        "ticker": fit.ticker,
        "date": None if fit.date is None else fit.date.isoformat(),
        "converged": fit.converged,
        "model": plain(fit.model),
        "market": plain(fit.market),
        "rmse": fit.rmse,
        "stderr": plain(fit.stderr),
        "dividend_yield_stderr": fit.dividend_yield_stderr,
        "correlation": fit.correlation.to_dict(),
        "inside_spread": fit.inside_spread,
        "pricing_error": fit.pricing_error,
        "quotes_used": len(rows_used(fit)),
        "warnings": fit.warnings,
        "steps": fit.steps,
        "method": _method_json(fit.method),
        "exercise": fit.exercise,
        "implied": [estimate._asdict() for estimate in fit._implied],
        "notes": fit._notes,
        "inside_out_of_the_money": inside_out_of_the_money(fit),
    }
    if fit.futures is not None:
        record["futures"] = fit.futures.reset_index().to_dict("records")
    return dict(with_nulls(record))


def to_json(fit: Record) -> Json:
    expiry = [None if pd.isna(day) else day.isoformat() for day in fit.frame["expiry"]]
    quotes = {name: fit.frame[name].tolist() for name in _types(fit.frame)} | {"expiry": expiry}
    recipe = fit._recipe and fit._recipe._asdict()
    return ENVELOPE | summary_json(fit) | {"recipe": recipe, "quotes": with_nulls(quotes)}


def plain(value: Any) -> Any:
    """An input class as dictionaries, lists and floats. A model's is flat."""
    if dataclasses.is_dataclass(value):
        fields = fields_of(value) if isinstance(value, Model) else vars(value)
        return {name: plain(field) for name, field in fields.items()}
    return None if value is None else np.asarray(value, float).tolist()


def _method_json(method: Method) -> Json:
    if isinstance(method, jh.Fourier):
        return {"fourier": True}
    settings = {name: np.asarray(x).tolist() for name, x in vars(method).items()}
    if method.tolerance is None:
        settings.pop("tolerance", None)  # So earlier releases can open the file too.
    return {"paper": isinstance(method, _PaperPDE), **settings}


def _method_from(record: Json) -> Method:
    if record.get("fourier"):
        return jh.Fourier()
    settings: Json = {name: tuple(x) if isinstance(x, list) else x for name, x in record.items()}
    return (_PaperPDE if settings.pop("paper") else jh.PDE)(**settings)


def write_json(record: Json, path: str | os.PathLike[str]) -> None:
    fields = (f"{json.dumps(name)}: {json.dumps(x, allow_nan=False)}" for name, x in record.items())
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(fields) + "\n}\n", encoding="utf-8")


def from_json(record: Json, model: Model, market: jh.Market) -> tuple[dict[str, Any], float]:
    """The fields of a fit, and its pricing error."""
    fields = {
        "model": model,
        "market": market,
        "converged": bool(record["converged"]),
        "rmse": float(record["rmse"]),
        "stderr": model_from(record["stderr"], _error),
        "dividend_yield_stderr": _error(record["dividend_yield_stderr"]),
        "correlation": pd.DataFrame(record["correlation"], dtype=float),
        "frame": typed(pd.DataFrame(record["quotes"])),
        "warnings": tuple(record["warnings"]),
        "steps": int(record["steps"]),
        "method": _method_from(record["method"]),
        "date": None if record["date"] is None else datetime.date.fromisoformat(record["date"]),
        "ticker": record["ticker"],
        "exercise": record["exercise"],
        "_implied": tuple(Estimate(**estimate) for estimate in record["implied"]),
        "_notes": tuple(record["notes"]),
        "_recipe": record["recipe"] and _recipe(Recipe(**record["recipe"])),
    }
    return fields, _error(record["pricing_error"])


def _recipe(read: Recipe) -> Recipe:
    def pairs(lists: Any) -> Any:
        return lists and {name: (x, y) for name, (x, y) in lists.items()}

    return read._replace(bounds=pairs(read.bounds), prior=pairs(read.prior))


def _error(value: Any) -> float:
    return np.inf if value is None else float(value)


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A fit's frame, with the same column types whether it was just made or loaded."""
    types = _types(frame)
    return frame[[*types, *frame.columns.difference(list(types))]].astype(types)


def _types(frame: pd.DataFrame) -> dict[str, Any]:
    return _COLUMNS | {name: x for name, x in _OPTIONAL_COLUMNS.items() if name in frame}
