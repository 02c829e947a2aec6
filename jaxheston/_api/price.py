"""Prices."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import export
from jaxtyping import Array

from jaxheston._chain.accuracy import checked_prices, warn_of_unit_errors
from jaxheston._chain.ladder import chain_prices, prices_and_errors
from jaxheston._chain.pricers import prepare, pricer_of
from jaxheston._inputs import Market, Model, Option
from jaxheston._inputs.contracts import may_exercise_early
from jaxheston._inputs.methods import DEFAULT_METHOD, PDE, Method
from jaxheston._jax.devices import on_device_of_inputs


@on_device_of_inputs
def price(model: Model, market: Market, option: Option, method: Method = DEFAULT_METHOD) -> Array:
    """Prices an option, or a whole chain from shared solves.

    `spot`, `v0`, `strike`, `maturity` and `kind` broadcast together, and give the result its shape.
    The function is compiled on first use, and composes with `jit`, `vmap` and both modes of
    differentiation. A plain call warns if it finds its error to pass what the method states.

    Raises:
        ValueError: For bad concrete input. Bad traced input gives NaN for that element.

    Examples:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> market = jh.Market(spot=10.0, rate=0.1)
        >>> print(f"{jh.price(model, market, jh.Option(strike=10.0, maturity=0.25)):.3f}")
        0.520
    """
    inputs = prepare(model, market, option, method)
    found = checked_prices(inputs)
    return chain_prices(inputs) if found is None else jax.device_put(found.result)


class Estimate(NamedTuple):
    """What `price_with_error` returns. Both are in currency, and shaped like the chain.

    Attributes:
        price: As from `price`.
        error: How far from the exact price that is likely to be at most.
    """

    price: Array
    error: Array


export.register_namedtuple_serialization(Estimate, serialized_name="jaxheston.Estimate")


@on_device_of_inputs
def price_with_error(
    model: Model, market: Market, option: Option, method: PDE = DEFAULT_METHOD
) -> Estimate:
    """The price, and an estimate of its error from the gap to a coarser grid.

    It takes any `PDE` but the paper's, and never warns of the error. Other arguments are as for
    `price`, and so are the derivatives of the price. The error has none.

    Examples:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> price, error = jh.price_with_error(model, jh.Market(10.0, 0.1), jh.Option(10.0, 0.25))
        >>> print(f"{price:.3f}", error < 1e-3)
        0.520 True
    """
    if pricer_of(method).stated_error is None:
        raise ValueError("price_with_error needs a PDE other than the paper's")
    warn_of_unit_errors(inputs := prepare(model, market, option, method))
    return Estimate(*prices_and_errors(inputs))


@on_device_of_inputs
def early_exercise_premium(
    model: Model, market: Market, option: Option, method: Method = DEFAULT_METHOD
) -> Array:
    """The price less that of the European twin, which keeps any barrier but has no cap."""
    found = checked_prices(inputs := prepare(model, market, option, method))
    own = chain_prices(inputs) if found is None else found.result
    twin = dataclasses.replace(option, exercise="european", cap=None)
    premium = own - chain_prices(prepare(inputs.model, inputs.market, twin, method))
    if option.cap is not None:
        return premium
    # Only a cap can make it negative by more than the method's error.
    return jnp.where(may_exercise_early(inputs.market, inputs.option), jnp.maximum(premium, 0), 0)
