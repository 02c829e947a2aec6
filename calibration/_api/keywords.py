"""Checks the keywords of `calibrate`, and puts each in one form."""

import math
import numbers
import os
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import optax

import jaxheston as jh
from calibration._market.given import Given
from calibration._quotes.quotes import Exercise, Quotes
from calibration._quotes.screening import Range
from calibration._result.fit import Fit, load_fit
from calibration._search.optimisers.minimise import require_suitable
from calibration._search.parameters.family import Extensions
from calibration._search.parameters.space import check_value
from calibration._search.routes.recipe import Recipe
from calibration._search.routes.search import Strategy
from calibration._search.routes.steady import Misfit
from jaxheston._internal import (
    FITTED,
    JUMP_NAMES,
    Key,
    Method,
    Model,
    fields_of,
    flag,
    flat,
    named,
    unit_errors_by_name,
)

Initial = Model | Fit | Mapping[str, Any] | str | os.PathLike[str]
_KINDS = {"put": ("put",), "call": ("call",), "both": ("put", "call")}
_PRESET = {
    "jumps": True,
    "clock": True,
    "piecewise": True,
    "kind": "both",
    "dividend_yield": "implied",
}


class Wanted(NamedTuple):
    """The quotes that the user asked for. What is `None` is left to the chain."""

    kinds: tuple[str, ...] | None
    moneyness: Range | None
    maturities: Range | None
    screen: bool


class Settings(NamedTuple):
    """The keywords, checked. `previous` is that model today, and its age in days."""

    given: Given
    exercise: Exercise
    method: Method
    wanted: Wanted
    extensions: Extensions
    initial: dict[str, Any]
    recipe: Recipe
    strategy: Strategy
    unit_errors: list[str]
    previous: tuple[Model, int, Misfit] | None
    futures: bool


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, but is {value!r}")


def require_count(name: str, value: object) -> None:
    if not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, but is {value!r}")


def with_preset(preset: str | None, **keywords: Any) -> dict[str, Any]:
    """The keywords, with what a preset supplies for those that are `None`, and its switches."""
    for name, value in keywords.items():
        if isinstance(_PRESET[name], bool) and not isinstance(value, bool | np.bool_):
            raise ValueError(f"{name} must be True or False, but is {value!r}")
    if preset is None:
        return keywords
    require_choice("preset", preset, ("full", "tight"))
    is_open = {name: x is None or isinstance(_PRESET[name], bool) for name, x in keywords.items()}
    return {name: _PRESET[name] if is_open[name] else x for name, x in keywords.items()}


def check_futures(futures: object, dividend_yield: object, dividends: object) -> None:
    if not isinstance(futures, bool | np.bool_):
        raise ValueError(f"futures must be True or False, but is {futures!r:.80}")
    for name, value in ("dividend_yield", dividend_yield), ("dividends", dividends):
        if futures and value is not None:
            raise ValueError(
                f"a future pays nothing: with {flag('futures')}, leave out {named(name)}"
            )


def require_quotes(quotes: object) -> None:
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes must come from read_quotes, but is a {type(quotes).__name__}")


def as_strategy(
    optimizer: Any, starts: int, max_steps: int | None, is_extended: bool, is_chosen: bool
) -> Strategy:
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be like optax.adam(0.05), but is {optimizer!r}")
    if optimizer is not None:
        require_suitable(optimizer)
    if max_steps is None:
        max_steps = 1000 if optimizer or is_extended else 200
    require_count("starts", starts)
    require_count("max_steps", max_steps)
    return Strategy(optimizer, starts, max_steps, is_chosen)


def as_wanted(kind: str | None, moneyness: Any, maturities: Any, screen: bool) -> Wanted:
    if kind is not None:
        require_choice("kind", kind, _KINDS)
    default = None if screen else (0.0, math.inf)
    return Wanted(
        _KINDS[kind] if kind else None,
        _as_range("moneyness", moneyness, default),
        _as_range("maturities", maturities, default),
        screen,
    )


def _as_range(name: str, given: Any, default: Range | None) -> Range | None:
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
    if not isinstance(values, Mapping) or any(Key.of(str(x)).field not in FITTED for x in values):
        raise ValueError(
            f"initial must be a model, a fit, or values for some of {list(FITTED)}, "
            f"but is {initial!r}"
        )

    def checked(name: str, value: Any) -> Any:
        if isinstance(value, jh.Piecewise):
            return jh.Piecewise(np.asarray(value.times), [checked(name, x) for x in value.values])
        return check_value(name, FITTED[Key.of(name).field], value, "the initial")

    return {name: checked(name, value) for name, value in flat(values).items()}


def for_kinds(initial: dict[str, Any], several: bool) -> dict[str, Any]:
    """A model's only kind of jump is the first of several, and the other way round."""
    result = dict(initial)
    for name in JUMP_NAMES:
        old, new = (name, Key(name, 0).name) if several else (Key(name, 0).name, name)
        if old in result:
            result.setdefault(new, result.pop(old))
    return result


def as_fixed(
    fixed: Mapping[str, float] | Collection[str] | None, initial: dict[str, Any]
) -> dict[str, Any]:
    """Values by name. Bare names are held at their initial values."""
    if fixed is None or isinstance(fixed, Mapping):
        return flat(fixed or {})
    if not isinstance(fixed, Collection):
        raise ValueError(
            f"fixed must be like {{'kappa': 2.0}}, or a list of names, but is {fixed!r}"
        )
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if missing := [
        name for name in names if name not in {*initial, *(Key.of(x).field for x in initial)}
    ]:
        raise ValueError(f"fixed names {missing[0]!r}, so `initial` must give it a value")
    return {name: x for name, x in initial.items() if name in names or Key.of(name).field in names}


def likely_unit_errors(market: jh.Market, *typed: Mapping[str, Any]) -> list[str]:
    """Unit errors in the market, and in values that the user typed."""
    # What is no number gets its error when the search is set up.
    given = ({k: x for k, x in values.items() if isinstance(x, numbers.Real)} for values in typed)
    return list(
        dict.fromkeys(x for values in (vars(market), *given) for x in unit_errors_by_name(values))
    )
