"""The result of a calibration, and its saved form."""

import dataclasses
import datetime
import functools
import json
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._market.compare import Estimate
from calibration._quotes.black import Black
from calibration._quotes.terms import Exercise, Terms
from calibration._report.page import as_html, as_text
from calibration._report.summary import summary
from calibration._result import trust
from jaxheston._door import Method, Model, PaperPDE, refined, replacing, saved, solves_by_expiry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How many quotes are priced again on a finer grid: where they share solves, and where they do not.
_CHECKED_TOGETHER, _CHECKED_APART = 1024, 12
_COLUMNS: dict[str, Any] = {
    **{"kind": "str", "strike": float, "maturity": float, "bid": float, "ask": float},
    **{"price": float, "expiry": "datetime64[s]", "symbol": "str", "adjusted": bool, "line": int},
    **{"model_price": float, "used": bool, "reason": "str", "outlier": bool},
}
_OPTIONAL_COLUMNS = {"volatility": float}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `calibrate` and `load_fit` return. It prints as a summary.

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
        exercise: The style that the quotes were taken to have.
    """

    model: Model
    market: jh.Market
    converged: bool
    rmse: float
    stderr: Model
    dividend_yield_stderr: float
    correlation: pd.DataFrame
    frame: pd.DataFrame
    warnings: tuple[str, ...]
    steps: int
    method: Method
    date: datetime.date | None
    ticker: str | None
    exercise: Exercise = "american"
    _implied: tuple[Estimate, ...] = ()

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

        It is computed on first use, on a sample of the quotes. For `Fourier` it is zero.
        """
        if isinstance(self.method, jh.Fourier):
            return 0.0
        count = _CHECKED_APART if solves_by_expiry(self.model, self.market) else _CHECKED_TOGETHER
        used = self._used.iloc[np.unique(np.linspace(0, len(self._used) - 1, count).astype(int))]
        finer = checking_terms(self._terms).prices(self.model, used)
        return float(np.max(abs(finer - used["model_price"].to_numpy())))

    @property
    def _terms(self) -> Terms:
        return Terms(self.market, self.method, self.exercise)

    @property
    def _used(self) -> pd.DataFrame:
        return self.frame[self.frame["used"]]

    def table(self) -> pd.DataFrame:
        """`frame`, with every live contract's model price, implied volatilities and greeks.

        The volatilities, `market_vol` and `model_vol`, are those of `jaxheston.implied_vol`.
        An `adjusted` contract is valued as if it were standard, since its terms are not known.
        """
        live = self.frame[self.frame["maturity"] >= 0]
        greeks = self._terms.greeks(self.model, live).set_axis(live.index)
        table = self.frame.assign(model_price=self.frame["model_price"].fillna(greeks.pop("price")))
        volatilities = {
            name: pd.Series(self._terms.volatilities(table[column][live.index], live), live.index)
            for name, column in (("market_vol", "price"), ("model_vol", "model_price"))
        }
        return table.assign(**volatilities).join(greeks)

    def plot(self) -> "Figure":
        """Market and model smiles by expiry, the residuals, and any forwards and clock."""
        from calibration._report import plot  # Matplotlib is slow to import.

        return plot.draw(self, self.ticker or "A fit")

    def __repr__(self) -> str:
        return f"Fit({self.model!r}, rmse={self.rmse:.4g}, converged={self.converged})"

    def __str__(self) -> str:
        return as_text(summary(self, self.ticker or "A fit"))

    def _repr_html_(self) -> str:
        return as_html(summary(self, self.ticker or "A fit"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the fit as JSON. An interruption leaves any earlier file as it was."""
        write_record(to_record(self), path)


def checking_terms(terms: Terms) -> Terms:
    """Those on which `Fit.pricing_error` prices again."""
    if isinstance(terms.method, jh.Fourier):
        return terms
    return Terms(terms.market, refined(terms.method), terms.exercise)


def summary_record(fit: Fit) -> saved.Record:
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
        "pricing_error": fit.pricing_error,
        "quotes_used": len(fit._used),
        "warnings": fit.warnings,
        "steps": fit.steps,
        "method": _method_record(fit.method),
        "exercise": fit.exercise,
        "implied": [estimate._asdict() for estimate in fit._implied],
    }
    return dict(saved.with_nulls(record))


def _method_record(method: Method) -> saved.Record:
    if isinstance(method, jh.Fourier):
        return {"fourier": True}
    settings = {name: np.asarray(x).tolist() for name, x in vars(method).items()}
    return {"paper": isinstance(method, PaperPDE), **settings}


def _method_from(record: saved.Record) -> Method:
    if record.get("fourier"):
        return jh.Fourier()
    settings: saved.Record = {
        name: tuple(x) if isinstance(x, list) else x for name, x in record.items()
    }
    return (PaperPDE if settings.pop("paper") else jh.PDE)(**settings)


def to_record(fit: Fit) -> saved.Record:
    expiry = [None if pd.isna(day) else day.isoformat() for day in fit.frame["expiry"]]
    quotes = {name: fit.frame[name].tolist() for name in _types(fit.frame)} | {"expiry": expiry}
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


def _from_record(record: saved.Record, model: Model, market: jh.Market) -> Fit:
    def error(value: Any) -> float:
        return np.inf if value is None else float(value)

    fit = Fit(
        model=model,
        market=market,
        converged=bool(record["converged"]),
        rmse=float(record["rmse"]),
        stderr=saved.model_from(record["stderr"], error),
        dividend_yield_stderr=error(record["dividend_yield_stderr"]),
        correlation=pd.DataFrame(record["correlation"], dtype=float),
        frame=typed(pd.DataFrame(record["quotes"])),
        warnings=tuple(record["warnings"]),
        steps=int(record["steps"]),
        method=_method_from(record["method"]),
        date=None if record["date"] is None else datetime.date.fromisoformat(record["date"]),
        ticker=record["ticker"],
        exercise=record["exercise"],
        _implied=tuple(Estimate(**estimate) for estimate in record["implied"]),
    )
    vars(fit)["pricing_error"] = error(record["pricing_error"])
    return fit


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A fit's frame, with the same column types whether it was just made or loaded."""
    types = _types(frame)
    return frame[[*types, *frame.columns.difference(list(types))]].astype(types)


def _types(frame: pd.DataFrame) -> dict[str, Any]:
    return _COLUMNS | {name: x for name, x in _OPTIONAL_COLUMNS.items() if name in frame}
