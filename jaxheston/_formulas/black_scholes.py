"""Black-Scholes prices of one option, with the contract terms of the Heston pricer."""

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxheston._chain import surface
from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.market import accrued
from jaxheston._inputs.methods import PDE
from jaxheston._pde import default
from jaxheston._pde.coverage import Coverage

_METHOD = PDE(spot_nodes=320, variance_nodes=1, steps=48)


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


def held_value(volatility: Array, market: Market, option: Option) -> Array:
    """The price from Heston's equation on a single line of constant variance."""
    variance, zero = volatility**2, jnp.zeros_like(volatility)
    model = Heston(variance, zero, variance, zero, zero)
    coverage = Coverage(option.maturity, option.maturity, variance, variance)
    scaled = surface.per_unit_strike(market, option, option.strike)
    problem, layout = default.discretise(model, *scaled, coverage, _METHOD, v=variance[None])
    solved = surface.solve_surface(problem, layout, _METHOD, all_times=False, one_v0=None)
    return option.strike * solved(market.spot / option.strike, variance, option.maturity)
