"""Meets a tolerance by climbing a ladder of grids, each of which estimates its own error.

A solve is made again on the next rung if any of its options needs that. A fixed grid is a ladder of
one rung. A plain call climbs in NumPy, so it compiles only the rungs that it reaches.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxheston._chain import prices
from jaxheston._chain.pricers import Inputs, pricer_of
from jaxheston._chain.second_order import movement
from jaxheston._inputs.methods import PDE, tolerance_of
from jaxheston._inputs.rungs import rungs
from jaxheston._jax.devices import at_once
from jaxheston._jax.subsets import chosen, jvp_along
from jaxheston._jax.tracing import is_concrete

T = TypeVar("T")
# From this share of the tolerance up, a result passes over to the next rung's, and so has no jump.
_PASSING = 0.8


class Climb(NamedTuple):
    """For each option: the result, its error, and the share in it of each rung that was reached."""

    result: Any
    error: Any
    shares: list[Any]


def climb(measure: Callable[[Any], tuple[Array, ...]], method: PDE, strike: Array) -> Climb:
    """`measure` gives results and their errors, for at least the options that a `Rung` needs."""
    if method.tolerance is None:
        return Climb._make([*measure(method), []])
    grids, shares = rungs(method), []
    left: Any = None
    result = error = 0
    for grid in grids:
        found = measure(grid.only_for(left))
        xp: Any = np if is_concrete(found, strike) else jnp
        own_result, own_error = map(xp.asarray, found)
        left = xp.ones_like(own_error) if left is None else left
        excess = (own_error / (method.tolerance * strike) - _PASSING) / (1 - _PASSING)
        onward = left * xp.where(excess < 1, xp.maximum(excess, 0), 1) * (grid is not grids[-1])
        shares.append(share := left - onward)
        result, error = result + _weighted(share, own_result), error + _weighted(share, own_error)
        left = onward
        if xp is np and not left.any():
            break
    return Climb(result, error, shares)


def priced(inputs: Inputs) -> Climb:
    """The climb for prices. None of it is differentiated."""

    def run(inputs: Inputs) -> Climb:
        def measure(grid: PDE) -> tuple[Array, ...]:
            return prices.with_errors(inputs._replace(method=grid), np.True_)

        assert isinstance(inputs.method, PDE)
        return climb(measure, inputs.method, inputs.option.strike)

    return run(inputs) if is_concrete(inputs) else at_once(run, lax.stop_gradient(inputs))


def on_rungs(function: Callable[[Inputs], T], inputs: Inputs, found: Climb | None = None) -> T:
    """`function(inputs)`, on the grids that the prices need. `found` saves climbing again.

    It returns a pytree of arrays whose leading axes are the chain's.
    """
    if tolerance_of(inputs.method) is None:
        return function(inputs)
    terms = []
    for grid, share in zip(rungs(inputs.method), (found or priced(inputs)).shares, strict=False):
        if is_concrete(share) and share.size and not np.any(share):
            continue
        result = function(inputs._replace(method=grid.only_for(share)))
        terms.append(jax.tree.map(functools.partial(_weighted, share), result))
    total = jax.tree.map(lambda *x: sum(x), *terms)
    return jax.device_put(total) if is_concrete(total) else total


def _weighted(share: Any, x: Any) -> Any:
    xp: Any = np if is_concrete(share, x) else jnp
    share = xp.reshape(share, share.shape + (1,) * (x.ndim - share.ndim))
    return xp.where(share > 0, share * xp.asarray(x), 0)


def chain_prices(inputs: Inputs) -> Array:
    if tolerance_of(inputs.method) is None:
        return prices.on_one_grid(inputs)
    return prices_and_errors(inputs)[0]


def compiled_prices(inputs: Inputs, errors_follow: bool) -> Callable[[], Array]:
    """`chain_prices`, ready to run. With `errors_follow`, by `prices_and_errors`' own program."""
    if tolerance_of(inputs.method) is not None:
        prices.with_errors.bound(inputs._replace(method=rungs(inputs.method)[0]), np.True_)
        return functools.partial(chain_prices, inputs)
    if not errors_follow or pricer_of(inputs.method).stated_error is None:
        return prices.alone.bound(inputs)
    both = prices.with_errors.bound(inputs, np.False_)
    return lambda: both()[0]


def prices_and_errors(inputs: Inputs) -> tuple[Array, Array]:
    """Only the prices have derivatives."""
    return jax.device_put(priced(inputs)[:2]) if is_concrete(inputs) else _differentiable(inputs)


@jax.custom_jvp
def _differentiable(inputs: Inputs) -> tuple[Array, Array]:
    result, error, _ = priced(inputs)
    return jnp.asarray(result), jnp.asarray(error)


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _(primals: tuple[Inputs], tangents: tuple) -> tuple[tuple[Array, Array], Any]:
    found, (moving, moves) = at_once(priced, *primals), movement(tangents)
    blended = functools.partial(on_rungs, prices.on_one_grid, found=found)
    result, change = jvp_along(blended, primals, moving, chosen(moves, moving))
    error = jnp.asarray(found.error)
    return (result, error), (change, SymbolicZero(jax.typeof(error).to_tangent_aval()))
