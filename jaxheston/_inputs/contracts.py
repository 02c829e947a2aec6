"""What follows from the market and the contract without any model of the variance."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Bermudan, Curve, Market, Option


def accrued(rate: Array | Curve, time: Array) -> Array:
    """The integral of the short rate from today to `time`."""
    if isinstance(rate, Curve):
        return time * jnp.interp(time, rate.times, rate.zero_rates)
    return time * rate


def has_curve(market: Market) -> bool:
    return isinstance(market.rate, Curve) or isinstance(market.dividend_yield, Curve)


def has_events(market: Market, option: Option) -> bool:
    """Whether something happens on set dates before expiry."""
    return market.dividends is not None or isinstance(option.exercise, Bermudan)


def may_exercise_early(market: Market, option: Option) -> Array:
    """False where an American option is known to be worth its European twin."""
    rate, income = market.rate, market.dividend_yield
    if isinstance(rate, Curve) or isinstance(income, Curve):
        return jnp.asarray(True)
    if option.kind == "call":
        return (rate < 0) | (income > 0) | (market.dividends is not None)
    return (rate > 0) | (income < 0) | (option.cap is not None)


def cash_paid(market: Market, maturity: Array) -> Array:
    """The sum of the cash dividends in (0, maturity], for a scalar maturity."""
    if market.dividends is None:
        return jnp.zeros_like(maturity)
    return jnp.sum(market.dividends.amounts, where=is_due(market.dividends.times, maturity))


def is_due(times: Array, maturity: Array) -> Array:
    return (times > 0) & (times <= maturity)


def intrinsic(option: Option, spot: Array) -> Array:
    """What exercise pays at this spot; negative out of the money."""
    if option.kind == "call":
        return spot - option.strike
    if option.cap is not None:
        spot = jnp.where(spot > option.cap, spot, option.cap)
    return option.strike - spot


def floor(option: Option, spot: Array) -> Array:
    """The payoff where the option can be exercised today, and zero elsewhere."""
    if isinstance(option.exercise, Bermudan):
        exercisable = jnp.any(option.exercise.times == 0)
    else:
        exercisable = jnp.asarray(option.exercise == "american")
    payoff = intrinsic(option, spot)
    return jnp.where((exercisable | (option.maturity == 0)) & (payoff > 0), payoff, 0)
