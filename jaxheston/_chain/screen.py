"""The inputs so mild that a plain call need not measure its error. It errs towards measuring."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxheston._inputs import Bermudan, Curve, Dynamics, Market, Option, Piecewise
from jaxheston._inputs.contracts import is_call
from jaxheston._inputs.fields import flat, stem
from jaxheston._inputs.market import has_curve, is_due, zero_rate
from jaxheston._inputs.methods import PDE, matches

_COARSEST = PDE.fast()
_RATES = "rate", "dividend_yield"
LIMITS = {
    "maturity": (0, 3),
    "spot over strike": (0.3, 5),
    "rate": (0, 0.08),
    "dividend_yield": (0, 0.05),
    "bend of the curves": (0, 0.015),
    "dividends over spot": (0, 0.06),
    "kappa": (0, 12),
    "rho": (-0.8, 0.3),
    "mean variance": (0.008, 0.6),
    "mean variance over v0": (0.25, 5),
    "scaled sigma": (0, 3.5),
    "jump_rate": (0, 2),
    "jump_mean": (-0.15, 0.05),
    "jump_std": (0.03, 0.2),
    "scaled sigma, with a barrier": (0, 1.7),
    "level over strike": (0.7, 1.3),
    "drift, in deviations": (0, 0.15),
}


def is_usual(method: PDE) -> bool:
    """Whether it has the default's scheme, on a grid no coarser than the presets'."""
    has_defaults = method.scheme == "mcs" and method.theta is None and not method.damping
    return has_defaults and matches(method, _COARSEST)


def is_easy(model: Dynamics, market: Market, option: Option) -> bool:
    """For concrete inputs, as `checked` returns them."""
    parameters = {name: x for name, x in flat(vars(model)).items() if x is not None}
    if not _has_easy_form(parameters, model, market, option):
        return False
    for name, value in _measures(parameters, market, option):
        low, high = LIMITS[name]
        least, most = (value, value) if isinstance(value, float) else _extremes(value)
        if not low <= least <= most <= high:
            return False
    return True


def _has_easy_form(parameters: dict, model: Dynamics, market: Market, option: Option) -> bool:
    if any(isinstance(x, Piecewise | Bermudan) for x in (*parameters.values(), option.exercise)):
        return False
    if (barrier := option.barrier) is None:
        return True
    is_flat = market.dividends is None and not has_curve(market) and not model.has_jumps()
    is_simple = barrier.times is None and not barrier.rebate.any()
    return is_flat and is_simple and option.exercise == "european"


def _measures(parameters: dict, market: Market, option: Option) -> Iterator[tuple[str, Any]]:
    """Those that depend on the maturity are taken at the longest."""
    time = float(option.maturity.max(initial=1e-9))
    yield "maturity", time
    yield "spot over strike", market.spot / option.strike
    for name in _RATES:
        yield name, x.zero_rates if isinstance(x := getattr(market, name), Curve) else float(x)
    if has_curve(market) and option.exercise == "american":
        # It moves the exercise boundary to and fro. A call has the spot at stake there.
        stake = np.where(is_call(option), market.spot / option.strike, 1).max(initial=1)
        yield "bend of the curves", stake * sum(_bend(getattr(market, x), time) for x in _RATES)
    if (paid := market.dividends) is not None:
        due = is_due(paid.times, np.asarray(time, paid.times.dtype))
        yield "dividends over spot", paid.amounts[due].sum() / market.spot
    yield from ((stem(name), float(x)) for name, x in parameters.items() if stem(name) in LIMITS)

    if rates := [float(x) for name, x in parameters.items() if stem(name) == "jump_rate"]:
        yield "jump_rate", sum(rates)
    kappa, theta, sigma = (float(parameters[name]) for name in ("kappa", "theta", "sigma"))
    remembered = -math.expm1(-(kappa * time + 1e-12)) / (kappa * time + 1e-12)
    for v0 in set(_extremes(parameters["v0"])):
        variance = v0 * remembered + theta * (1 - remembered)
        yield "mean variance", variance
        yield "mean variance over v0", variance / (v0 + 1e-30)
        yield "scaled sigma", (scaled := sigma * math.sqrt(remembered * time / variance))
        if (barrier := option.barrier) is not None:
            yield "scaled sigma, with a barrier", scaled
            drift = abs(float(market.rate - market.dividend_yield))
            yield "drift, in deviations", drift * math.sqrt(time / variance)
            levels = (x for x in (barrier.lower, barrier.upper) if x is not None)
            yield from (("level over strike", x / option.strike) for x in levels)


def _bend(rate: Any, time: float) -> float:
    """The most by which what it accrues differs from a flat rate's."""
    if not isinstance(rate, Curve):
        return 0.0
    times = np.union1d(np.linspace(0, time, 16), rate.times.clip(0, time))
    rates = zero_rate(rate, times)
    return np.max(times * abs(rates - rates[-1]))


def _extremes(x: np.ndarray) -> tuple[float, float]:
    return (float(x.min()), float(x.max())) if x.size else (math.nan, math.nan)
