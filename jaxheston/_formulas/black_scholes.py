"""The Black-Scholes formula and its inverse, with the contract terms of the Heston pricer.

The formula takes every option for European, and takes cash dividends out of the spot today.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxheston._formulas import roots
from jaxheston._inputs import Bermudan, Market, Option
from jaxheston._inputs.contracts import floor, is_call, may_exercise_early
from jaxheston._inputs.market import cash_paid, delivered, is_due, rounding

LOG_VOLATILITIES = math.log(1e-3), math.log(20.0)
_MOST_ROUNDS = 80


def is_exact(market: Market, option: Option) -> Array:
    """Where the formula is the option's price."""
    early = may_exercise_early(market, option) & (option.exercise != "european")
    return ~early & (cash_paid(market, option.maturity) == 0)


def price(volatility: Array, market: Market, option: Option) -> Array:
    stock, cash = delivered(market, option.strike, option.maturity)
    deviation = volatility * jnp.sqrt(option.maturity)
    return _payoff(option, stock, cash) + _time_value(deviation, stock, cash)


def implied_volatility(quote: Array, market: Market, option: Option) -> Array:
    """The inverse of `price`. NaN where there is none, or the quote's rounding would decide it."""
    stock, cash = delivered(market, option.strike, option.maturity)
    least = _payoff(option, stock, cash)
    eps = float(jnp.finfo(quote.dtype).eps)
    unresolved = 16 * eps * jnp.where(least > 0, jnp.maximum(stock, cash), 0)
    solvable = (quote - least > unresolved) & jnp.isfinite(quote)
    target, root_time = jnp.where(solvable, quote - least, 1), jnp.sqrt(option.maturity)

    def probe(x: Array, _: Array) -> tuple[Array, Array, bool]:
        value, slope = jax.jvp(
            lambda x: _time_value(jnp.exp(x) * root_time, stock, cash), (x,), (0 * x + 1,)
        )
        step = jnp.where(
            (value > 0) & (slope > 0), jnp.log(target / value) * value / slope, jnp.nan
        )
        return lax.stop_gradient((value < target, step, False))

    guess = jnp.full_like(target, math.log(0.3))
    root = jnp.exp(roots.newton(probe, guess, solvable, LOG_VOLATILITIES, eps**0.45, _MOST_ROUNDS))
    return with_derivatives(root, lambda x: _time_value(x * root_time, stock, cash) - target)


def with_derivatives(root: Array, residual: Callable[[Array], Array]) -> Array:
    """Gives roots of an elementwise, increasing function the derivatives that it implies."""

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope > 0, slope, 1)

    # Failures stay out until the end, so that they spoil no other option's derivatives.
    found = jnp.isfinite(root)
    root = lax.custom_root(residual, jnp.where(found, root, 1), lambda _, root: root, divide)
    return jnp.where(found, root, jnp.nan)


def least_price(market: Market, option: Option) -> Array:
    """A bound under the price at any volatility: the best of a few dates to exercise on."""
    if option.barrier is not None:
        return floor(option, market.spot)
    least = _payoff(option, *delivered(market, option.strike, option.maturity))
    least = jnp.maximum(least, floor(option, market.spot))

    def on(date: Array, nudge: float) -> Array:
        value = _payoff(option, *delivered(market, option.strike, date * (1 + nudge)))
        return jnp.where(is_due(date, option.maturity), value, 0)

    just_before = -3 * rounding(least)
    dates: list[tuple[Array, float]] = []
    if isinstance(option.exercise, Bermudan):
        dates = [(option.exercise.times, just_before)]
    elif option.exercise == "american" and market.dividends is not None:
        dates = [(market.dividends.times, just_before), (market.dividends.times, 0)]
    for times, nudge in dates:
        least = jnp.maximum(least, jax.vmap(on, (0, None))(times, nudge).max(axis=0, initial=0))
    return least


def _payoff(option: Option, stock: Array, cash: Array) -> Array:
    gain = jnp.where(is_call(option), stock - cash, cash - stock)
    # At the money, this takes the side that `_time_value` does, so that their kinks cancel.
    return jnp.where(is_call(option) ^ (stock < cash), gain, 0)


def _time_value(deviation: Array, stock: Array, cash: Array) -> Array:
    """The price over that at zero volatility."""
    less, more = jnp.where(stock < cash, stock, cash), jnp.where(stock < cash, cash, stock)
    d1 = jnp.log(less / more) / deviation + deviation / 2
    return less * ndtr(d1) - more * ndtr(d1 - deviation)
