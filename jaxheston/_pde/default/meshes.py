"""The default meshes, which gather their nodes where the price bends most.

The formulas say where that is. Their constants were fitted to simulated chains, drawn as in
`benchmarks/accuracy.py` but from other seeds. The meshes move continuously with the inputs, and are
not differentiated.
"""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.market import cash_paid, has_curve
from jaxheston._inputs.methods import PDE, FlatPDE
from jaxheston._inputs.models import Jumps, Steady
from jaxheston._pde.clusters import Cluster, clustered
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.interpolate import Mesh


def variance_mesh(steady: Steady, scales: Scales, coverage: Coverage, nodes: int) -> Mesh:
    """A mesh in volatility, from zero, that is densest around `sqrt(v0)`."""
    model, (_, horizon, lowest_v0, highest_v0) = steady.diffusion, lax.stop_gradient(coverage)
    low, high, typical = jnp.sqrt(lowest_v0), jnp.sqrt(highest_v0), scales.volatility
    noise = scales.noise * typical

    # A top above theta makes the drift point inwards, so that no boundary condition is needed.
    level = jnp.maximum(1.15 * high, 1.4 * jnp.sqrt(steady.highest_level))
    # Far puts are paid for by bursts of variance, and a long horizon gives many chances of one.
    bursts = jnp.log1p(0.05 * horizon / model._memory(horizon))
    # Finer meshes reach further, so that the error of cutting them off shrinks too.
    deviations = 2.5 + bursts + 1.5 * math.log(max(nodes / 36, 0.7))
    top = jnp.maximum(level + deviations * noise, 2.2 * jnp.maximum(high, typical))
    weight = 0.29 * (1 + 0.6 * scales.correlation**2) * (1 + 0.85 * scales.wildness)
    # Strong correlation tilts an exercise boundary, which matters unless the cost keeps it far off.
    gain, cost = jnp.maximum(scales.gain, 0), jnp.maximum(scales.cost, 0)
    exercise_is_near = scales.binds * gain / (gain + 0.75 * cost + 1e-3)
    weight *= 1 + 0.75 * scales.wildness * scales.correlation**8 * exercise_is_near
    today = Cluster((low + high) / 2, 0.37 * typical + (high - low) / 2, weight)
    width = typical + 0.16 * noise
    return jnp.pad(clustered(0 * top, top, width, [today], nodes)[1:] ** 2, (1, 0))


def separate_variances(coverage: Coverage, nodes: int) -> Mesh:
    """Constant variances in equal ratios, a little beyond those that will be read."""
    low, high = lax.stop_gradient((coverage.lowest_v0, coverage.highest_v0))
    return jnp.geomspace(low / 1.05, high * 1.05, nodes)


def spot_mesh(
    model: Heston,
    market: Market,
    option: Option,
    frame: Frame,
    scales: Scales,
    coverage: Coverage,
    method: PDE,
) -> Mesh:
    """A mesh in the logarithm, which fans out to where the price is linear in the spot.

    Its first node is at zero, or on the cap.
    """
    model, market, frame, coverage = lax.stop_gradient((model, market, frame, coverage))
    shortest, horizon, _, highest_v0 = coverage
    deviation, nodes = scales.deviation, method.spot_nodes
    drift = frame.carry(horizon) - jnp.log(frame.stretch(horizon))
    drift += scales.between_jumps

    # The price bends as far out as the spot can come back from.
    spread = jnp.maximum(jnp.sqrt(model._mean_variance(highest_v0, horizon) * horizon), deviation)
    tails = model._tail_lengths(horizon)
    # Implied volatilities need even the tiniest prices, and finer meshes need a smaller cut-off.
    finer = 1.7 if isinstance(method, FlatPDE) else 1 + 0.2 * math.log(max(nodes / 128, 1))
    reach = finer * (4 * spread + 6.5 * tails / (1 + tails / 4)) + spread**2 / 2

    clusters = [_at_the_strike(scales, drift), *_on_the_ridge(model, scales, coverage, drift)]
    if option.exercise != "european":
        boundaries, furthest = _on_the_boundaries(scales.with_jumps(), frame)
        clusters += boundaries
        reach += jnp.where(frame.is_call, jnp.array([0, 1]), jnp.array([1, 0])) * furthest
    if has_events(market, option) or has_curve(market):
        wander = _kink_wander(market, option, frame)
        weight = jnp.log1p(wander / deviation)
        clusters.append(Cluster(0 * wander, wander + deviation, weight))
        reach += wander
    if scales.jumps is not None:
        clusters += _a_jump_away(scales.jumps, deviation)
        reach += finer * _reach_of_jumps(scales.jumps)
    below, above = reach
    if market.dividends is not None:
        # A dividend cannot take the spot below zero.
        cash = cash_paid(market, horizon)
        below += jnp.minimum(cash / 1e-3, 1) * jnp.log1p(1 / (cash + 1e-3))

    # Beyond this, squares of the spot overflow.
    limit = math.log(jnp.finfo(horizon.dtype).max) / 6
    below, above = jnp.minimum(below, limit), jnp.minimum(above, limit)
    width = jnp.minimum(deviation * (shortest / horizon) ** 0.15, 3)
    if option.cap is None:
        return jnp.pad(jnp.exp(clustered(-below, above, width, clusters, nodes - 1)), (1, 0))
    s = jnp.exp(clustered(jnp.log(lax.stop_gradient(option.cap)), above, width, clusters, nodes))
    # The nodes below the strike follow the cap, which gives the price its derivative in it.
    return jnp.where(s < 1, 1 - (1 - s) * (1 - option.cap) / (1 - s[0]), s)


