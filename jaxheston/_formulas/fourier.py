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

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import is_call
from jaxheston._inputs.market import accrued

_SPACING = 0.05
_CHUNKS, _CHUNK = 16, 32
_STEEPEST = 0.35


def price(
    model: Heston, market: Market, option: Option, spot: Array, v0: Array, elapsed: Array
) -> Array:
    """The prices at a time `elapsed` from today, for the given spot and variance."""
    interest, income = (
        accrued(rate, option.maturity) - accrued(rate, elapsed)
        for rate in (market.rate, market.dividend_yield)
    )
    w = jnp.log(spot / option.strike) + interest - income
    w, v0, time = (x[..., None] for x in jnp.broadcast_arrays(w, v0, option.maturity - elapsed))
    tilt = _tilt(*lax.stop_gradient((model, w, v0, time)))

    @jax.checkpoint
    def add_chunk(total: Array, t: Array) -> tuple[Array, None]:
        z = 0.4 * (jnp.sinh(t + 1j * tilt) - 1j * jnp.sin(tilt)) - 0.5j
        dz = 0.4 * jnp.cosh(t + 1j * tilt) * _SPACING
        log_phi = model._log_characteristic(v0, time, z)
        integrand = jnp.exp(1j * z * w + log_phi) / (z * (z + 1j))
        return total + jnp.sum((integrand * dz).real, axis=-1), None

    # The left arm is the mirror image of the right. Chunks bound the memory for long chains.
    t = _SPACING * (jnp.arange(_CHUNKS * _CHUNK, dtype=w.dtype) + 0.5)
    integral, _ = lax.scan(add_chunk, jnp.zeros_like(w[..., 0]), t.reshape(_CHUNKS, _CHUNK))
    strike_today = option.strike * jnp.exp(-interest)
    ceiling = jnp.where(is_call(option), spot * jnp.exp(-income), strike_today)
    return ceiling - strike_today * integral / jnp.pi


def _tilt(model: Heston, w: Array, v0: Array, time: Array) -> Array:
    """The angle of the contour's arms.

    The integrand oscillates at frequency `w` while it is Gaussian, and at another far out.
    """
    far, decay = model._tail(w, v0, time)
    far_side = jnp.where(far == 0, jnp.sign(w), jnp.sign(far))
    near_the_money = w**2 < 16 * model._mean_variance(v0, time) * time
    # Where the two frequencies pull apart, tilt no more than the far decay can make up for.
    affordable = jnp.arctan2(decay, 2 * abs(far))
    conflict = (far_side != jnp.sign(w)) & ~near_the_money
    return jnp.where(
        conflict, jnp.sign(w) * jnp.minimum(affordable, _STEEPEST), far_side * _STEEPEST
    )
