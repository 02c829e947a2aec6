"""The greeks of a book that is a function, by autodiff."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

import jaxheston as jh
from calibration._record import Record
from calibration._risk.greeks import Sensitivities, shifted
from calibration._risk.positions import as_amounts
from calibration._risk.response import Response
from calibration._search.parameters.family import market_at
from calibration._search.parameters.space import Unknowns, with_floats
from jaxheston._internal import Model, todays_shocks

Function = Callable[[Model, jh.Market], Any]
_SPOT_BUMP = 1e-4


def checked(book: Any, quantity: Any) -> Function:
    """The function, times its quantity."""
    if not callable(book):
        raise ValueError(
            "book must be an Option, a Book from read_book, or a function of a model and a market, "
            f"but is {book!r:.80}"
        )
    if (amounts := as_amounts(quantity)).ndim > 0:
        raise ValueError("quantity must be one number if the book is a function")

    def value_of(model: Model, market: jh.Market) -> Array:
        if (value := jnp.asarray(book(model, market), float)).shape != ():
            raise ValueError(f"the book must give one number, but gives the shape {value.shape}")
        return amounts * value

    return value_of


def sensitivities(value_of: Function, fit: Record, response: Response) -> Sensitivities:
    """The function keeps its dates to itself, so it has no theta."""
    family, space = response.objective.pricer.family, response.objective.space

    def at(unknowns: Unknowns, spot: Any, rate: Any = 0.0, income: Any = 0.0) -> Array:
        income = income if fit.futures is None else rate  # A future's yield is the rate.
        market = shifted(market_at(unknowns, fit.market), rate, income)
        return value_of(family.model(unknowns), dataclasses.replace(market, spot=spot))

    unknowns, spot = with_floats(space.unknowns(response.at.parameters)), fit.market.spot
    with_slopes = jax.value_and_grad(at, (0, 1, 2, 3))
    value, (gradient, delta, rho, dividend_rho) = with_slopes(unknowns, spot, 0.0, 0.0)
    vector = np.concatenate([np.ravel(x) for x in gradient.values()])
    if not np.isfinite([value, delta, *vector]).all():
        raise ValueError(f"the book's value is {value}, and it or a derivative is not finite")
    higher = with_slopes(unknowns, spot * (1 + _SPOT_BUMP), 0.0, 0.0)[1][1]
    after_jumps = jax.vmap(lambda factor: at(unknowns, spot * factor))
    hedge = todays_shocks(fit.model).hedge(spot, value, delta, gradient["v0"], after_jumps)
    greeks = {"price": value, "delta": delta, "gamma": (higher - delta) / (spot * _SPOT_BUMP)}
    greeks |= {"theta": np.nan, "rho": rho, "dividend_rho": dividend_rho}
    greeks |= {"minimum_variance_delta": hedge}
    return Sensitivities(pd.DataFrame({x: [float(y)] for x, y in greeks.items()}), vector[None])
