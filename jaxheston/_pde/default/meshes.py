"""The default meshes, sized from the model and the contracts.

The constants were fitted on simulated market-like models (`benchmarks/accuracy.py` draws from
similar ranges). The meshes move continuously with the inputs, and are not differentiated.
"""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.market import cash_paid, has_curve
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.interpolate import Mesh


def variance_mesh(model: Heston, coverage: Coverage, nodes: int) -> Mesh:
    """A sinh mesh in volatility, from zero, that is densest around `sqrt(v0)`."""
    model, (_, horizon, lowest_v0, highest_v0) = lax.stop_gradient((model, coverage))
    least = _least_deviation(horizon) / jnp.sqrt(jnp.maximum(horizon, 1))
    low, high = jnp.sqrt(lowest_v0), jnp.sqrt(highest_v0)
    typical = jnp.sqrt(model._mean_variance(highest_v0, horizon)) + least
    noise = model._volatility_noise(horizon)

    # Above the long-run variance the drift points inwards, so the top needs no boundary condition.
    level = jnp.maximum(1.15 * high, 1.4 * jnp.sqrt(model._long_run_variance())) + least
    # Finer meshes reach further, so that the error of cutting them off shrinks too.
    deviations = 2.15 + math.log(max(nodes / 28, 1))
    top = jnp.maximum(level + deviations * noise, 2.2 * jnp.maximum(high, typical))
    centre, width = (low + high) / 2, 0.5 * typical + 0.06 * noise + (high - low) / 2
    ends = jnp.arcsinh(-centre / width), jnp.arcsinh((top - centre) / width)
    volatility = centre + width * jnp.sinh(jnp.linspace(*ends, nodes, dtype=horizon.dtype))
    return jnp.pad(volatility[1:] ** 2, (1, 0))


def spot_mesh(
    model: Heston, market: Market, option: Option, frame: Frame, coverage: Coverage, nodes: int
) -> Mesh:
    """A sinh mesh in the logarithm, with the strike on node `nodes // 2`.

    Its outermost nodes fan out to where the price is linear in the spot. The first is at zero,
    or on the cap.
    """
    width, reach, far_below, far_above = lax.stop_gradient(
        _spot_scales(model, market, option, frame, coverage, nodes)
    )

    def side(count: int, far: Array) -> Array:
        along = jnp.arange(1, count + 1, dtype=width.dtype) / count
        core = jnp.minimum(reach, far)
        return width * jnp.sinh(along * jnp.arcsinh(core / width)) + (far - core) * along**12

    below, above = nodes // 2, nodes - nodes // 2 - 1
    if option.cap is None:
        lower = jnp.pad(jnp.exp(-side(below - 1, far_below)), (0, 1))
    else:
        lower = jnp.exp(-side(below, -jnp.log(option.cap)))
    return jnp.concatenate([lower[::-1], jnp.ones(1, width.dtype), jnp.exp(side(above, far_above))])


def _spot_scales(
    model: Heston, market: Market, option: Option, frame: Frame, coverage: Coverage, nodes: int
) -> tuple[Array, Array, Array, Array]:
    """In log-moneyness: the width of the dense part, the reach of the sinh, and the two ends."""
    shortest, horizon, lowest_v0, highest_v0 = coverage
    drift = abs(frame.carry(horizon) - jnp.log(frame.stretch(horizon)))
    least = _least_deviation(horizon) + drift / 100

    time = horizon * (shortest / horizon) ** 0.4
    variance = jnp.sqrt(math.prod(model._mean_variance(v0, time) for v0 in (lowest_v0, highest_v0)))
    deviation = jnp.sqrt(variance * time) + least
    # Noisy variance makes the density peaked, and a strong drift makes a thin layer at the
    # exercise boundary. Both call for more nodes near the strike.
    peak = model._volatility_noise(time) * jnp.sqrt(time) / deviation
    layer = 1.2 * drift * time / horizon / deviation
    width = jnp.maximum(deviation / jnp.sqrt(1 + peak**2 + layer**2), least)

    volatility = jnp.sqrt(model._mean_variance(highest_v0, horizon))
    tail = (volatility + 0.4 * model._volatility_noise(horizon)) * jnp.sqrt(horizon) + least
    wander = _kink_wander(market, option, frame)
    reach = (3 + 0.5 * math.log(max(nodes / 160, 1))) * tail + wander
    # Noisy variance also gives the spot exponential tails.
    heavy = 0.6 * model._volatility_noise(horizon) * jnp.sqrt(horizon)
    # Beyond this, squares of the spot overflow.
    limit = math.log(jnp.finfo(horizon.dtype).max) / 6
    below, above = (
        jnp.minimum(1.4 * reach + heavy + x, limit) for x in _far_features(market, option, frame)
    )
    return jnp.minimum(jnp.hypot(width, 0.7 * wander), 2), jnp.minimum(reach, limit), below, above


def _kink_wander(market: Market, option: Option, frame: Frame) -> Array:
    """How far dividends and exercise move the solution's kinks from the strike's node."""
    wander = jnp.log1p(cash_paid(market, frame.horizon))
    if option.exercise != "european" and (has_events(market, option) or has_curve(market)):
        times = frame.horizon * jnp.linspace(0, 1, 9, dtype=wander.dtype)
        wander += jnp.max(abs(jnp.log(frame.stretch(times))))
    return wander


def _far_features(market: Market, option: Option, frame: Frame) -> tuple[Array, Array]:
    """How far below and above the strike the price bends for reasons other than the payoff."""
    below = above = jnp.zeros_like(frame.horizon)
    if option.exercise != "european":
        # Exercise starts where the interest on the strike equals the yield on the spot.
        interest = frame.interest(frame.horizon)
        interest, income = abs(interest), abs(interest - frame.carry(frame.horizon))
        matters = jnp.minimum(jnp.minimum(interest, income) / 1e-4, 1)
        balance = matters * jnp.log((interest + 1e-9) / (income + 1e-9))
        if frame.is_call:
            above = jnp.maximum(balance + jnp.log(frame.stretch(frame.horizon)), 0) * matters
        else:
            below = jnp.maximum(-balance - jnp.log(frame.stretch(frame.horizon)), 0) * matters
    if market.dividends is not None:
        # A dividend cannot take the spot below zero.
        cash = cash_paid(market, frame.horizon)
        below = jnp.maximum(below, jnp.minimum(cash / 1e-3, 1) * jnp.log1p(1 / (cash + 1e-3)))
    return below, above


def _least_deviation(like: Array) -> float:
    """Keeps the nodes distinct in floating point when there is no variance at all."""
    return max(float(jnp.finfo(like.dtype).eps) ** 0.5, 1e-5)
