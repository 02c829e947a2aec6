"""Checks the keywords of `calibrate`, and puts each in one form."""

import datetime
import math
import numbers
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import optax
import pandas as pd

import jaxheston as jh
from calibration._quotes.quotes import Quotes
from calibration._quotes.screening import MATURITIES, MONEYNESS, Limits, Range
from calibration._quotes.terms import Exercise
from calibration._result.fit import Fit, load_fit
from calibration._search.optimisers.minimise import require_suitable
from calibration._search.parameters.family import PARAMETERS
from calibration._search.parameters.space import check_value
from calibration._search.parameters.trees import with_floats
from calibration._search.routes.search import Plan
from jaxheston._door import (
    Method,
    Model,
    checked_market,
    enable_x64,
    fields_of,
    slips_by_name,
    suspicions,
)

Initial = Model | Fit | Mapping[str, Any] | str | os.PathLike[str]
DividendsLike = jh.Dividends | Mapping[Any, float] | Iterable[tuple[Any, float]]
_KINDS = {"put": ("put",), "call": ("call",), "both": ("put", "call")}


class Settings(NamedTuple):
    """The keywords, checked. `market` holds what was given, and placeholders for the rest."""

    market: jh.Market
    has_rate: bool
    yields: str
    exercise: Exercise
    method: Method
    limits: Limits
    extensions: tuple[bool, ...]
    initial: dict[str, Any]
    fixed: dict[str, Any]
    bounds: Mapping[str, tuple[float, float]]
    feller: bool
    weights: str
    loss: str
    plan: Plan
    slips: list[str]


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, but is {value!r}")


def require_count(name: str, value: object) -> None:
    if not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, but is {value!r}")


def as_flags(**flags: object) -> tuple[bool, ...]:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, but is {value!r}")
    return tuple(map(bool, flags.values()))


def require_quotes(quotes: object) -> None:
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes must come from read_quotes, but is a {type(quotes).__name__}")


def as_yields(dividend_yield: Any, has_rate: bool) -> tuple[str, Any]:
    """Whether the yield is "given", to "fit" or "implied", and its value so far."""
    if dividend_yield is None:
        return "given" if has_rate else "implied", 0.0
    if isinstance(dividend_yield, str):
        require_choice(
            "dividend_yield, unless a number or a Curve,", dividend_yield, ("fit", "implied")
        )
        return dividend_yield, 0.0
    return "given", dividend_yield


def as_plan(
    optimizer: Any, starts: int, max_steps: int | None, is_extended: bool, is_chosen: bool
) -> Plan:
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be like optax.adam(0.05), but is {optimizer!r}")
    if optimizer is not None:
        require_suitable(optimizer)
    if max_steps is None:
        max_steps = 1000 if optimizer or is_extended else 200
    require_count("starts", starts)
    require_count("max_steps", max_steps)
    return Plan(optimizer, starts, max_steps, is_chosen)


def as_limits(kind: str, moneyness: Any, maturities: Any, screen: bool, weights: str) -> Limits:
    require_choice("kind", kind, _KINDS)
    anything = 0.0, math.inf
    return Limits(
        _KINDS[kind],
        _as_range("moneyness", moneyness, MONEYNESS if screen else anything),
        _as_range("maturities", maturities, MATURITIES if screen else anything),
        screen,
        needs_volatility=weights == "vol",
    )


def _as_range(name: str, given: Any, default: Range) -> Range:
    """A pair of limits, either of which may be `None` for no limit."""
    if given is None:
        return default
    try:
        low, high = given
        limits = float(low or 0), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        limits = math.nan, math.nan
    if not 0 <= limits[0] <= limits[1]:
        raise ValueError(f"{name} must be a pair with 0 <= low <= high, but is {given!r}")
    return limits


def as_market(
    quotes: Quotes, rate: Any, dividend_yield: Any, dividends: DividendsLike | None
) -> jh.Market:
    """Without a spot in the quotes, that of the result is a mere placeholder."""
    if dividends is not None and not isinstance(dividends, jh.Dividends):
        pairs = dividend_pairs(dividends)
        dividends = jh.Dividends([_years(x, quotes.date) for x, _ in pairs], [y for _, y in pairs])
    with enable_x64(True):
        market = checked_market(jh.Market(quotes.spot or 1.0, rate, dividend_yield, dividends))
    return with_floats(market)


def dividend_pairs(dividends: Any) -> list[tuple[Any, Any]]:
    """From a mapping, a Series, a DataFrame of two columns, or any iterable of pairs."""
    if isinstance(dividends, pd.DataFrame):
        dividends = dividends.to_numpy(object)
    try:
        return [
            (x, y) for x, y in (dividends.items() if hasattr(dividends, "items") else dividends)
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f"dividends must be a Dividends, or pairs of date and amount, but is {dividends!r}"
        ) from None


def _years(when: Any, today: datetime.date | None) -> float:
    if isinstance(when, numbers.Real):
        return float(when)
    try:
        day = datetime.date.fromisoformat(str(when)[:10])
    except ValueError:
        raise ValueError(f"a dividend's date must be like 2024-03-15, but is {when!r}") from None
    if today is None:
        raise ValueError("dividends by date need the date of the quotes: pass date= (--date)")
    return (day - today).days / 365


def as_initial(initial: Initial | None) -> dict[str, Any]:
    """The starting values that the user chose, which may be none or only some."""
    if isinstance(initial, str | os.PathLike):
        initial = load_fit(initial)
    values: Any = {} if initial is None else initial
    if isinstance(initial, Model):
        values = fields_of(initial)
    elif isinstance(initial, Fit):
        values = fields_of(initial.model)
        if not isinstance(initial.market.dividend_yield, jh.Curve):
            values["dividend_yield"] = initial.market.dividend_yield
    if not isinstance(values, Mapping) or not set(map(_field, values)) <= set(PARAMETERS):
        raise ValueError(
            f"initial must be a model, a fit, or values for some of {list(PARAMETERS)}, "
            f"but is {initial!r}"
        )

    def checked(name: str, value: Any) -> Any:
        if isinstance(value, jh.Piecewise):
            return jh.Piecewise(np.asarray(value.times), [checked(name, x) for x in value.values])
        return check_value(name, PARAMETERS[_field(name)], value, "the initial")

    return {name: checked(name, value) for name, value in values.items()}


def _field(name: object) -> str:
    return str(name).partition("[")[0]


def as_fixed(
    fixed: Mapping[str, float] | Collection[str] | None, initial: dict[str, Any]
) -> dict[str, Any]:
    """Values by name. Bare names are held at their initial values."""
    if fixed is None or isinstance(fixed, Mapping):
        return dict(fixed or {})
    if not isinstance(fixed, Collection):
        raise ValueError(
            f"fixed must be like {{'kappa': 2.0}}, or a list of names, but is {fixed!r}"
        )
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if missing := [name for name in names if name not in initial]:
        raise ValueError(f"fixed names {missing[0]!r}, so `initial` must give it a value")
    return {name: initial[name] for name in names}


def likely_slips(market: jh.Market, *typed: Mapping[str, Any]) -> list[str]:
    """Slips of units in the market, and in values that the user typed."""
    slips = list(suspicions(None, market))
    for values in typed:
        # What is no number gets its error when the search is set up.
        slips += slips_by_name({k: x for k, x in values.items() if isinstance(x, numbers.Real)})
    return list(dict.fromkeys(slips))
