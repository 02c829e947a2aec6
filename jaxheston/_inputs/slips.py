"""Input that is legal, but most likely not what was meant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxheston._inputs import Curve, Market, Model, Piecewise
from jaxheston._inputs.extensions import fields_of


def suspicions(model: Model | None, market: Market, maturities: Any = ()) -> Iterator[str]:
    """Slips of units, such as percent for a fraction or days for years."""
    for name, rate in ("rate", market.rate), ("dividend yield", market.dividend_yield):
        largest = max(np.ravel(rate.zero_rates if isinstance(rate, Curve) else rate), key=abs)
        if abs(largest) > 0.5:
            yield f"a {name} of {largest:g} means {largest:.0%}; {largest:g}% is {largest / 100:g}"
        if isinstance(rate, Curve) and (min(rate.times) >= 7 or max(rate.times) > 60):
            yield f"the times of the {name} curve are in years; for days, divide by 365"
    if np.any(np.asarray(maturities) >= 20):
        yield f"a maturity of {max(maturities):g} is in years; for days, divide by 365"
    if model is None:
        return
    for name, value in fields_of(model).items():
        is_stepped = isinstance(value, Piecewise)
        if is_stepped and len(value.times) and (min(value.times) >= 7 or max(value.times) > 60):
            yield f"the times of {name} are in years; for days, divide by 365"
        if (
            name in ("v0", "theta")
            and (variance := np.max(value.values if is_stepped else value)) > 1
        ):
            yield f"{name} is a variance: {variance:g} means a volatility of {variance**0.5:.0%}"


def idle_dates(name: str, times: Any, longest: float) -> Iterator[str]:
    """A schedule that touches no option is most likely in days, or has the wrong year."""
    if len(times) and not np.any((times >= 0) & (times <= longest)):
        yield f"no {name} falls between today and the last expiry; times are in years from today"