def _at_the_strike(scales: Scales, drift: Array) -> Cluster:
    """Near zero variance the payoff's kink lasts, and a drift presses it into a thin layer."""
    sharpness = scales.noise**2 * (1.5 + 3.5 * abs(drift) / scales.deviation)
    width = 0.53 * scales.deviation / jnp.sqrt(1 + jnp.minimum(sharpness, 1e4))
    return Cluster(0 * width, width, 0.53 * scales.wildness)


def _on_the_ridge(model: Heston, scales: Scales, coverage: Coverage, drift: Array) -> list[Cluster]:
    """Strong correlation all but bounds the spot on one side, and gamma peaks at that bound."""
    rho, deviation = scales.correlation, scales.deviation
    v0 = (coverage.lowest_v0 + coverage.highest_v0) / 2
    bound = model._spot_bound(v0, coverage.horizon) + deviation / 30
    bound = 1 / jnp.hypot(1 / bound, 1 / (3.3 * deviation))
    pressed = 0.16 * drift / (1 + abs(drift) / deviation)
    width, weight = bound * jnp.sqrt(1.06 - rho**2), scales.wildness * rho**2
    return [
        # The far flank is steep, and would ring on a mesh that thinned out at once.
        Cluster(1.13 * rho * bound - pressed, 0.55 * width, 0.48 * weight * rho**6),
        Cluster(0.87 * rho * bound - pressed, 0.22 * width, 0.38 * weight),
        # Earlier, and at lower variances, the bound lies nearer the strike.
        Cluster(0.25 * rho * bound - pressed, 0.26 * width, 1.3 * weight),
    ]


def _on_the_boundaries(scales: Scales, frame: Frame) -> tuple[list[Cluster], Array]:
    """Gamma jumps at an exercise boundary. Also returns how far into the money they can lie."""
    gain, cost, horizon = scales.gain, scales.cost, frame.horizon
    inwards, variance = scales.sign, scales.volatility**2
    # At this depth, what exercise earns equals what it gives up.
    balance = jnp.clip(jnp.log((abs(cost) + 1e-9) / (abs(gain) + 1e-9)), 0, 4)
    # At expiry the boundary lies there or on the strike. It then retreats by about a deviation,
    # but no further than that of a perpetual option.
    start = jnp.where(cost > 0, balance, 0)
    diffusive = 0.78 * scales.deviation / jnp.hypot(1, 0.85 * scales.noise)
    retreat = 1 / (1 / diffusive + 4.5 * jnp.maximum(gain - cost, 0) / variance)
    frame_moves = inwards * jnp.log(frame.stretch(horizon))
    # Waiting for a jump into the money pushes the boundary out as fast as the mesh follows.
    frame_moves += jnp.maximum(-inwards * scales.between_jumps, 0)
    earned = jnp.maximum(gain - cost * jnp.exp(-start - retreat), 0)
    matters = jnp.minimum(100 * earned * horizon, 1)
    width = 1.2 * retreat + 0.32 * abs(frame_moves)
    weight = 13 * (jnp.minimum(width * jnp.sqrt(earned / variance), 1) + 0.14 * matters)
    # A distant boundary must leave nodes for the ridge.
    weight /= 1 + scales.wildness * scales.correlation**2 * start
    depth = start + retreat + frame_moves
    near = Cluster(inwards * depth, width, weight * scales.binds)

    # With a negative gain, exercise stops again beyond the balance.
    two_sided = jnp.clip(10 * horizon * jnp.minimum(-gain, gain - cost), 0, 1) * scales.binds
    width = 0.4 * balance + scales.deviation
    far = Cluster(inwards * balance, width, 1.5 * width * jnp.sqrt(two_sided / jnp.exp(balance)))
    # A mesh that stops short would spread what the deepest exercise earns over its end cell.
    reached = jnp.minimum(1e5 * jnp.maximum(earned, gain) * horizon, 1)
    furthest = jnp.maximum(depth * reached, balance * two_sided**0.25)
    return [near, far], furthest


def _a_jump_away(jumps: Jumps, deviation: Array) -> list[Cluster]:
    """A jump leaves a faint copy of the kink, where it would take the spot to the strike."""
    width = jnp.hypot(deviation, jumps.std)
    apart = jumps.mean**2 / (jumps.mean**2 + width**2)
    weight = 2 * (jumps.rate * width / (1 + jumps.rate**2)) ** 0.25 * apart
    spread = jnp.sqrt(jumps.rate * (jumps.mean**2 + jumps.std**2))
    on_the_way = Cluster(-jumps.mean / 2, jnp.hypot(jumps.mean, width), 3 * jnp.minimum(spread, 1))
    return [Cluster(-jumps.mean, 1.5 * width, weight), on_the_way]


def _reach_of_jumps(jumps: Jumps) -> Array:
    """How far below the strike, and how far above, jumps bring a chance of a millionth."""
    odds = jnp.log1p(jumps.rate / 1e-6)
    spread = jnp.sqrt(jumps.std**2 * (1 + jumps.rate) + jumps.mean**2 * jumps.rate)
    first = jnp.maximum(jnp.stack([jumps.mean, -jumps.mean]), 0) * jnp.minimum(odds, 1)
    return first + jnp.sqrt(2 * odds) * spread


def _kink_wander(market: Market, option: Option, frame: Frame) -> Array:
    """How far dividends and exercise move the solution's kinks from the strike."""
    wander = jnp.log1p(cash_paid(market, frame.horizon))
    if option.exercise != "european":
        times = frame.horizon * jnp.linspace(0, 1, 9, dtype=wander.dtype)
        wander += jnp.max(abs(jnp.log(frame.stretch(times))))
    return wander
