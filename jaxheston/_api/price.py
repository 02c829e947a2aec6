"""Prices."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._chain.engine import Measured, Solver, evaluate, prepare
from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.methods import DEFAULT_METHOD, Method


def price(model: Heston, market: Market, option: Option, method: Method = DEFAULT_METHOD) -> Array:
    """Prices an option, or a whole chain from shared solves.

    `spot`, `v0`, `strike` and `maturity` broadcast together, and give the result its shape. The
    function is compiled on first use, and composes with `jit`, `vmap` and both modes of
    differentiation.

    Raises:
        ValueError: For bad concrete input. Bad traced input gives NaN for that element.

    Example:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> market = jh.Market(spot=10.0, rate=0.1)
        >>> print(f"{jh.price(model, market, jh.Option(strike=10.0, maturity=0.25)):.3f}")
        0.520
    """
    return _price(*prepare(model, market, option, method))


def early_exercise_premium(
    model: Heston, market: Market, option: Option, method: Method = DEFAULT_METHOD
) -> Array:
    """The price less that of the European twin, which has no cap. Both use `method`."""
    with_exercise = price(model, market, option, method)
    twin = dataclasses.replace(option, exercise="european", cap=None)
    premium = with_exercise - price(model, market, twin, method)
    # Only a cap can make it negative by more than the method's error.
    return premium if option.cap is not None else jnp.maximum(premium, 0)


@jax.jit
def _price(model: Heston, market: Market, option: Option, method: Method) -> Array:
    return evaluate(_measure_price, model, market, option, method).price


def _measure_price(solver: Solver, model: Heston, market: Market) -> Measured:
    return Measured(solver(model, market)(market.spot, model.v0, jnp.zeros((), model.v0.dtype)))
