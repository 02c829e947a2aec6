"""The underlying and its financing."""

import dataclasses
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._inputs.pytree import Input, Numbers, pytree


@pytree
@dataclasses.dataclass(frozen=True)
class Curve(Input):
    """Continuously compounded zero rates, linear between the pillars and flat outside them.

    Attributes:
        times: The pillars in years, increasing.
        zero_rates: One rate for each pillar.
    """

    times: Numbers
    zero_rates: Numbers


@pytree
@dataclasses.dataclass(frozen=True)
class Dividends(Input):
    """Cash dividends. The spot drops by each amount, not below zero, at times in (0, maturity].

    Attributes:
        times: The ex-dividend dates in years from today, in any order.
        amounts: The cash paid at each, in the currency of the spot.
    """

    times: Numbers
    amounts: Numbers


@pytree
@dataclasses.dataclass(frozen=True)
class Market(Input):
    """The underlying and its financing.

    Attributes:
        spot: The price of the underlying today. May be an array.
        rate: A continuously compounded rate (0.05 for 5%), or a `Curve`.
        dividend_yield: A continuous yield, or a `Curve`.
        dividends: Cash dividends, paid on top of the yield.
    """

    spot: Numbers
    rate: Numbers
    dividend_yield: Numbers = 0.0
    dividends: Dividends | None = None


def zero_rate(rate: Any, time: Any, xp: ModuleType = np) -> Any:
    """Of a flat rate or a curve, in either array library."""
    if not isinstance(rate, Curve):
        return rate
    # Unlike `jnp.interp`, this has no loop, which would be compiled anew at each use.
    along = (xp.asarray(time)[..., None] - rate.times[:-1]) / xp.diff(rate.times)
    along = xp.where(along < 0, 0, xp.where(along < 1, along, 1))
    return rate.zero_rates[0] + xp.sum(along * xp.diff(rate.zero_rates), axis=-1)


def accrued(rate: Any, time: Any, xp: ModuleType = jnp) -> Any:
    """The integral of the short rate from today to `time`."""
    return time * zero_rate(rate, time, xp)


def delivered(market: Market, cash: Any, time: Any, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """Today's value of the stock and of some cash, both delivered at `time`."""
    spot, rate, income = market.spot, market.rate, market.dividend_yield
    if (paid := market.dividends) is not None:
        carry = accrued(rate, paid.times, xp) - accrued(income, paid.times, xp)
        today = xp.where(is_due(paid.times, time[..., None]), paid.amounts * xp.exp(-carry), 0)
        spot = xp.maximum(spot - today.sum(axis=-1), 1e-9 * spot)
    return spot * xp.exp(-accrued(income, time, xp)), cash * xp.exp(-accrued(rate, time, xp))


def lowest(rate: Array | Curve) -> Array:
    """Of the zero rates."""
    return jnp.min(rate.zero_rates) if isinstance(rate, Curve) else rate


def has_curve(market: Market) -> bool:
    return isinstance(market.rate, Curve) or isinstance(market.dividend_yield, Curve)


def cash_paid(market: Market, maturity: Array) -> Array:
    """The sum of the cash dividends in (0, maturity]."""
    if market.dividends is None:
        return jnp.zeros_like(maturity)
    due = is_due(market.dividends.times, maturity[..., None])
    return jnp.where(due, market.dividends.amounts, 0).sum(axis=-1)


def is_due(times: Array | np.ndarray, maturity: Array | np.ndarray) -> Any:
    """Whether each lies in (0, maturity]. One that only rounding puts beyond it still does."""
    return (times > 0) & (times <= maturity * (1 + rounding(maturity)))


def rounding(time: Array | np.ndarray) -> float:
    """By what share of themselves two ways to compute one date may differ."""
    return 4 * float(jnp.finfo(time.dtype).eps)
