"""The Black-Scholes formula, with the contract terms of the Heston pricer."""

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxheston._inputs import Market, Option
from jaxheston._inputs.market import accrued


def has_closed_form(market: Market, option: Option) -> bool:
    return option.exercise == "european" and market.dividends is None


def forward_terms(market: Market, option: Option) -> tuple[Array, Array]:
    """Today's value of the stock and of the strike, both delivered at maturity."""
    stock = market.spot * jnp.exp(-accrued(market.dividend_yield, option.maturity))
    return stock, option.strike * jnp.exp(-accrued(market.rate, option.maturity))


def time_value(volatility: Array, market: Market, option: Option) -> Array:
    """The European price over its value at zero volatility, without cash dividends."""
    stock, cash = forward_terms(market, option)
    less, more = jnp.where(stock < cash, stock, cash), jnp.where(stock < cash, cash, stock)
    deviation = volatility * jnp.sqrt(option.maturity)
    d1 = jnp.log(less / more) / deviation + deviation / 2
    return less * ndtr(d1) - more * ndtr(d1 - deviation)
