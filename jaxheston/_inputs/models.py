"""Moments of the variance process, from which meshes and contours are sized."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs.pytree import Input, Numbers, pytree


@pytree
@dataclasses.dataclass(frozen=True)
class Heston(Input):
    """The Heston model: `dv = kappa (theta - v) dt + sigma sqrt(v) dW`.

    Attributes:
        v0: The variance today (0.04 for a volatility of 20%). May be an array.
        kappa: The speed of mean reversion, per year.
        theta: The long-run variance.
        sigma: The volatility of the variance.
        rho: The correlation of the variance with the spot.
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers


def memory(model: Heston, time: Array) -> Array:
    """`(1 - exp(-kappa t)) / kappa`: for how long today's variance counts."""
    decay = jnp.maximum(model.kappa * time, 1e-12)
    return -jnp.expm1(-decay) / decay * time


def mean_variance(model: Heston, v0: Array, time: Array) -> Array:
    """The expected variance, averaged from today to `time`."""
    weight = jnp.minimum(memory(model, time) / time, 1)
    return weight * v0 + (1 - weight) * model.theta


def volatility_noise(model: Heston, time: Array) -> Array:
    """Roughly the standard deviation of `sqrt(v)` at `time`."""
    return model.sigma / 2 * jnp.sqrt(memory(model, time))
