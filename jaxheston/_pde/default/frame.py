"""The change of variables in which the default discretisation solves.

With `R` and `Q` the rate and the yield accrued over the last `tau` before expiry:

- values are undiscounted: `W = exp(R) price`;
- the mesh coordinate is `s = S exp(R - Q - drift tau)`, the forward when `drift` is zero;
- for a call, the forward contract is subtracted, which leaves the payoff of a put.

The equation then has no rates in it but the constant `drift`. They enter only through the
value of exercise, which is linear in `s`, so curves cost nothing and parity is exact.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Curve, Market, Option
from jaxheston._inputs.market import accrued


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Frame:
    """Converts between prices and the solver's variables, in units of the strike.

    Attributes:
        drift: What is left of the spot's drift in the equation. `None` leaves all of it, so
            that a cap stays on its node.
    """

    rate: Array | Curve
    dividend_yield: Array | Curve
    horizon: Array
    drift: Array | None
    is_call: bool = dataclasses.field(metadata={"static": True})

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
        if not self.is_call:
            return jnp.zeros_like(spot)
        return spot * jnp.exp(self.carry(tau)) - paid - 1

    def exercise_value(self, s: Array, tau: Array, paid: Array) -> Array:
        """`W` for an option that is exercised."""
        spot, growth = s / self.stretch(tau), jnp.exp(self.interest(tau))
        if not self.is_call:
            return growth * (1 - spot)
        # Subtracting the forward term by term avoids cancellation at large spots.
        lost_yield = -jnp.expm1(-self._accrued(self.dividend_yield, tau))
        return growth * (spot * lost_yield - 1) + paid + 1

    def _accrued(self, rate: Array | Curve, tau: Array) -> Array:
        if isinstance(rate, Curve):
            return accrued(rate, self.horizon) - accrued(rate, self.horizon - tau)
        return rate * tau


def choose_frame(market: Market, option: Option, horizon: Array) -> Frame:
    """Moves the mesh with the forward, unless the exercise boundary pins the solution.

    Without drift, central differences stay clean at any variance. But where the drift carries
    the kink into the exercise region, the solution settles in the spot, and so should the mesh.
    """
    is_call = option.kind == "call"
    frame = Frame(market.rate, market.dividend_yield, horizon, None, is_call)
    if option.cap is not None:
        return frame
    mean = lax.stop_gradient(frame.carry(horizon) / horizon)
    pinned = jnp.minimum(mean, 0) if is_call else jnp.maximum(mean, 0)
    return dataclasses.replace(frame, drift=pinned * (option.exercise == "american"))
