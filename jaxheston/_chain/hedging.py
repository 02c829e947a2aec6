"""The holding of stock that leaves a position the least variance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheston._chain.padding import with_padded_schedules
from jaxheston._inputs import Dynamics, Market, Model, Option
from jaxheston._inputs.validation import checked
from jaxheston._jax.stored import Stored

# Prices may have a kink, so evenly spaced nodes do better than Gauss's.
_NORMAL = np.linspace(-5, 6.5, 47)
_CHANCES = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


class Shocks(NamedTuple):
    """What can happen in the next instant. A clock scales all of it alike, and so drops out.

    Attributes:
        leverage: `rho * sigma`.
        moves: The relative sizes of the jumps, if there are any.
        weighted: Each times its rate.
    """

    variance: Any
    leverage: Any
    moves: Any = None
    weighted: Any = None

    def hedge(
        self, spot: Any, value: Any, delta: Any, by_v0: Any, after_jumps: Callable[[Any], Any]
    ) -> Any:
        """The covariance of the value's change with the spot's, over the variance of the spot's.

        `after_jumps` gives the value with the spot multiplied by each of some factors, along a new
        first axis. The arrays may be NumPy's or JAX's.
        """
        diffusive = delta + self.leverage * by_v0 / spot
        if self.moves is None:
            return diffusive
        covariance = ((after_jumps(1 + self.moves) - value).T @ self.weighted).T / spot
        total = self.variance + self.weighted @ self.moves
        return (self.variance * diffusive + covariance) / total


def shocks_of(model: Dynamics) -> Shocks:
    today = model.at(now := jnp.zeros((), model.v0.dtype))
    diffusion = model.v0 + 1e-30, today.rho * today.sigma
    if (jumps := model.jumps(now, now)) is None:
        return Shocks(*diffusion)
    normal, chances = (x.astype(now.dtype)[:, None] for x in (_NORMAL, _CHANCES))
    moves = jnp.expm1(jumps.mean + jumps.std * normal).ravel()
    return Shocks(*diffusion, moves, (jumps.rate * chances).ravel() * moves)


_stored = Stored(shocks_of)


def todays_shocks(model: Model) -> Shocks:
    """In NumPy's arrays, by a kept program."""
    dynamics = checked(model, Market(1.0, 0.0), Option(1.0, 1.0))[0]
    return jax.device_get(_stored(with_padded_schedules(dynamics)))
