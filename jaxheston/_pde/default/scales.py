"""The few numbers that say where a solve is hard, and how hard."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.contracts import is_call, may_exercise_early
from jaxheston._inputs.dynamics import Effective, Jumps
from jaxheston._inputs.market import accrued
from jaxheston._jax.tracing import is_differentiated
from jaxheston._pde.coverage import Coverage

_FEWEST_JUMPS = 1e-3
_MOST_VOL_OF_VOL = 30


class Scales(NamedTuple):
    """Averages over the horizon. None is differentiated.

    Attributes:
        volatility: The root of the mean variance.
        deviation: The standard deviation of the log spot.
        vol_of_vol: Normalised: the standard deviation of the volatility, over `volatility`.
        today: Today's variance as a share of the mean, if it is less, but never quite zero.
        surplus: The share of today's variance that lies above twice the mean.
        correlation: That of the spot with the variance.
        sign: One for a call, and minus one for a put.
        gain: The rate that exercise earns: the interest for a put, the yield for a call.
        cost: The rate that it gives up: the other one.
        binds: Whether American exercise can be worthwhile.
        jumps: With the number expected over the horizon in place of their rate.
    """

    volatility: Array
    deviation: Array
    vol_of_vol: Array
    today: Array
    surplus: Array
    correlation: Array
    sign: Array
    gain: Array
    cost: Array
    binds: Array
    jumps: Jumps | None

    @property
    def frequent(self) -> Array:
        """For each kind: from zero if jumps are rare, to one if they act as a diffusion."""
        assert self.jumps is not None
        return self.jumps.rate_of_like**2 / (4 + self.jumps.rate_of_like**2)

    @property
    def between_jumps(self) -> Array | float:
        """How far the log spot drifts to make up for rare jumps. Frequent ones undo theirs."""
        return 0.0 if self.jumps is None else -jnp.sum(self.jumps.drift * (1 - self.frequent))

    def drift(self, horizon: Array) -> Array:
        """How far the rates and the rare jumps make the log spot drift."""
        return self.sign * (self.cost - self.gain) * horizon + self.between_jumps

    def with_jumps(self) -> "Scales":
        """The scales of a diffusion that includes the frequent jumps."""
        if self.jumps is None:
            return self
        wider = jnp.sqrt(1 + jnp.sum(self.frequent * self.jumps.variance) / self.deviation**2)
        return self._replace(
            volatility=self.volatility * wider,
            deviation=self.deviation * wider,
            vol_of_vol=self.vol_of_vol / wider,
        )

    @property
    def saturation(self) -> Array:
        """From zero for a constant variance, to one for a variance that is mostly near zero."""
        return self.vol_of_vol**2 / (1 + self.vol_of_vol**2)


def measure(
    given: Dynamics, effective: Effective, market: Market, option: Option, coverage: Coverage
) -> Scales:
    model, jumps = effective.diffusion, effective.jumps
    market, (_, horizon, *v0) = lax.stop_gradient((market, coverage))
    rate, income = (accrued(x, horizon) / horizon for x in (market.rate, market.dividend_yield))
    low, high = (model.mean_variance(effective.carried * x, horizon) for x in v0)
    # Without any variance, the nodes must still be distinct in floating point.
    least = max(float(jnp.finfo(horizon.dtype).eps) ** 0.5, 1e-5)
    least += abs(rate - income) * horizon / 300
    deviation = jnp.sqrt(jnp.sqrt(jnp.maximum(low, high / 16) * high) * horizon) + least
    # Nor can one mesh serve a variance that is ever so much smaller than its bursts.
    volatility_std = model.volatility_std(horizon)
    deviation = jnp.maximum(deviation, volatility_std * jnp.sqrt(horizon) / _MOST_VOL_OF_VOL)
    volatility = deviation / jnp.sqrt(horizon)
    if jumps is not None and (own := given.jumps(0 * horizon, horizon)) is not None:
        # The derivative in the rate needs the mesh to reach where jumps land, however rare.
        matter = (jumps.rate > 0) | (is_differentiated(own.rate) > 0)
        jumps = jumps._replace(rate=jnp.maximum(jumps.rate * horizon, _FEWEST_JUMPS * matter))
    return Scales(
        volatility,
        deviation,
        vol_of_vol=volatility_std / volatility,
        today=jnp.minimum(0.02 + effective.speed * v0[0] / volatility**2, 1),
        surplus=1 - 1 / jnp.maximum(effective.speed * v0[0] / (2 * volatility**2), 1),
        correlation=model.rho,
        sign=lax.stop_gradient(option.kind.sign),
        gain=jnp.where(is_call(option), income, rate),
        cost=jnp.where(is_call(option), rate, income),
        binds=(option.exercise == "american") & may_exercise_early(market, option),
        jumps=jumps,
    )
