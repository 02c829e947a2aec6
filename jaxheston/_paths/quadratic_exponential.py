"""One step of the variance, and what it does to the spot.

This is the quadratic-exponential scheme with its martingale correction, from Andersen, *Simple and
efficient simulation of the Heston stochastic volatility model*, 2008. It differs in two ways.
Nothing is divided by a small `sigma`. And the integral of the variance has its exact mean, so a
step is exact where `sigma` is zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import erfinv
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion

# Beyond this variance over squared mean, the next variance is exponential with a mass at zero.
_SWITCH = 1.5


class State(NamedTuple):
    """Since the last date, the spot has grown by `exp(exponent) * correction`, and by a lognormal
    factor whose logarithm has the variance `independent`. One draw on the next date serves that.
    """

    variance: Array
    exponent: Array
    correction: Array
    independent: Array


def root(x: Array) -> Array:
    """A square root whose slope at zero is zero."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def step(model: Diffusion, dt: Array, state: State, uniform: Array) -> State:
    """`uniform` lies strictly between -1 and 1. Both branches rise with it, to ease the switch."""
    kappa, theta, sigma, rho, v = model.kappa, model.theta, model.sigma, model.rho, state.variance
    z = (2**0.5 * erfinv(uniform)).astype(v.dtype)
    exponential = -jnp.log((1 - uniform) / 2).astype(v.dtype)

    memory = model.memory(dt)
    decay = 1 - kappa * memory
    mean = jnp.maximum(theta + (v - theta) * decay, 1e-15)
    spread = memory * (v * decay + theta * kappa * memory / 2)  # The variance, over sigma^2.
    psi = sigma**2 * spread / mean**2
    # What the integral of the variance, and the spot's return, gain with the next variance.
    weight = memory / (1 + decay)
    loading = rho * (1 + kappa * weight) - rho**2 * sigma * weight / 2

    q = jnp.sqrt(1 - jnp.minimum(psi, _SWITCH) / 2)
    level, slope = jnp.sqrt(mean * q), root(spread / (2 * mean * (1 + q)))
    alpha = 2 * loading * level * slope
    beta = jnp.where(psi <= _SWITCH, loading * sigma * slope**2, 0)
    by_square = (
        (level + sigma * slope * z) ** 2,
        alpha * z + beta * z**2 - alpha**2 / (2 - 4 * beta),
        jnp.sqrt(1 - 2 * beta),
    )

    odds = (jnp.maximum(psi, _SWITCH) + 1) / 2
    scale, rise = mean * odds, loading / jnp.where(psi > _SWITCH, sigma, jnp.inf)
    drawn = scale * jnp.maximum(exponential - jnp.log(odds.astype(uniform.dtype)), 0)
    by_tail = drawn, rise * drawn, (1 - rise * scale) / (1 - rise * (scale - mean))

    after, exponent, correction = (
        jnp.where(psi <= _SWITCH, x, y) for x, y in zip(by_square, by_tail, strict=True)
    )
    expected = theta * dt + (v - theta) * memory
    unexplained = jnp.maximum(expected - (1 + kappa * weight) ** 2 * spread, 0)
    independent = (1 - rho**2) * (expected + weight * (after - mean)) + rho**2 * unexplained
    return State(
        after,
        state.exponent + exponent,
        state.correction * correction,
        state.independent + independent,
    )
