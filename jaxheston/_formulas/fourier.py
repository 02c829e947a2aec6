"""European prices from the characteristic function.

With `w = log(F / K)` and `phi` the characteristic function of `log(S_T / F)`, Lewis's formula is

    E min(S_T, K) = K / (2 pi) * integral of exp(i z w) phi(z) / (z (z + i)) dz

along any contour that passes between the poles at `0` and `-i`. Ours is a hyperbola whose arms
tilt to where the oscillation decays, so the trapezoidal rule converges geometrically whatever
the maturity or the strike.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.contracts import is_call
from jaxheston._inputs.market import accrued
from jaxheston._jax.loops import reversible_loop

_SPACING = 0.05
_CHUNKS, _CHUNK = 16, 32
_STEEPEST = 0.35
_MOST_REFINED = 16


def price(
    model: Dynamics, market: Market, option: Option, spot: Array, v0: Array, elapsed: Array
) -> Array:
    """The prices at a time `elapsed` from today, for the given spot and variance."""
    interest, income = (
        accrued(rate, option.maturity) - accrued(rate, elapsed)
        for rate in (market.rate, market.dividend_yield)
    )
    w = jnp.log(spot / option.strike) + interest - income
    w, v0, end = (x[..., None] for x in jnp.broadcast_arrays(w, v0, option.maturity))
    tilt, refinement = _contour(*lax.stop_gradient((model, w, v0, end)))
    spacing = (_SPACING / refinement).astype(w.dtype)

    # The left arm is the mirror image of the right. Chunks bound the memory for long chains.
    def add_chunk(index: Array, total: Array) -> Array:
        t = spacing * (_CHUNK * index.astype(w.dtype) + jnp.arange(_CHUNK, dtype=w.dtype) + 0.5)
        z = 0.4 * (jnp.sinh(t + 1j * tilt) - 1j * jnp.sin(tilt)) - 0.5j
        dz = 0.4 * jnp.cosh(t + 1j * tilt) * spacing
        log_phi = model.log_characteristic(v0, elapsed, end, z)
        integrand = jnp.exp(1j * z * w + log_phi) / (z * (z + 1j))
        return total + jnp.sum((integrand * dz).real, axis=-1)

    integral, chunks = jnp.zeros_like(w[..., 0]), _CHUNKS * refinement
    if not model.has_jumps():
        body = jax.checkpoint(lambda total, index: (add_chunk(index, total), None))
        integral, _ = lax.scan(body, integral, jnp.arange(_CHUNKS))
    else:

        def add_if_due(index: Array, total: Array) -> Array:
            return jnp.where(
                index < chunks, add_chunk(jnp.minimum(index, chunks - 1), total), total
            )

        integral = reversible_loop(add_if_due, integral, chunks, _CHUNKS * _MOST_REFINED)
    strike_today = option.strike * jnp.exp(-interest)
    ceiling = jnp.where(is_call(option), spot * jnp.exp(-income), strike_today)
    return ceiling - strike_today * integral / jnp.pi


def _contour(model: Dynamics, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
    """The tilt of each option's contour, and how many times as dense all their nodes must be."""
    if (jumps := model.effective(time).jumps) is None:
        return _tilt(model, w, v0, time), jnp.ones((), int)
    tilt = _tilt(model, w - jumps.drift.sum(-1) * time, v0, time)
    # On one side, jumps of nearly one size make the integrand grow before it decays.
    growth = jnp.log1p(3 / (jumps.rate * time[..., None] + 1e-6))
    limit = jumps.std / (abs(jumps.mean) + 1e-30) * jnp.sqrt(growth / 2)
    limit = jnp.where(tilt[..., None] * jumps.mean < 0, limit, _STEEPEST).min(axis=-1)
    refinement = jnp.ceil(0.25 / jnp.maximum(limit.min(), 0.25 / _MOST_REFINED)).astype(int)
    return jnp.clip(tilt, -limit, limit), refinement


def _tilt(model: Dynamics, w: Array, v0: Array, time: Array) -> Array:
    """The angle of the contour's arms.

    The integrand oscillates at frequency `w` while it is Gaussian, and at another far out.
    """
    far, decay = model.tail(w, v0, time)
    far_side = jnp.where(far == 0, jnp.sign(w), jnp.sign(far))
    near_the_money = w**2 < 16 * model.mean_variance(v0, time) * time
    # Where the two frequencies pull apart, tilt no more than the far decay can make up for.
    affordable = jnp.arctan2(decay, 2 * abs(far))
    conflict = (far_side != jnp.sign(w)) & ~near_the_money
    return jnp.where(
        conflict, jnp.sign(w) * jnp.minimum(affordable, _STEEPEST), far_side * _STEEPEST
    )
