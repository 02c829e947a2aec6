"""Implied volatility."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._chain import surface
from jaxheston._formulas import black_scholes
from jaxheston._formulas.roots import increasing_root
from jaxheston._inputs import Heston, Market, Option, contracts
from jaxheston._inputs.methods import PDE
from jaxheston._inputs.models import constant_variance
from jaxheston._inputs.pytree import Numbers
from jaxheston._inputs.validation import as_array, broadcast_shape, checked, sanitised
from jaxheston._pde import default
from jaxheston._pde.coverage import Coverage

_LOWEST, _HIGHEST = 1e-3, 20.0
_METHOD = PDE(spot_nodes=320, variance_nodes=1, steps=48)


def implied_vol(quote: Numbers, market: Market, option: Option) -> Array:
    """The Black-Scholes volatility that reprices an option under its own terms.

    `quote`, `spot`, `strike` and `maturity` broadcast together. The result is differentiable in
    every input. It is NaN where no volatility from 0.1% to 2000% fits, and where the price does
    not depend on it, as for an option that is exercised at once.

    Example:
        >>> import jaxheston as jh
        >>> volatility = jh.implied_vol(6.09, jh.Market(100.0, 0.05), jh.Option(100.0, 1.0))
        >>> print(f"{volatility:.3f}")
        0.200
    """
    unused = constant_variance(0.0)
    array = as_array("quote", quote)
    unused, market, option = checked(unused, market, option, also=quote)
    broadcast_shape(quote=array, spot=market.spot, strike=option.strike, maturity=option.maturity)
    return _implied_vol(array.astype(market.spot.dtype), unused, market, option)


@jax.jit
def _implied_vol(quote: Array, unused: Heston, market: Market, option: Option) -> Array:
    inputs = sanitised(unused, market, option, option.maturity > 0)
    market, option = inputs.market, inputs.option
    maturity = jnp.where(option.maturity > 0, option.maturity, 1)
    chain = jnp.broadcast_arrays(quote, market.spot, option.strike, maturity)

    def one(terms: list[Array]) -> Array:
        quote, spot, strike, maturity = terms
        contract = dataclasses.replace(option, strike=strike, maturity=maturity)
        return _one_volatility(quote, dataclasses.replace(market, spot=spot), contract)

    flat = [x.ravel() for x in chain]
    if black_scholes.has_closed_form(market, option):
        volatility = jax.vmap(one)(flat)
    else:
        # One at a time, so that each search stops as soon as it is done.
        volatility = lax.map(jax.checkpoint(one), flat)
    return inputs.mark(volatility.reshape(chain[0].shape))


def _one_volatility(quote: Array, market: Market, option: Option) -> Array:
    eps = float(np.finfo(quote.dtype).eps)

    def time_value(volatility: Array) -> Array:
        return black_scholes.time_value(volatility, market, option)

    if black_scholes.has_closed_form(market, option):
        stock, cash = black_scholes.forward_terms(market, option)
        least = jnp.maximum(stock - cash if option.kind == "call" else cash - stock, 0)
        noise = 16 * eps * jnp.where(least > 0, jnp.maximum(stock, cash), 0)
        return _invert(time_value, quote - least, noise, jnp.full_like(quote, 0.3), eps**0.6)

    def price(volatility: Array) -> Array:
        held = _held_value(volatility, market, option)
        return jnp.maximum(held, contracts.floor(option, market.spot))

    # Any constant would cancel. This one makes the logarithm in the search nearly straight.
    least = lax.stop_gradient(price(jnp.full_like(quote, _LOWEST)))
    noise = max(1e-9, 16 * eps) * option.strike + 1e-7 * least
    guess = _invert(time_value, quote - least, noise, jnp.full_like(quote, 0.3), 1e-3)
    guess = lax.stop_gradient(jnp.where(jnp.isnan(guess), 1, guess))
    return _invert(lambda x: price(x) - least, quote - least, noise, guess, max(1e-6, 300 * eps))


def _held_value(volatility: Array, market: Market, option: Option) -> Array:
    """The price from Heston's equation on a single line of constant variance."""
    variance = volatility**2
    model = constant_variance(variance)
    coverage = Coverage(option.maturity, option.maturity, variance, variance)
    scaled = surface.per_unit_strike(market, option, option.strike)
    problem, layout = default.discretise(model, *scaled, coverage, _METHOD, v=variance[None])
    solved = surface.solve_surface(problem, layout, _METHOD, all_times=False, one_v0=None)
    return option.strike * solved(market.spot / option.strike, variance, option.maturity)


def _invert(
    excess: Callable[[Array], Array], target: Array, noise: Array, guess: Array, tolerance: float
) -> Array:
    """Solves `excess(volatility) = target`, unless the target is lost in the noise."""
    solvable = (target > noise) & jnp.isfinite(target)

    def search(_: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
        def log_ratio(log_volatility: Array) -> Array:
            ratio = jnp.maximum(excess(jnp.exp(log_volatility)), 0) / target
            return jnp.where(solvable, jnp.log(ratio), 0)

        bounds = math.log(_LOWEST), math.log(_HIGHEST)
        root = jnp.exp(increasing_root(log_ratio, jnp.log(guess), *bounds, tolerance))
        found = solvable & jnp.isfinite(root)
        return jnp.where(found, root, 1), found.astype(root.dtype)

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        vega = linear(jnp.ones_like(y))
        return y / jnp.where(vega > 0, vega, 1)

    # Failures become NaN only at the end, so that they spoil no other option's derivatives.
    root, found = lax.custom_root(
        lambda x: excess(x) - jnp.where(solvable, target, 0), guess, search, divide, has_aux=True
    )
    return jnp.where(found > 0, root, jnp.nan)
