"""The contracts, and what follows from them and the market without any model."""

import dataclasses
from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs.market import Curve, Market
from jaxheston._inputs.pytree import Input, Numbers, pytree


@pytree
@dataclasses.dataclass(frozen=True)
class Bermudan(Input):
    """Exercise at the given times, in years from today, and at maturity."""

    times: Numbers


@pytree
@dataclasses.dataclass(frozen=True)
class Option(Input):
    """One option, or a chain of them.

    Attributes:
        strike: May be an array.
        maturity: In years. May be an array.
        kind: `"put"` or `"call"`.
        exercise: `"american"`, `"european"` or a `Bermudan`.
        cap: For American puts: a level below the strike. When the spot falls to it, the option
            is exercised for `strike - cap`.
    """

    strike: Numbers
    maturity: Numbers
    kind: Literal["put", "call"] = "put"
    exercise: Literal["american", "european"] | Bermudan = "american"
    cap: Numbers | None = None


def has_events(market: Market, option: Option) -> bool:
    """Whether something happens on set dates before expiry."""
    return market.dividends is not None or isinstance(option.exercise, Bermudan)


def may_exercise_early(market: Market, option: Option) -> Array:
    """False where an American option is known to be worth its European twin."""
    rate, income = market.rate, market.dividend_yield
    if isinstance(rate, Curve) or isinstance(income, Curve):
        return jnp.asarray(True)
    if option.kind == "call":
        return (rate < 0) | (income > 0) | (market.dividends is not None)
    return (rate > 0) | (income < 0) | (option.cap is not None)


def intrinsic(option: Option, spot: Array) -> Array:
    """What exercise pays at this spot; negative out of the money."""
    if option.kind == "call":
        return spot - option.strike
    if option.cap is not None:
        spot = jnp.where(spot > option.cap, spot, option.cap)
    return option.strike - spot


def floor(option: Option, spot: Array) -> Array:
    """The payoff where the option can be exercised today, and zero elsewhere."""
    if isinstance(option.exercise, Bermudan):
        exercisable = jnp.any(option.exercise.times == 0)
    else:
        exercisable = jnp.asarray(option.exercise == "american")
    payoff = intrinsic(option, spot)
    return jnp.where((exercisable | (option.maturity == 0)) & (payoff > 0), payoff, 0)
