"""A book's value, and its derivatives through the solver."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxheston as jh
from calibration._record import Record
from calibration._risk.response import Response
from calibration._search.parameters.family import Family, market_at
from calibration._search.parameters.space import Unknowns
from jaxheston._internal import (
    Method,
    Model,
    Stored,
    chain_prices,
    minimum_variance_delta,
    on_rungs,
    prepare,
    prices_in_part,
)

Book = jh.Option | Callable[[Model, jh.Market], Any]
# The value of a book at each of some spots.
Valuation = Callable[[Model, jh.Market], Array]


class Valued(NamedTuple):
    value: float
    delta: float
    minimum_variance_delta: float
    gradient: np.ndarray


def valued(book: Book, quantity: Any, fit: Record, response: Response) -> Valued:
    """With the gradient in the fit's parameters."""
    value_of, family = _valuation(book, quantity, fit), response.objective.pricer.family

    def at(unknowns: Unknowns, spot: Any) -> Array:
        market = dataclasses.replace(market_at(unknowns, fit.market), spot=spot)
        return value_of(family.model(unknowns), market)

    unknowns, spot = response.unknowns, fit.market.spot
    value, (gradient, delta) = jax.value_and_grad(at, (0, 1))(unknowns, spot)
    vector = np.concatenate([np.ravel(x) for x in gradient.values()])
    if not np.isfinite([value, delta, *vector]).all():
        raise ValueError(f"the book's value is {value}, and it or a derivative is not finite")
    hedge = minimum_variance_delta(
        fit.model, spot, value, delta, gradient["v0"], lambda x: at(unknowns, spot * np.asarray(x))
    )
    return Valued(float(value), float(delta), float(hedge), vector)


def market_vegas(option: jh.Option, fit: Record, response: Response) -> np.ndarray:
    """`Risk.vega` for each of many options: one derivative, along the parameters' response."""
    family, space = response.objective.pricer.family, response.objective.space
    at, along = map(space.unknowns, (response.at.parameters, response.slopes @ response.vegas))
    inputs = prepare(fit.model, fit.market, option, fit.method)
    return np.asarray(on_rungs(lambda x: _slopes(family, at, along, x), inputs))


@Stored
def _slopes(family: Family, at: Unknowns, along: Unknowns, inputs: Any) -> Array:
    def prices(unknowns: Unknowns) -> Array:
        model, market = family.model(unknowns), market_at(unknowns, inputs.market)
        return prices_in_part(prepare(model, market, inputs.option, inputs.method), None)

    return jax.jvp(prices, (at,), (along,))[1]


def _valuation(book: Book, quantity: Any, fit: Record) -> Valuation:
    amounts = np.asarray(quantity)
    if amounts.dtype.kind not in "iuf" or not np.isfinite(amounts).all():
        raise ValueError(f"quantity must be finite numbers, but is {quantity!r:.80}")
    if isinstance(book, jh.Option):
        return _of_options(book, amounts, fit)
    if not callable(book):
        raise ValueError(
            f"book must be an Option, or a function of a model and a market, but is {book!r:.80}"
        )
    if amounts.ndim > 0:
        raise ValueError("quantity must be one number if the book is a function")

    def value_of(model: Model, market: jh.Market) -> Array:
        if np.ndim(market.spot) > 0:
            return jax.vmap(lambda x: value_of(model, dataclasses.replace(market, spot=x)))(
                market.spot
            )
        if (value := jnp.asarray(book(model, market), float)).shape != ():
            raise ValueError(f"the book must give one number, but gives the shape {value.shape}")
        return amounts * value

    return value_of


def _of_options(option: jh.Option, amounts: np.ndarray, fit: Record) -> Valuation:
    method = _method_for(option, fit)
    shape = jh.price(fit.model, fit.market, option, method).shape  # And any warning, just once.
    try:
        amounts = np.broadcast_to(amounts, shape)
    except ValueError:
        raise ValueError(
            f"quantity has the shape {amounts.shape}, but the book has {shape}"
        ) from None

    def value_of(model: Model, market: jh.Market) -> Array:
        spot = market.spot
        spots = spot if np.ndim(spot) == 0 else spot.reshape(-1, *[1] * len(shape))
        prices = chain_prices(
            prepare(model, dataclasses.replace(market, spot=spots), option, method)
        )
        return jnp.sum(amounts * prices, axis=tuple(range(-len(shape), 0)))

    return value_of


def _method_for(option: jh.Option, fit: Record) -> Method:
    """The fit's own, unless that cannot price the book."""
    try:
        prepare(fit.model, fit.market, option, fit.method)
    except ValueError:
        return prepare(fit.model, fit.market, option, jh.PDE()).method
    return fit.method
