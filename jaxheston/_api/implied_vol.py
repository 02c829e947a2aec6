"""Implied volatility."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._chain import flat_volatility, ladder, prices
from jaxheston._chain.accuracy import warn_of_error, warn_of_unit_errors
from jaxheston._chain.calls import ChainFunction
from jaxheston._chain.jobs import WHOLE, Part
from jaxheston._chain.pricers import Inputs, made_safe, prepare, pricer_of
from jaxheston._formulas import black_scholes
from jaxheston._inputs import Market, Option
from jaxheston._inputs.contracts import with_cap_as_barrier
from jaxheston._inputs.dynamics import constant_variance
from jaxheston._inputs.methods import DEFAULT_METHOD, PDE, FlatPDE, flattened
from jaxheston._inputs.pytree import Numbers, replaced
from jaxheston._inputs.rungs import Rung
from jaxheston._inputs.validation import as_array, broadcast_shape, checked
from jaxheston._jax.devices import on_device_of_inputs
from jaxheston._jax.tracing import is_concrete

_ROUGH = FlatPDE(spot_nodes=80, variance_nodes=12, steps=(16, 48))


@on_device_of_inputs
def implied_vol(
    quote: Numbers, market: Market, option: Option, method: PDE = DEFAULT_METHOD
) -> Array:
    """The Black-Scholes volatility that reprices an option under its own terms.

    `quote`, `spot`, `strike`, `maturity` and `kind` broadcast together. The result is
    differentiable in every input. It is NaN where no volatility from 0.1% to 2000% fits, and where
    the price does not depend on it, as for an option that is exercised at once.

    `method` sizes the solves that early exercise or dividends need. With a `tolerance`, the
    volatility gives the quote within that share of the strike.

    Examples:
        >>> import jaxheston as jh
        >>> volatility = jh.implied_vol(6.09, jh.Market(100.0, 0.05), jh.Option(100.0, 1.0))
        >>> print(f"{volatility:.3f}")
        0.200
    """
    array = as_array("quote", quote)
    model, market, option = checked(constant_variance(0.0), market, option, also=quote)
    if option.barrier is not None:
        raise ValueError(
            "implied_vol cannot take a barrier, whose price may fit several volatilities or none"
        )
    terms = {"strike": option.strike, "maturity": option.maturity, "kind": option.kind.sign}
    broadcast_shape(quote=array, spot=market.spot, **terms)
    warn_of_unit_errors(inputs := Inputs(model, market, with_cap_as_barrier(option), method))
    if (pricer := pricer_of(method)).stated_error is None:
        raise ValueError("implied_vol needs a PDE other than the paper's")
    pricer.check(model, market, option)
    array = array.astype(market.spot.dtype)
    if not _needs_solves(market, option):
        return _by_formula(inputs._replace(method=flattened(DEFAULT_METHOD)), array)
    if method.tolerance is None:
        return _by_solves(inputs._replace(method=flattened(method)), array)

    def measure(rung: Rung) -> tuple[Array, Array]:
        needed = np.ones((), array.dtype) if rung.needed is None else rung.needed
        return _with_errors(inputs._replace(method=flattened(rung)), array, needed)

    volatility, error, _ = ladder.climb(measure, method, option.strike)
    if not is_concrete(error):
        return volatility
    warn_of_error(error, inputs)
    return jax.device_put(volatility)


def _volatility(inputs: Inputs, part: Part | None, quote: Array) -> Array:
    safe = made_safe(inputs, inputs.option.maturity > 0)
    market, option = safe.market, safe.option
    option = replaced(option, maturity=jnp.where(safe.valid, option.maturity, 1))
    quote = jnp.where(safe.valid, quote, jnp.nan)
    volatility = black_scholes.implied_volatility(quote, market, option)
    if not _needs_solves(market, option):
        return safe.mark(volatility)
    solved = ~black_scholes.is_exact(market, option)
    quote, inputs = jnp.where(solved, quote, jnp.nan), inputs._replace(market=market, option=option)
    found, owned = flat_volatility.invert(quote, volatility, inputs, part)
    return jnp.where(owned, safe.mark(jnp.where(solved, found, volatility)), 0)


def _volatility_and_error(
    inputs: Inputs, part: Part | None, quote: Array, needed: Array
) -> tuple[Array, Array]:
    """The error is that of the price at this volatility."""
    volatility = _volatility(inputs, part, jnp.where(needed > 0, quote, jnp.nan))
    (model, market, option, method), found = lax.stop_gradient((inputs, volatility))
    # Those with no volatility, or in another part of the work, count as expired.
    option = replaced(option, maturity=jnp.where(found > 0, option.maturity, 0))
    inputs = Inputs(replaced(model, v0=jnp.where(found > 0, found, 1) ** 2), market, option, method)
    _, error = prices.with_errors_in_part(inputs, Part(solves=(part or WHOLE).solves))
    return volatility, jnp.where(found > 0, error, 0)


def _needs_solves(market: Market, option: Option) -> bool:
    return option.exercise != "european" or market.dividends is not None


_by_solves, _by_formula = ChainFunction(_volatility), ChainFunction(_volatility, in_parts=False)
_with_errors = ChainFunction(_volatility_and_error)
_price_and_slope = ChainFunction(flat_volatility.price_and_slope)


def rough_flat_prices(
    volatility: np.ndarray, market: Market, option: Option
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's price at a constant volatility of its own, and its vega to about 1%."""
    inputs = prepare(constant_variance(volatility**2), market, option, _ROUGH)
    price, slope = map(np.asarray, _price_and_slope(inputs))
    return price, np.maximum(slope, 0) / volatility
