"""The result of a calibration, and its saved form."""

import dataclasses
import datetime
import functools
import json
import os
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._market.black import Black
from calibration._result import trust
from calibration._search import pricing
from jaxheston._door import PaperPDE, refined, replacing, saved, solves_by_expiry

_CHECKED_QUOTES = 32
_COLUMNS: dict[str, Any] = {
    **{"kind": "str", "strike": float, "maturity": float, "bid": float, "ask": float},
    **{"price": float, "expiry": "datetime64[s]", "symbol": "str", "adjusted": bool, "line": int},
    **{"model_price": float, "used": bool, "reason": "str", "outlier": bool},
}


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `calibrate` and `load_fit` return.

    Attributes:
        model: The fitted parameters.
        market: The market, with the fitted yield if there is one.
        converged: Whether the optimiser reached a minimum.
        rmse: The root mean square price error over the quotes used.
        stderr: The standard error of each parameter; zero for a fixed one.
        dividend_yield_stderr: Likewise for the yield.
        correlation: The correlations of the free parameters' errors.
        frame: The quotes' frame, plus `model_price` (NaN for expired contracts and for a kind
            that was not fitted), `used`, the `reason` if not, and `outlier`.
        warnings: What to know before relying on the fit.
        steps: How many steps the optimiser took, over all starts.
        method: The pricing method.
        date: The day of the quotes, if known.
        ticker: The underlying, if known.
    """

    model: jh.Heston
    market: jh.Market
    converged: bool
    rmse: float
    stderr: jh.Heston
    dividend_yield_stderr: float
    correlation: pd.DataFrame = dataclasses.field(repr=False)
    frame: pd.DataFrame = dataclasses.field(repr=False)
    warnings: tuple[str, ...]
    steps: int
    method: jh.PDE = dataclasses.field(repr=False)
    date: datetime.date | None
    ticker: str | None

    @property
    def inside_spread(self) -> float:
        """The share of the quotes used whose model price is inside bid and ask, or NaN."""
        return float(trust.is_inside(self._used).mean())

    @property
    def by_expiry(self) -> pd.DataFrame:
        """By maturity: `quotes`, `rmse`, `inside_spread` and `vol_error`.

        The last is the median gap between the model's and the market's Black volatility, in
        percentage points.
        """
        used, black = self._used, Black(self._used, self.market)
        model, market = (black.volatility(used[x].to_numpy()) for x in ("model_price", "price"))
        errors = pd.DataFrame(
            {
                "squared": (used["model_price"] - used["price"]) ** 2,
                "inside": trust.is_inside(used),
                "vol": 100 * abs(model - market),
            }
        ).groupby(used["maturity"])
        return pd.DataFrame(
            {
                "quotes": errors.size(),
                "rmse": errors["squared"].mean() ** 0.5,
                "inside_spread": errors["inside"].mean(),
                "vol_error": errors["vol"].median(),
            }
        )

    @functools.cached_property
    def pricing_error(self) -> float:
        """The most that a model price moves on a grid twice as fine in every direction.

        It is computed on first use; with dividends or curves, on a sample of the quotes.
        """
        used = self._used
        if solves_by_expiry(self.market):
            used = used.iloc[np.unique(np.linspace(0, len(used) - 1, _CHECKED_QUOTES).astype(int))]
        finer = pricing.for_rows(pricing.price, self.model, self.market, used, refined(self.method))
        return float(np.max(abs(finer - used["model_price"].to_numpy())))

    @property
    def _used(self) -> pd.DataFrame:
        return self.frame[self.frame["used"]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the fit as JSON. An interruption leaves any earlier file as it was."""
        write_record(to_record(self), path)


def summary_record(fit: Fit) -> saved.Record:
    """All of a fit but its quotes, in plain types."""
    settings = {name: np.asarray(x).tolist() for name, x in vars(fit.method).items()}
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
        "pricing_error": fit.pricing_error,
        "quotes_used": len(fit._used),
        "warnings": fit.warnings,
        "steps": fit.steps,
        "method": {"paper": isinstance(fit.method, PaperPDE), **settings},
    }
    return dict(saved.with_nulls(record))


def to_record(fit: Fit) -> saved.Record:
    expiry = [None if pd.isna(day) else day.isoformat() for day in fit.frame["expiry"]]
    quotes = {name: fit.frame[name].tolist() for name in _COLUMNS} | {"expiry": expiry}
    envelope = {"format": saved.FORMAT, "format_version": saved.VERSION}
    return envelope | summary_record(fit) | {"quotes": saved.with_nulls(quotes)}


def write_record(record: saved.Record, path: str | os.PathLike[str]) -> None:
    fields = (f"{json.dumps(name)}: {json.dumps(x, allow_nan=False)}" for name, x in record.items())
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(fields) + "\n}\n", encoding="utf-8")


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Opens a fit that this release or an earlier one saved."""
    record, model, market = saved.read_saved(path)
    try:
        return _from_record(record, model, market)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise saved.damaged(path, error) from None


def _from_record(record: saved.Record, model: jh.Heston, market: jh.Market) -> Fit:
    def error(value: Any) -> float:
        return np.inf if value is None else float(value)

    settings = dict(record["method"])
    cls = PaperPDE if settings.pop("paper") else jh.PDE
    steps = settings.pop("steps")
    fit = Fit(
        model=model,
        market=market,
        converged=bool(record["converged"]),
        rmse=float(record["rmse"]),
        stderr=jh.Heston(**{name: error(value) for name, value in record["stderr"].items()}),
        dividend_yield_stderr=error(record["dividend_yield_stderr"]),
        correlation=pd.DataFrame(record["correlation"], dtype=float),
        frame=typed(pd.DataFrame(record["quotes"])),
        warnings=tuple(record["warnings"]),
        steps=int(record["steps"]),
        method=cls(steps=tuple(steps) if isinstance(steps, list) else steps, **settings),
        date=None if record["date"] is None else datetime.date.fromisoformat(record["date"]),
        ticker=record["ticker"],
    )
    vars(fit)["pricing_error"] = error(record["pricing_error"])
    return fit


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A fit's frame, with the same column types whether it was just made or loaded."""
    return frame.astype(_COLUMNS)
