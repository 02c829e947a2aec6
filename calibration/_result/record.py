"""The saved form of a fit. `jaxheston._inputs.saved` has its version, and migrates older ones."""

import datetime
import json
import os
from typing import Any

import numpy as np
import pandas as pd

from calibration._market.compare import Estimate
from calibration._report.findings import Findings
from calibration._search.routes.recipe import Recipe
from jaxheston._door import output, saved

_COLUMNS: dict[str, Any] = {
    **{"kind": "str", "strike": float, "maturity": float, "bid": float, "ask": float},
    **{"price": float, "expiry": "datetime64[s]", "symbol": "str", "adjusted": bool, "line": int},
    **{"model_price": float, "used": bool, "reason": "str", "outlier": bool},
}
_OPTIONAL_COLUMNS = {"volatility": float}


def summary_record(fit: Findings, pricing_error: float) -> saved.Record:
    """All of a fit but its quotes, in plain types."""
    record = {
        "ticker": fit.ticker,
        "date": None if fit.date is None else fit.date.isoformat(),
        "converged": fit.converged,
        "model": saved.to_record(fit.model),
        "market": saved.to_record(fit.market),
        "rmse": fit.rmse,
        "stderr": saved.to_record(fit.stderr),
        "dividend_yield_stderr": fit.dividend_yield_stderr,
        "correlation": fit.correlation.to_dict(),
        "inside_spread": fit.inside_spread,
        "pricing_error": pricing_error,
        "quotes_used": len(fit.used),
        "warnings": fit.warnings,
        "steps": fit.steps,
        "method": saved.method_record(fit.method),
        "exercise": fit.exercise,
        "implied": [estimate._asdict() for estimate in fit.implied],
        "notes": fit.notes,
        "inside_out_of_the_money": fit.inside_out_of_the_money,
    }
    return dict(saved.with_nulls(record))


def to_record(fit: Findings, pricing_error: float) -> saved.Record:
    expiry = [None if pd.isna(day) else day.isoformat() for day in fit.frame["expiry"]]
    quotes = {name: fit.frame[name].tolist() for name in _types(fit.frame)} | {"expiry": expiry}
    envelope = {"format": saved.FORMAT, "format_version": saved.VERSION}
    recipe = {"recipe": fit.recipe and fit.recipe._asdict()}
    return (
        envelope
        | summary_record(fit, pricing_error)
        | recipe
        | {"quotes": saved.with_nulls(quotes)}
    )


def write_record(record: saved.Record, path: str | os.PathLike[str]) -> None:
    fields = (f"{json.dumps(name)}: {json.dumps(x, allow_nan=False)}" for name, x in record.items())
    with output.replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(fields) + "\n}\n", encoding="utf-8")


def read_record(path: str | os.PathLike[str]) -> tuple[Findings, float]:
    """The findings, and their pricing error."""
    record, model, market = saved.read_saved(path)
    try:
        return Findings(model, market, **_fields(record)), _error(record["pricing_error"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise saved.damaged(path, error) from None


def _fields(record: saved.Record) -> dict[str, Any]:
    return {
        "converged": bool(record["converged"]),
        "rmse": float(record["rmse"]),
        "stderr": saved.model_from(record["stderr"], _error),
        "dividend_yield_stderr": _error(record["dividend_yield_stderr"]),
        "correlation": pd.DataFrame(record["correlation"], dtype=float),
        "frame": typed(pd.DataFrame(record["quotes"])),
        "warnings": tuple(record["warnings"]),
        "steps": int(record["steps"]),
        "method": saved.method_from(record["method"]),
        "date": None if record["date"] is None else datetime.date.fromisoformat(record["date"]),
        "ticker": record["ticker"],
        "exercise": record["exercise"],
        "implied": tuple(Estimate(**estimate) for estimate in record["implied"]),
        "notes": tuple(record["notes"]),
        "recipe": record["recipe"] and _recipe(Recipe(**record["recipe"])),
    }


def _recipe(read: Recipe) -> Recipe:
    return read._replace(bounds={name: (low, high) for name, (low, high) in read.bounds.items()})


def _error(value: Any) -> float:
    return np.inf if value is None else float(value)


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A fit's frame, with the same column types whether it was just made or loaded."""
    types = _types(frame)
    return frame[[*types, *frame.columns.difference(list(types))]].astype(types)


def _types(frame: pd.DataFrame) -> dict[str, Any]:
    return _COLUMNS | {name: x for name, x in _OPTIONAL_COLUMNS.items() if name in frame}
