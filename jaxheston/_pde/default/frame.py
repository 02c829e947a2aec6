"""The change of variables in which the default discretisation solves.

With `R` and `Q` the rate and the yield accrued over the last `tau` before expiry:

- values are undiscounted: `W = exp(R) price`;
- the mesh coordinate is `s = S exp(R - Q - drift tau)`, the forward when `drift` is zero;
- for a call, the forward contract is subtracted, which leaves the payoff of a put.

The equation then has no rates in it but the constant `drift`. They enter only through the
value of exercise, which is linear in `s`, so curves cost nothing and parity is exact.

A barrier stands still in the spot, and so does its mesh: `s = S`, and nothing is subtracted.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Curve, Market, Option
from jaxheston._inputs.market import accrued
from jaxheston._jax.exporting import exportable
from jaxheston._pde.default import fitted
from jaxheston._pde.default.scales import Scales


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Frame:
    """Converts between prices and the solver's variables, in units of the strike.

    Attributes:
        drift: What is left of the spot's drift in the equation. `None` leaves all of it, for
            a barrier.
        sign: One for a call, and minus one for a put.
    """

    rate: Array | Curve
    dividend_yield: Array | Curve
    horizon: Array
    drift: Array | None
    sign: Array

    @property
    def is_call(self) -> Array:
        return self.sign > 0

    @property
    def subtracts(self) -> Array:
        """Whether the forward contract is taken off the values."""
        return self.is_call & (self.drift is not None)

    def interest(self, tau: Array) -> Array:
        """`R`."""
        return self._accrued(self.rate, tau)

    def carry(self, tau: Array) -> Array:
        """`R - Q`."""
        return self.interest(tau) - self._accrued(self.dividend_yield, tau)

    def stretch(self, tau: Array) -> Array:
        """`s / S`."""
        if self.drift is None:
            return jnp.ones_like(tau)
        return jnp.exp(self.carry(tau) - self.drift * tau)

    def subtracted(self, spot: Array, tau: Array, paid: Array) -> Array:
        """The undiscounted forward contract for a call, given the dividends' forward value."""
        return jnp.where(self.subtracts, spot * jnp.exp(self.carry(tau)) - paid - 1, 0)

    def exercise_line(self, tau: Array, paid: Array) -> tuple[Array, Array]:
        """`W` for an option that is exercised: its value at `s = 1`, and its slope in `s`."""
        growth = jnp.exp(self.interest(tau))
        if self.drift is None:
            return 0 * growth, self.sign * growth
        # Subtracting the forward term by term avoids cancellation at large spots.
        lost_yield = -jnp.expm1(-self._accrued(self.dividend_yield, tau))
        slope = jnp.where(self.is_call, lost_yield, -1) * growth / self.stretch(tau)
        return jnp.where(self.is_call, paid + 1 - growth, growth) + slope, slope

    def exercise_value(self, s: Array, tau: Array, paid: Array) -> Array:
        level, slope = self.exercise_line(tau, paid)
        return level + slope * (s - 1)

    def _accrued(self, rate: Array | Curve, tau: Array) -> Array:
        if isinstance(rate, Curve):
            return accrued(rate, self.horizon) - accrued(rate, self.horizon - tau)
        return rate * tau


def choose_frame(market: Market, option: Option, scales: Scales, horizon: Array) -> Frame:
    """Moves the mesh with the forward, unless the exercise boundary pins the solution.

    Without drift, central differences stay clean at any variance. But where a drift that is strong
    for the variance carries the kink into the exercise region, the solution settles in the spot,
    and so should the mesh.
    """
    frame = Frame(market.rate, market.dividend_yield, horizon, None, option.kind.sign)
    if option.barrier is not None:
        return frame
    inwards = scales.gain - scales.cost
    if scales.jumps is not None:
        # What makes up for jumps out of the money cancels part of that drift.
        inwards -= jnp.maximum(scales.sign * scales.between_jumps, 0) / horizon
    inwards = jnp.maximum(inwards, 0) * scales.binds
    strength = inwards / (scales.volatility**2 * scales.today**fitted.PINNING_BY_TODAY)
    pinned = inwards * (1 - 1 / (1 + (strength / fitted.PINNING_STRENGTH) ** 2))
    return dataclasses.replace(frame, drift=-scales.between_jumps / horizon - scales.sign * pinned)
