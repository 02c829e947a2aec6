"""The price's discontinuities at a barrier, and the nodes that they call for."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Barrier, Curve, Market, Option
from jaxheston._inputs.contracts import value_at_hit
from jaxheston._inputs.market import accrued, is_due
from jaxheston._pde.clusters import Cluster
from jaxheston._pde.default import fitted
from jaxheston._pde.default.meshes import Extent, furthest
from jaxheston._pde.default.scales import Scales

# The lowest and the highest spot over strike whose error is stated.
SPOTS = 0.3, 10
# A discontinuity beyond their reach counts for so many deviations at most.
_OUT_OF_REACH = 0.03


class Discontinuities(NamedTuple):
    """One for each level. None is differentiated.

    Attributes:
        centres: The logarithms of the levels.
        stakes: About how far the price falls or rises there, in strikes.
        width: That of the thinnest layer that shows today, in the log spot.
        shift: How far the largest dividend raises the lower one, if there are both.
        drift: How far the log spot drifts over the horizon.
        curvature: How far the curves stray from flat ones, which a block of steps takes them for.
        is_monitored: Whether the barrier is watched on set dates.
    """

    centres: Array
    stakes: Array
    width: Array
    shift: Array | None
    drift: Array
    curvature: Array
    is_monitored: bool


def levels_of(barrier: Barrier) -> Array:
    """One or two, increasing, and no further out or nearer together than a mesh can hold."""
    levels = jnp.stack([x for x in (barrier.lower, barrier.upper) if x is not None])
    most = jnp.exp(furthest(levels))
    levels = jnp.clip(levels, 1 / most, most)
    least = levels[0] * (1 + jnp.finfo(levels.dtype).eps ** 0.4)
    return levels.at[1:].max(least)


def measure(
    market: Market, option: Option, scales: Scales, extent: Extent, horizon: Array
) -> Discontinuities:
    market, option, horizon = lax.stop_gradient((market, option, horizon))
    barrier = option.barrier
    assert barrier is not None
    levels = levels_of(barrier)
    payoff, centres = jnp.maximum(scales.sign * (levels - 1), 0), jnp.log(levels)
    # Beyond the payoff there is time value, unless the level stays far out of the money.
    reach, drift = jnp.where(levels < 1, extent.below, extent.above), scales.drift(horizon)
    out_by = -scales.sign * centres - jnp.maximum(scales.sign * drift, 0)
    remote = fitted.BARRIER_REMOTE * jnp.maximum(out_by, 0) / reach
    time_value = fitted.BARRIER_TIME_VALUE * extent.spread / (1 + remote**4)
    stakes = jnp.minimum(abs(payoff - value_at_hit(option, levels)) + time_value, 3)
    outside = abs(centres - centres.clip(*map(math.log, SPOTS))) / reach
    stakes = jnp.minimum(stakes, stakes / (1 + (2 * outside) ** 4) + _OUT_OF_REACH * extent.spread)

    # A variance near zero leaves a discontinuity as sharp as it was.
    width = (
        scales.deviation * scales.today**0.5 / (1 + fitted.BARRIER_SHARPNESS * scales.vol_of_vol)
    )
    if barrier.times is None:
        width *= fitted.BARRIER_WIDTH
        # A drift away from the level holds the layer to about the variance over the drift.
        away = jnp.maximum(
            drift * (barrier.lower is not None), -drift * (barrier.upper is not None)
        )
        width /= 1 + fitted.BARRIER_THINNING * width * away / (scales.today * scales.deviation**2)
    else:
        due = is_due(barrier.times, horizon)
        first = jnp.min(barrier.times, where=due, initial=jnp.inf) / horizon
        width *= fitted.BARRIER_MONITORED_WIDTH * jnp.minimum(first, 1 / due.sum().clip(1)) ** 0.5

    shift = None
    if market.dividends is not None and barrier.lower is not None:
        times, amounts = market.dividends.times, market.dividends.amounts
        shift = jnp.log1p(jnp.max(amounts * is_due(times, horizon)) / levels[0])
    curvature = _curvature(market, horizon)
    return Discontinuities(
        centres, stakes, width.clip(max=1), shift, drift, curvature, barrier.times is not None
    )


def _curvature(market: Market, horizon: Array) -> Array:
    shares, curvature = jnp.linspace(0, 1, 9, dtype=horizon.dtype), jnp.zeros_like(horizon)
    for curve in (x for x in (market.rate, market.dividend_yield) if isinstance(x, Curve)):
        curvature += abs(accrued(curve, shares * horizon) - shares * accrued(curve, horizon)).max()
    return curvature


def _weights(at_barrier: Discontinuities, scales: Scales) -> Array:
    """Beside that of the strike, whose kink is worth about a deviation."""
    weights = (at_barrier.stakes / scales.deviation).clip(0, 30) ** fitted.BARRIER_WEIGHT_POWER
    # Nodes on a distant level do nothing for the strike, and must leave it its share.
    distance = (at_barrier.centres / (fitted.BARRIER_DISTANT * scales.deviation)) ** 2
    return weights / (1 + weights / fitted.BARRIER_DISTANT_WEIGHT * distance / (1 + distance))


def on_the_levels(at_barrier: Discontinuities, scales: Scales) -> list[Cluster]:
    """Edges, in the log spot."""
    share = fitted.BARRIER_MONITORED_WEIGHT if at_barrier.is_monitored else fitted.BARRIER_WEIGHT
    centres, width, weights = (
        at_barrier.centres,
        at_barrier.width,
        share * _weights(at_barrier, scales),
    )
    edges = [Cluster(x, width, weight) for x, weight in zip(centres, weights, strict=True)]
    if (shift := at_barrier.shift) is not None:
        weight = fitted.BARRIER_DIVIDEND_WEIGHT * weights[0] * shift / (shift + width)
        edges.append(Cluster(centres[0] + shift, fitted.BARRIER_DIVIDEND_WIDTH * width, weight))
    return edges


def beside_the_levels(at_barrier: Discontinuities, scales: Scales, extent: Extent) -> list[Cluster]:
    """Drift, jumps and a strong correlation carry one away, as they do the strike's kink."""
    return [
        Cluster(centre + x.centre, x.width, fitted.BARRIER_WAKE_WEIGHT * weight * x.weight)
        for centre, weight in zip(at_barrier.centres, _weights(at_barrier, scales), strict=True)
        for x in extent.wake
    ]


def near_zero_variance(at_barrier: Discontinuities, scales: Scales) -> Cluster:
    """In the volatility. There a discontinuity lasts, and a little variance changes it much."""
    weight = scales.saturation * (1 + fitted.BARRIER_CALM_BY_TILT * scales.correlation**4)
    weight *= fitted.BARRIER_CALM_WEIGHT * _weights(at_barrier, scales).max()
    return Cluster(0 * weight, fitted.BARRIER_CALM_WIDTH * scales.volatility, weight)
