"""The default meshes, which gather their nodes where the price bends most.

`density` says where that is, and `fitted` how much it matters. The meshes move continuously with
the inputs, and are not differentiated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.dynamics import Effective, Jumps
from jaxheston._inputs.market import cash_paid, has_curve
from jaxheston._pde.clusters import Cluster, clustered, resolvable
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import density, fitted
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.interpolate import Mesh


class Reach(NamedTuple):
    """How far the meshes go, beside the usual.

    Attributes:
        tails: A factor on the tails of the log spot.
        deviations: So many more of the volatility's.
        spot: A factor on the whole mesh in the log spot.
        volatility: Likewise.
    """

    tails: float
    deviations: float
    spot: float = 1.0
    volatility: float = 1.0


def variance_mesh(
    effective: Effective,
    scales: Scales,
    coverage: Coverage,
    nodes: int,
    reach: Reach,
    more: Sequence[Cluster] = (),
) -> Mesh:
    """A mesh in volatility, from zero, that is densest around `sqrt(v0)`."""
    model, (_, horizon, lowest_v0, highest_v0) = effective.diffusion, lax.stop_gradient(coverage)
    low, high = jnp.sqrt(effective.speed * lowest_v0), jnp.sqrt(effective.speed * highest_v0)
    typical = scales.volatility
    volatility_std = scales.vol_of_vol * typical

    # A top above theta makes the drift point inwards, so that no boundary condition is needed.
    level = jnp.maximum(1.15 * high, 1.4 * jnp.sqrt(effective.highest_level))
    # Far puts are paid for by bursts of variance, and a long horizon gives many chances of one.
    bursts = jnp.log1p(fitted.TOP_BURSTS * horizon / model.memory(horizon))
    deviations = fitted.TOP_DEVIATIONS + bursts + reach.deviations
    least = fitted.TOP_OVER_TYPICAL * jnp.maximum(high, typical)
    top = reach.volatility * jnp.maximum(level + deviations * volatility_std, least)
    # Strong correlation tilts an exercise boundary, which matters unless the cost keeps it far off.
    gain, cost = jnp.maximum(scales.gain, 0), jnp.maximum(scales.cost, 0)
    tilt = scales.saturation * scales.correlation**8 * scales.binds * gain / (gain + cost + 1e-3)
    weight = fitted.TODAY_WEIGHT + fitted.TODAY_WEIGHT_BY_TILT * tilt
    today = Cluster((low + high) / 2, fitted.TODAY_WIDTH * typical + (high - low) / 2, weight)
    width = typical + fitted.VARIANCE_WIDTH_BY_VOL_OF_VOL * volatility_std
    return (
        jnp.pad(clustered(0 * top, top, width, [today, *more], nodes)[1:] ** 2, (1, 0))
        / effective.speed
    )


class Extent(NamedTuple):
    """What a mesh in the log spot must cover.

    Attributes:
        below: How far under the strike the price still bends.
        above: How far over it.
        spread: The standard deviation of the log spot, at the highest `v0`.
        width: That of the even stretch around the strike.
        clusters: Where more nodes are wanted.
        wake: Those of them where the strike's kink passes, or leaves a copy.
    """

    below: Array
    above: Array
    spread: Array
    width: Array
    clusters: list[Cluster]
    wake: list[Cluster]


def spot_mesh(extent: Extent, nodes: int) -> Mesh:
    """A mesh in the logarithm, which fans out to where the price is linear, and a node at zero."""
    x = clustered(-extent.below, extent.above, extent.width, extent.clusters, nodes - 1)
    return jnp.pad(jnp.exp(x), (1, 0))


def furthest(like: Array) -> float:
    """The log spot beyond which its square would overflow, with room to spare."""
    return math.log(jnp.finfo(like.dtype).max) / 6


def spot_extent(
    effective: Effective,
    market: Market,
    option: Option,
    frame: Frame,
    scales: Scales,
    coverage: Coverage,
    nodes: int,
    beyond: Reach,
) -> Extent:
    market, frame, coverage = lax.stop_gradient((market, frame, coverage))
    model, horizon = effective.diffusion, coverage.horizon
    deviation = scales.deviation

    # The price bends as far out as the spot can come back from.
    variance = model.mean_variance(effective.carried * coverage.highest_v0, horizon)
    spread = jnp.maximum(jnp.sqrt(variance * horizon), deviation)
    tails = model.tail_lengths(horizon)
    reach = beyond.tails * (4 * spread + 6.5 * tails / (1 + tails / 4)) + spread**2 / 2

    wake = density.on_the_ridge(effective, scales, coverage)
    if frame.drift is None:
        wake.append(density.along_the_drift(scales.drift(horizon), deviation))
        reach += abs(scales.drift(horizon))
    clusters = [density.at_the_strike(scales), *wake]
    if option.exercise != "european":
        american = option.exercise == "american"
        boundaries, deepest = density.on_the_boundaries(scales.with_jumps(), frame, american)
        clusters += boundaries
        reach += jnp.where(frame.is_call, jnp.array([0, 1]), jnp.array([1, 0])) * deepest
    if has_events(market, option) or has_curve(market):
        wander = _kink_wander(market, option, frame)
        weight = fitted.WANDER_WEIGHT * jnp.log1p(wander / deviation)
        clusters.append(Cluster(0 * wander, wander + deviation, weight))
        reach += wander
    if scales.jumps is not None:
        landings = density.a_jump_away(scales.jumps, deviation)
        clusters += landings + density.on_the_way_of_jumps(scales.jumps, deviation)
        wake += landings
        reach += beyond.tails * _reach_of_jumps(scales.jumps)
    below, above = reach
    if market.dividends is not None:
        # A dividend cannot take the spot below zero.
        cash = cash_paid(market, horizon)
        below += jnp.minimum(cash / 1e-3, 1) * jnp.log1p(1 / (cash + 1e-3))
        clusters += density.moved_by_dividends(market, frame, scales)
    if option.exercise != "european" and (market.dividends is not None or has_curve(market)):
        deep, highest = density.deep_in_a_call(frame, deviation)
        clusters.append(deep)
        above = jnp.maximum(above, highest)

    below, above = (jnp.minimum(beyond.spot * x, furthest(x)) for x in (below, above))
    width = jnp.minimum(fitted.SPOT_WIDTH * deviation, 3)
    clusters = resolvable(clusters, nodes, jnp.ones_like(horizon))
    return Extent(below, above, spread, width, clusters, wake)


def _reach_of_jumps(jumps: Jumps) -> Array:
    """How far below the strike, and how far above, jumps bring a chance of a millionth."""
    odds = jnp.log1p(jumps.rate_of_like / 1e-6)
    spread = jnp.sqrt(jumps.std**2 + jumps.variance.sum())
    first = jnp.maximum(jnp.stack([jumps.mean, -jumps.mean]), 0) * jnp.minimum(odds, 1)
    return jnp.max(first + jnp.sqrt(2 * odds) * spread, axis=-1)


def _kink_wander(market: Market, option: Option, frame: Frame) -> Array:
    """How far dividends and exercise move the solution's kinks from the strike."""
    wander = jnp.log1p(cash_paid(market, frame.horizon))
    if option.exercise != "european":
        times = frame.horizon * jnp.linspace(0, 1, 9, dtype=wander.dtype)
        wander += jnp.max(abs(jnp.log(frame.stretch(times))))
    return wander
