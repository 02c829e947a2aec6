"""The contracts, and what follows from them and the market without any model."""

import dataclasses
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._inputs.market import Curve, Market, cash_paid
from jaxheston._inputs.pytree import Input, Numbers, pytree
from jaxheston._jax.exporting import exportable


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Kinds:
    """Puts and calls as numbers, which JAX can trace: 1 for a call, -1 for a put, else NaN."""

    sign: Any

    @staticmethod
    def named(names: Any) -> "Kinds":
        names = np.asarray(names).astype(str)
        return Kinds(np.where(names == "call", 1.0, np.where(names == "put", -1.0, np.nan)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(np.where(np.asarray(self.sign) > 0, "call", "put"), dtype)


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
        kind: `"put"` or `"call"`. May be an array of them.
        exercise: `"american"`, `"european"` or a `Bermudan`.
        cap: For American puts: a level below the strike. When the spot falls to it, the option
            is exercised for `strike - cap`.
    """

    strike: Numbers
    maturity: Numbers
    kind: Any = "put"
    exercise: Literal["american", "european"] | Bermudan = "american"
    cap: Numbers | None = None

    @staticmethod
    def _as_child(name: str, value: Any) -> Any:
        is_text = isinstance(value, np.ndarray) and value.dtype.kind in "OUT"
        return Kinds.named(value) if name == "kind" and is_text else value


def is_call(option: Option) -> Array:
    """For a checked option, like the functions below."""
    return option.kind.sign > 0


def has_events(market: Market, option: Option) -> bool:
    """Whether something happens on set dates before expiry."""
    return market.dividends is not None or isinstance(option.exercise, Bermudan)


def may_exercise_early(market: Market, option: Option) -> Array:
    """False where an American option is known to be worth its European twin."""
    rate, income = (_signs(x) for x in (market.rate, market.dividend_yield))
    call = rate.negative | income.positive | (cash_paid(market, option.maturity) > 0)
    put = rate.positive | income.negative | (option.cap is not None)
    return jnp.where(is_call(option), call, put)


class _Signs(NamedTuple):
    positive: Array
    negative: Array


def _signs(rate: Array | Curve) -> _Signs:
    """Whether the short rate is ever above zero, and ever below."""
    if isinstance(rate, Curve):
        # It is linear between the pillars, and jumps on them.
        slopes = jnp.diff(rate.zero_rates) / jnp.diff(rate.times)
        ends = slice(1, None), slice(None, -1)
        rate = jnp.concatenate(
            [rate.zero_rates, *(rate.zero_rates[i] + slopes * rate.times[i] for i in ends)]
        )
    return _Signs(jnp.any(rate > 0), jnp.any(rate < 0))


def intrinsic(option: Option, spot: Array) -> Array:
    """What exercise pays at this spot; negative out of the money."""
    if option.cap is not None:
        spot = jnp.where(spot > option.cap, spot, option.cap)
    return jnp.where(is_call(option), spot - option.strike, option.strike - spot)


def floor(option: Option, spot: Array) -> Array:
    """The payoff where the option can be exercised today, and zero elsewhere."""
    if isinstance(option.exercise, Bermudan):
        exercisable = jnp.any(option.exercise.times == 0)
    else:
        exercisable = jnp.asarray(option.exercise == "american")
    payoff = intrinsic(option, spot)
    return jnp.where((exercisable | (option.maturity == 0)) & (payoff > 0), payoff, 0)
