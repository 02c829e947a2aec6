"""The contracts, and what follows from them and the market without any model."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._inputs.barrier import Barrier, amounts, is_beyond, levels_today
from jaxheston._inputs.market import Curve, Market, accrued, cash_paid, is_due, lowest
from jaxheston._inputs.pytree import Input, Numbers, pytree, replaced
from jaxheston._jax.exporting import exportable
from jaxheston._jax.tracing import is_concrete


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
        barrier: A `Barrier` that knocks the option out, or in.
    """

    strike: Numbers
    maturity: Numbers
    kind: Any = "put"
    exercise: Literal["american", "european"] | Bermudan = "american"
    cap: Numbers | None = None
    barrier: Barrier | None = None

    @staticmethod
    def _as_child(name: str, value: Any) -> Any:
        is_text = isinstance(value, np.ndarray) and value.dtype.kind in "OUT"
        return Kinds.named(value) if name == "kind" and is_text else value

    def __getstate__(self) -> dict[str, Any]:
        """A pickle names no private class."""
        return vars(self) | ({"kind": vars(self.kind)} if isinstance(self.kind, Kinds) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind = state["kind"]
        super().__setstate__(state | {"kind": Kinds(**kind) if isinstance(kind, dict) else kind})


def is_call(option: Option) -> Array:
    """For a checked option, like the functions below."""
    return option.kind.sign > 0


def has_events(market: Market, option: Option) -> bool:
    """Whether something happens on set dates before expiry."""
    is_bermudan = isinstance(option.exercise, Bermudan)
    return market.dividends is not None or is_bermudan or monitoring_dates(option) is not None


def monitoring_dates(option: Option) -> Array | None:
    return None if option.barrier is None else option.barrier.times


def with_amounts(function: Callable[[Any], Any], option: Option) -> Option:
    """Applies a function to the levels and the rebate of its barrier, if it has one."""
    if option.barrier is None:
        return option
    changes = {name: function(x) for name, x in amounts(option.barrier).items()}
    return replaced(option, barrier=replaced(option.barrier, **changes))


def with_chain(function: Callable[[Any], Any], option: Option) -> Option:
    """Applies a function to each of its numbers that may differ along a chain."""
    terms = {name: function(getattr(option, name)) for name in ("strike", "maturity")}
    return replaced(with_amounts(function, option), kind=Kinds(function(option.kind.sign)), **terms)


def with_cap_as_barrier(option: Option) -> Option:
    """A capped put is a knock-out whose rebate is its payoff at the cap. No pricer sees a cap."""
    if option.cap is None:
        return option
    rebate = option.strike - option.cap
    if not is_concrete(rebate, option.kind):  # What could not be checked must give NaN.
        rebate *= jnp.where((rebate > 0) & ~is_call(option), 1, jnp.nan)
    return replaced(option, cap=None, barrier=Barrier(option.cap, rebate=rebate))


def _knock_out(option: Option) -> Barrier | None:
    return option.barrier if option.barrier is not None and option.barrier.knock == "out" else None


def is_knocked_out(option: Option, spot: Array) -> Array:
    """Whether this spot ends the option today."""
    barrier = _knock_out(option)
    return jnp.asarray(False) if barrier is None else is_beyond(spot, *levels_today(barrier))


def first_kink(market: Market, option: Option) -> Array:
    """The first date on which exercise may begin to pay all at once: at the latest, maturity."""
    maturity = option.maturity[..., None]
    if isinstance(option.exercise, Bermudan):
        dates, counts = option.exercise.times, jnp.asarray(True)
    elif option.exercise == "american" and (paid := market.dividends) is not None:
        dates, counts = paid.times, (paid.amounts > 0) & is_call(option)[..., None]
    else:
        return option.maturity
    first = jnp.where(counts & is_due(dates, maturity), dates, jnp.inf).min(-1, initial=jnp.inf)
    return jnp.minimum(first, option.maturity)


def may_exercise_early(market: Market, option: Option) -> Array:
    """False where an American option is known to be worth its European twin."""
    rate, income = (_signs(x) for x in (market.rate, market.dividend_yield))
    call = rate.negative | income.positive | (cash_paid(market, option.maturity) > 0)
    put = rate.positive | income.negative
    return jnp.where(is_call(option), call, put) | (_knock_out(option) is not None)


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
    return jnp.where(is_call(option), spot - option.strike, option.strike - spot)


def value_at_hit(option: Option, spot: Array) -> Array:
    """The rebate, unless a knock-out's holder sees the hit coming and would rather exercise."""
    assert option.barrier is not None
    rebate, payoff = option.barrier.rebate, intrinsic(option, spot)
    may_exercise = option.exercise == "american" and option.barrier.knock == "out"
    return jnp.where(may_exercise & (payoff > rebate), payoff, rebate)


def floor(option: Option, spot: Array) -> Array:
    """What the option can pay today: its payoff, its rebate, or nothing."""
    if isinstance(option.exercise, Bermudan):
        exercisable = jnp.any(option.exercise.times == 0)
    else:
        exercisable = jnp.asarray(option.exercise == "american")
    payoff = intrinsic(option, spot)
    payoff = jnp.where((exercisable | (option.maturity == 0)) & (payoff > 0), payoff, 0)
    if (barrier := option.barrier) is None:
        return payoff
    is_hit = is_beyond(spot, *levels_today(barrier))
    if barrier.knock == "out":
        return jnp.where(is_hit, barrier.rebate, payoff)
    return jnp.where(is_hit, payoff, jnp.where(option.maturity == 0, barrier.rebate, 0))


def bounds(market: Market, option: Option) -> tuple[Array, Array]:
    """Prices beyond these would allow arbitrage, under any model."""
    rates, time, call = (market.rate, market.dividend_yield), option.maturity, is_call(option)
    cash, stock = (jnp.exp(-accrued(rate, time)) for rate in rates)
    most_cash, most_stock = (jnp.exp(time * jnp.maximum(-lowest(rate), 0)) for rate in rates)
    forward = jnp.where(call, 1, -1) * (market.spot * stock - option.strike * cash)
    # Dividends only take from a call's forward. With a barrier, nothing may be delivered.
    forward = jnp.where(call & (cash_paid(market, time) > 0), 0, forward) * (option.barrier is None)
    if option.exercise != "european":
        cash, stock = most_cash, most_stock
    least = jnp.maximum(floor(option, market.spot), forward)
    most = jnp.where(call, market.spot * stock, option.strike * cash)
    return least, most if option.barrier is None else most + option.barrier.rebate * most_cash
