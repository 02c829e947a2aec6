"""The inputs as they stand at a later time."""

from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxheston._inputs import Curve, Option, Piecewise
from jaxheston._inputs.market import zero_rate
from jaxheston._inputs.pytree import Input, Numbers, replaced
from jaxheston._inputs.rules import NON_NEGATIVE
from jaxheston._inputs.validation import LONGEST_MATURITY, as_array, require
from jaxheston._jax.tracing import is_concrete

T = TypeVar("T", bound=Input)
# A rolled curve has a multiple of so many pillars, which is what a plain call pads a curve to.
_PILLARS = 32
# In years after a curve's last pillar: those that carry its flat end.
_TAIL = np.array([1.0, 40.0])


def rolled(x: T, years: Numbers) -> T:
    """A model, a market or an option, as it stands so many years later.

    Steps, clocks, curves, dividends, maturities and dates all draw nearer, and what has passed has
    no effect. Curves keep their forward rates. The spot and `v0` stay, also past a dividend. An
    expired option is worth its payoff.

    Examples:
        >>> import jaxheston as jh
        >>> jh.rolled(jh.Option(100.0, [0.1, 1.0]), 0.25).maturity
        array([0.  , 0.75])
    """
    if not isinstance(x, Input):
        raise ValueError(f"rolled takes a model, a market or an option, but got {x!r:.80}")
    if (span := as_array("years", years)).ndim > 0:
        raise ValueError(f"years must be a scalar, but has shape {span.shape}; use jax.vmap")
    require("years", span, NON_NEGATIVE.holds(span), NON_NEGATIVE.allowed)
    if not is_concrete(span):
        return _rolled(x, jnp.where(NON_NEGATIVE.holds(span), span, jnp.nan))
    return _rolled(x, float(span)) if span > 0 else x


def _rolled(x: Any, years: Any) -> Any:
    if isinstance(x, tuple):
        return tuple(_rolled(each, years) for each in x)
    if not isinstance(x, Input):
        return x
    xp: Any = np if is_concrete(x, years) else jnp
    if isinstance(x, Curve):
        return _curve(x, years, xp)
    if isinstance(x, Piecewise):
        return _piecewise(x, years, xp)
    fields = {name: _rolled(value, years) for name, value in vars(x).items()}
    if fields.get("times") is not None:
        fields["times"] = _sooner("times", fields["times"], years, xp)
    if isinstance(x, Option):
        left, given = _sooner("maturity", x.maturity, years, xp), xp.asarray(x.maturity)
        # A maturity that was invalid stays so.
        left = xp.where(given < 0, given, xp.maximum(left, 0))
        fields["maturity"] = float(left) if xp is np and type(x.maturity) in (int, float) else left
    return replaced(x, **fields)


def _sooner(name: str, times: Any, years: Any, xp: Any) -> Any:
    """A date that only rounding parts from the new today falls on it."""
    left = as_array(name, times) - years
    return xp.where(abs(left) <= 16 * xp.finfo(left.dtype).eps * (1 + years), 0, left)


def _piecewise(x: Piecewise, years: Any, xp: Any) -> Piecewise:
    left, values = xp.atleast_1d(_sooner("times", x.times, years, xp)), xp.atleast_1d(x.values)
    if len(left) + 1 != len(values) or not len(left):
        return x  # Pricing names what is wrong with it.
    passed = xp.sum(left <= 0)
    # Dates beyond any maturity keep the shape when traced, and the compiled program otherwise.
    kept = passed + xp.arange(max(len(left) - passed, 1) + 1 if xp is np else len(values))
    never = LONGEST_MATURITY * (2 + xp.arange(len(left), dtype=left.dtype))
    times = xp.append(left, never + left[-1])[kept[:-1]]
    return replaced(x, times=times, values=values[xp.minimum(kept, len(left))])


def _curve(x: Curve, years: Any, xp: Any) -> Curve:
    """Seen from later, zero rates are no longer linear between the pillars. More pillars follow."""
    x = replaced(x, times=xp.atleast_1d(x.times), zero_rates=xp.atleast_1d(x.zero_rates))
    if len(x.times) != len(x.zero_rates) or len(x.times) < 2:
        return x
    so_far = zero_rate(x, years, xp)

    def rate(time: Any) -> Any:
        later = zero_rate(x, years + time, xp)
        return later + years * (later - so_far) / time

    left = xp.maximum(_sooner("times", x.times, years, xp), 0)
    knots = xp.append(left, left[-1] + _TAIL.astype(left.dtype))
    # One that was rolled before has its tail, and needs room for what each further roll bends.
    has_tail = xp is np and left[-1] > _TAIL[-1] / 2
    if xp is np:
        knots = left[left > 0] if has_tail else knots[knots > 0]
    first = xp.min(xp.where(knots > 0, knots, xp.inf))
    knots = xp.maximum(knots, first)

    # Pillars go where a straight line would miss the most interest.
    middle, rates = xp.sqrt(knots[:-1] * knots[1:]), rate(knots)
    missed = middle * abs(rate(middle) - xp.interp(middle, knots, rates))
    is_span = xp.diff(knots) > 0
    needs = xp.cumsum(
        is_span * xp.sqrt((missed if xp is np else lax.stop_gradient(missed)) + 1e-20)
    )
    count = max(len(knots) // _PILLARS + 1, 4 * (has_tail and x.times[0] == 0)) * _PILLARS - 1
    places = xp.cumsum(is_span) + xp.round((count - 1 - is_span.sum()) * needs / needs[-1])
    times = xp.exp(xp.interp(xp.arange(count), xp.append(0, places), xp.log(knots)))
    # Up to the first of them the rate is still linear.
    times, rates = xp.append(0, times), xp.append(2 * rate(first / 2) - rate(first), rate(times))
    return replaced(x, times=times.astype(left.dtype), zero_rates=rates.astype(left.dtype))
