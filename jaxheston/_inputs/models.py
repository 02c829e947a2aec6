"""Moments of the variance process, from which meshes and contours are sized."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Heston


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
