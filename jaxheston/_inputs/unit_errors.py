"""Unit errors: input that is legal, but most likely not what was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxheston._inputs import Barrier, Curve, Dynamics, Market, Option, Piecewise
from jaxheston._inputs.fields import JUMP_NAMES, stem, values_of
from jaxheston._inputs.market import is_due
from jaxheston._jax.tracing import is_concrete

_HOURS = 2e-3  # Most of a day, in years.


def unit_errors(model: Dynamics, market: Market, option: Option) -> Iterator[str]:
    """Likely ones in concrete values, such as percent for a fraction or days for years."""
    yield from unit_errors_by_name(vars(market) | vars(model))
    yield from _of_terms(market.spot, option.strike, option.maturity)
    if option.barrier is not None:
        yield from _of_barrier(option.barrier, market.spot, option.maturity)


def unit_errors_by_name(values: Mapping[str, Any]) -> Iterator[str]:
    """The same for some rates and parameters, under the names of their fields."""
    for name, value in values.items():
        if value is None or stem(name) in JUMP_NAMES or not is_concrete(value):
            continue
        words = name.replace("_", " ")
        if isinstance(value, Curve | Piecewise):
            times, value = value.times, values_of(value)
            # The times of one value throughout do not matter.
            if len(set(np.ravel(value))) > 1 and (min(times) >= 7 or max(times) > 60):
                yield f"the times of the {words} are in years; for days, divide by 365"
        if name in ("rate", "dividend_yield") and abs(x := max(np.ravel(value), key=abs)) > 0.5:
            yield f"a {words} of {x:g} means {x:.0%}; {x:g}% is {x / 100:g}"
        if name in ("v0", "theta") and (x := np.max(value, initial=0)) > 1:
            yield f"{name} is a variance: {x:g} means a volatility of {x**0.5:.0%}"


def _of_terms(spot: Any, strike: Any, maturity: Any) -> Iterator[str]:
    if is_concrete(maturity) and (longest := np.max(maturity, initial=0)) >= 20:
        yield f"a maturity of {longest:g} is in years; for days, divide by 365"
    ratios = np.asarray(strike / spot if is_concrete(spot, strike) else [])
    # One put may well be at an eighth of the spot, but not a whole chain.
    lowest = 0.15 if ratios.size > 2 else 0.11
    if ratios.size and (ratios.min() > 6 or ratios.max() < lowest):
        yield (
            f"the spot is {np.median(spot):g}, far from strikes of about "
            f"{np.median(strike):g}: is it off by a factor of ten or a hundred?"
        )


def _of_barrier(barrier: Barrier, spot: Any, maturity: Any) -> Iterator[str]:
    if barrier.times is not None and is_concrete(barrier.times, maturity):
        longest = np.max(maturity, initial=0) * (1 + 1e-6)
        yield from idle_dates("monitoring date", barrier.times, longest)
        ends = np.unique(maturity)[:, None]
        due, gaps = is_due(barrier.times, ends), abs(barrier.times - ends)
        is_close = (gaps < _HOURS) & (barrier.times > 0)
        if np.any((is_close & ~due).any(axis=1) & ~(is_close & due).any(axis=1)):
            yield "a monitoring date falls hours after a maturity, and so does not count for it"
    upper = barrier.upper
    if upper is not None and is_concrete(upper, spot) and np.any(upper < spot / 10):
        yield f"an upper barrier of {upper.min():g} is far below the spot; levels are in currency"


def idle_dates(name: str, times: Any, longest: float) -> Iterator[str]:
    """A schedule that touches no option is most likely in days, or has the wrong year."""
    if len(times) and not np.any((times >= 0) & (times <= longest)):
        yield f"no {name} falls between today and the last expiry; times are in years from today"
