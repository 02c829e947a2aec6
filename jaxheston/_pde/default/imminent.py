"""A monitoring date that is only moments away.

Its discontinuity stays too sharp for any mesh. But so short a move of the log spot is all but
normal, so the march leaves the date out, and a price takes it in as it is read.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.market import cash_paid
from jaxheston._inputs.pytree import replaced
from jaxheston._jax.exporting import exportable

# As a share of the maturity: ten minutes of a year.
_MOMENT = 2e-5
# The next date must be so many times as far, or its discontinuity is as sharp as this one's.
_APART = 300
# Dates so close are one.
_INSTANT = 1e-12
# A price at a spot and a variance.
Value = Callable[[Array, Array], Array]


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Imminent:
    """In units of the strike.

    Attributes:
        date: Zero if no date is so near.
        levels: The lower and the upper, before any dividends up to the date.
        speed: The clock's.
        slope: How far the variance moves with the log spot.
        rebate: What a knock-out pays.
        sign: That of the payoff, if the holder may take it before a hit, and else zero.
    """

    date: Array
    levels: Float[Array, " 2"]
    speed: Array
    slope: Array
    rebate: Array
    sign: Array

    def ended(self, spot: Array, _: Array) -> Array:
        """A knock-out's value at a hit."""
        return jnp.maximum(self.rebate, self.sign * (spot - 1))

    def price(self, missed: Value, hit: Value, spot: Array, v0: Array, elapsed: Array) -> Array:
        """Each outcome's value where the spot is then expected, weighted by its chance."""
        ticks = self.speed * jnp.where(self.date > 0, self.date - elapsed, 1)
        deviation = jnp.sqrt(v0 * ticks + 1e-18)[..., None]
        z = ((jnp.log(self.levels) - jnp.log(spot[..., None] + 1e-18)) / deviation).clip(-9, 9)
        z = jnp.where(self.date > 0, z, jnp.array([-9, 9], z.dtype))
        # Edgeworth's first term allows for the skew.
        skew = (1.5 * self.slope * ticks[..., None] / deviation).clip(-1, 1)
        below = norm.cdf(z) - skew / 6 * (z**2 - 1) * norm.pdf(z)
        chance = jnp.diff(below)[..., 0].clip(0, 1)
        move = -jnp.diff(deviation * norm.pdf(z))[..., 0]

        def expected(value: Value, chance: Array, move: Array) -> Array:
            move /= chance + 1e-6
            return chance * value(spot * jnp.exp(move), v0 + self.slope * move)

        return expected(missed, chance, move) + expected(hit, 1 - chance, -move)


def set_apart(
    model: Dynamics, market: Market, option: Option, horizon: Array
) -> tuple[Option, Imminent | None]:
    """The option without such a date, and what that adds. `None` if it has no dates at all."""
    if (barrier := option.barrier) is None or barrier.times is None:
        return option, None
    ahead, now = jnp.where(barrier.times > 0, barrier.times, horizon), jnp.zeros_like(horizon)
    first = ahead.min()
    is_near = ahead <= first * (1 + 1e-6) + _INSTANT
    following = jnp.where(is_near, horizon, ahead).min()
    is_near &= (first < _MOMENT * horizon) & (following > _APART * first)
    date = jnp.max(jnp.where(is_near, barrier.times, 0))
    levels = [
        now + never if level is None else level + cash_paid(market, date)
        for level, never in ((barrier.lower, 1e-9), (barrier.upper, 1e9))
    ]
    today, sign = model.at(now), option.kind.sign * (option.exercise == "american")
    imminent = Imminent(
        date,
        jnp.stack(levels),
        model.mean_speed(now, now),
        today.rho * today.sigma,
        barrier.rebate,
        sign,
    )
    later = replaced(barrier, times=jnp.where(is_near, -1, barrier.times))
    return replaced(option, barrier=later), imminent
