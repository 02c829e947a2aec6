"""The holding of stock that leaves a position the least variance."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Model
from jaxheston._inputs.extended import dynamics_of

# Prices may have a kink, so evenly spaced nodes do better than Gauss's.
_NORMAL = np.linspace(-5, 6.5, 47)
_CHANCES = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()


def minimum_variance_delta(
    model: Model | Dynamics,
    spot: Array,
    value: Array,
    delta: Array,
    by_v0: Array,
    after_jumps: Callable[[Array], Array],
) -> Array:
    """The covariance of the value's change with the spot's, over the variance of the spot's.

    `after_jumps` gives the value with the spot multiplied by each of some factors, along a new
    first axis. A clock scales both alike, and so drops out.
    """
    dynamics = dynamics_of(model)
    today = dynamics.at(now := jnp.zeros((), value.dtype))
    diffusive = delta + today.rho * today.sigma * by_v0 / spot
    if (jumps := dynamics.jumps(now, now)) is None:
        return diffusive
    normal, chances = (x.astype(value.dtype)[:, None] for x in (_NORMAL, _CHANCES))
    moves = jnp.expm1(jumps.mean + jumps.std * normal).ravel()
    weighted = (jumps.rate * chances).ravel() * moves
    covariance = jnp.tensordot(weighted, after_jumps(1 + moves) - value, 1) / spot
    variance = dynamics.v0 + 1e-30
    return (variance * diffusive + covariance) / (variance + weighted @ moves)
