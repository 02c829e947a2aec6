"""Measures a chain by any method, keeps it within bounds, and marks bad input."""

import dataclasses

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from jaxheston._chain import errors
from jaxheston._chain.jobs import WHOLE, Columns, Measure, Part, Point, measuring, on_shared_solves
from jaxheston._chain.pricers import Inputs, made_safe, pricer_of
from jaxheston._chain.sharing import Chain
from jaxheston._formulas import fourier
from jaxheston._inputs import Dynamics, Market, Option, contracts
from jaxheston._inputs.methods import PDE, Method
from jaxheston._inputs.validation import chain_shape
from jaxheston._jax.tracing import clipped


def evaluate(
    measure: Measure, inputs: Inputs, part: Part | None, wants_error: Array | None = None
) -> Columns:
    """Measures each option of the chain.

    `wants_error` adds a column to a measure that gives just the price: its error, or else zero.
    """
    with_error, safe = wants_error is not None, made_safe(inputs)
    model, market, option, method = safe.model, safe.market, safe.option, inputs.method
    today = Point(option, market.spot, model.v0, jnp.zeros((), model.v0.dtype))
    floor = measure(lambda *_: Partial(_read_floor), model, market)(today)
    floor = jnp.broadcast_to(floor, (*chain_shape(model, market, option), floor.shape[-1]))
    if floor.size == 0:
        return floor.repeat(1 + with_error, axis=-1)

    alive = option.maturity > 0
    live = dataclasses.replace(option, maturity=jnp.where(alive, option.maturity, 1))
    if not isinstance(method, PDE):
        observe = measure(lambda *given: Partial(_read_fourier, *given), model, market)
        held, owned = observe(today._replace(option=live)), (part or WHOLE).number == 0
    else:
        chain, wanted = Chain(model, market, live, method), safe.solvable & alive
        observer = Partial(errors.with_error, wants_error) if with_error else measuring(measure)
        held, owned = on_shared_solves(observer, chain, wanted, floor.shape[-1] + with_error, part)
    # At a floor that is not worth taking, a change in the model may yet lift the price off it.
    worth_taking = (floor[..., 0] > 0) & contracts.may_exercise_early(market, option)
    ended = ~alive | contracts.is_knocked_out(option, market.spot)
    settled = is_settled(held[..., 0], floor[..., 0], market.spot, option, method)
    settled = ended | (settled & worth_taking)
    prices = bounded(held[..., 0], market, option, method)
    held = jnp.concatenate([prices[..., None], held[..., 1:]], axis=-1)
    result = jnp.where(settled[..., None], floor, held)
    if with_error:
        # The true price may lie above the floor that this one has settled on.
        result = jnp.stack([result[..., 0], jnp.where(ended, 0, abs(held[..., 1]))], axis=-1)
    return jax.vmap(lambda x: jnp.where(owned, safe.mark(x), 0), -1, -1)(result)


def bounded(prices: Array, market: Market, option: Option, method: Method) -> Array:
    """Within what rules out arbitrage. The paper's method prints its errors as they are."""
    if pricer_of(method).is_verbatim:
        return prices
    return clipped(prices, *contracts.bounds(market, option))


def is_settled(held: Array, floor: Array, spot: Array, option: Option, method: Method) -> Array:
    """Where the floor is the price, and so has its derivatives too."""
    ended = contracts.is_knocked_out(option, spot)
    if pricer_of(method).is_verbatim:
        return ended  # The paper prints its spline as it is, even below the payoff.
    rounding = 8 * jnp.finfo(held.dtype).eps * jnp.maximum(option.strike, floor)
    return ended | (held <= floor + jnp.where(floor > 0, rounding, 0))


def _read_floor(at: Point) -> Array:
    return contracts.floor(at.option, at.spot)


def _read_fourier(model: Dynamics, market: Market, at: Point) -> Array:
    return fourier.price(model, market, *at)
