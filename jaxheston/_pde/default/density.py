"""Where the price bends most, as clusters of nodes in the logarithm of the spot."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Curve, Market
from jaxheston._inputs.dynamics import Effective, Jumps
from jaxheston._inputs.market import is_due
from jaxheston._pde.clusters import Cluster
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import fitted
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.scales import Scales

# The logarithm of a little more than the highest spot over strike whose error is stated.
_HIGHEST_SPOT = 3.0


def at_the_strike(scales: Scales) -> Cluster:
    """Near zero variance the payoff's kink lasts."""
    narrowing = jnp.sqrt(1 + fitted.STRIKE_SHARPNESS * scales.vol_of_vol**2)
    width = fitted.STRIKE_WIDTH * scales.deviation / narrowing
    return Cluster(0 * width, width, fitted.STRIKE_WEIGHT * scales.saturation)


def on_the_ridge(effective: Effective, scales: Scales, coverage: Coverage) -> list[Cluster]:
    """Strong correlation all but bounds the spot on one side, and gamma peaks at that bound."""
    rho, deviation = scales.correlation, scales.deviation
    v0 = effective.carried * (coverage.lowest_v0 + coverage.highest_v0) / 2
    bound = effective.diffusion.spot_bound(v0, coverage.horizon) + deviation / 30
    bound = 1 / jnp.hypot(1 / bound, 1 / (fitted.RIDGE_FURTHEST * deviation))
    width, weight = bound * jnp.sqrt(1 + fitted.RIDGE_BLUR - rho**2), scales.saturation * rho**2

    def cluster(place: float, narrowing: float, share: Array | float) -> Cluster:
        return Cluster(place * rho * bound, narrowing * width, share * weight)

    return [
        cluster(fitted.CREST_PLACE, fitted.CREST_WIDTH, fitted.CREST_WEIGHT * rho**4),
        # Earlier, and at lower variances, the bound lies nearer the strike.
        cluster(fitted.SLOPE_PLACE, fitted.SLOPE_WIDTH, fitted.SLOPE_WEIGHT),
    ]


def along_the_drift(drift: Array, deviation: Array) -> Cluster:
    """Where the mesh stands still, the drift carries a kink across it."""
    weight = fitted.BARRIER_DRIFT_WEIGHT * jnp.log1p((drift / deviation) ** 2)
    return Cluster(-drift / 2, (abs(drift) + deviation) / 2, weight)


def on_the_boundaries(scales: Scales, frame: Frame, american: bool) -> tuple[list[Cluster], Array]:
    """Gamma jumps at an exercise boundary. Also returns how far into the money they can lie."""
    gain, cost, horizon, deviation = scales.gain, scales.cost, frame.horizon, scales.deviation
    inwards, variance = scales.sign, scales.volatility**2
    binds = scales.binds if american else fitted.BERMUDAN_SHARE
    # At this depth, what exercise earns equals what it gives up.
    balance = jnp.clip(jnp.log((abs(cost) + 1e-9) / (abs(gain) + 1e-9)), 0, 4)
    # At expiry the boundary lies there or on the strike. It then retreats by about a deviation,
    # but no further than that of a perpetual option.
    start = jnp.where(cost > 0, balance, 0)
    diffusive = (
        fitted.RETREAT * deviation / jnp.hypot(1, fitted.RETREAT_BY_VOL_OF_VOL * scales.vol_of_vol)
    )
    retreat = 1 / (1 / diffusive + fitted.RETREAT_BY_GAIN * jnp.maximum(gain - cost, 0) / variance)
    frame_moves = inwards * jnp.log(frame.stretch(horizon))
    # Waiting for a jump into the money pushes the boundary out as fast as the mesh follows.
    frame_moves += jnp.maximum(-inwards * scales.between_jumps, 0)
    earned = jnp.maximum(gain - cost * jnp.exp(-start - retreat), 0)
    matters = jnp.minimum(100 * earned * horizon, 1)
    width = fitted.BOUNDARY_WIDTH * retreat + fitted.BOUNDARY_WIDTH_BY_FRAME * abs(frame_moves)
    curvature = jnp.minimum(width * jnp.sqrt(earned / variance), 1)
    weight = fitted.BOUNDARY_WEIGHT * (curvature + fitted.BOUNDARY_LEAST_WEIGHT * matters)
    # A distant boundary must leave nodes for the ridge.
    share = binds / (
        1 + fitted.BOUNDARY_YIELDS_TO_RIDGE * scales.saturation * scales.correlation**2 * start
    )
    depth = start + retreat + frame_moves
    near = Cluster(inwards * depth, width, weight * share)

    # Today's counts most, and a variance that is low today, or mostly, holds it nearer its start.
    retreat *= fitted.LAST_RETREAT * scales.today**fitted.LAST_RETREAT_POWER
    weight = (
        fitted.LAST_BOUNDARY_WEIGHT * (scales.saturation + 1 - scales.today) * jnp.sqrt(curvature)
    )
    width = fitted.LAST_BOUNDARY_WIDTH * retreat + fitted.LAST_BOUNDARY_BLUR * deviation
    last = Cluster(inwards * (start + retreat + frame_moves), width, weight * share)

    # With a negative gain, exercise stops again beyond the balance.
    two_sided = jnp.clip(10 * horizon * jnp.minimum(-gain, gain - cost), 0, 1) * binds
    width = fitted.FAR_BOUNDARY_WIDTH * balance + deviation
    weight = fitted.FAR_BOUNDARY_WEIGHT * width * jnp.sqrt(two_sided / jnp.exp(balance))
    far = Cluster(inwards * balance, width, weight)
    # A mesh that stops short would spread what the deepest exercise earns over its end cell.
    reached = jnp.minimum(1e5 * jnp.maximum(earned, gain) * horizon, 1)
    furthest = jnp.maximum(depth * reached, balance * two_sided**0.25)
    return [near, last, far], furthest


def deep_in_a_call(frame: Frame, deviation: Array) -> tuple[Cluster, Array]:
    """The yield on a high spot can outweigh a dividend, or a curve's interest, at any depth.

    Also returns how high the mesh must then reach.
    """
    income = frame.dividend_yield
    income = abs(income.zero_rates if isinstance(income, Curve) else income).max()
    earned = frame.is_call * income * frame.horizon
    weight = fitted.DEEP_WEIGHT * jnp.minimum(earned / (1 + 30 * deviation**2), 0.05) ** 0.25
    cluster = Cluster(fitted.DEEP_PLACE + 0 * weight, fitted.DEEP_WIDTH + deviation, weight)
    return cluster, jnp.minimum(1e4 * earned, 1) * (_HIGHEST_SPOT + deviation)


def moved_by_dividends(market: Market, frame: Frame, scales: Scales) -> list[Cluster]:
    """Before the dividends, the strike's kink lies higher by their sum.

    A spot that can only just pay them makes another.
    """
    assert market.dividends is not None
    times, strike, deviation = market.dividends.times, at_the_strike(scales), scales.deviation
    shifts = market.dividends.amounts * frame.stretch(frame.horizon - times)
    shift = jnp.sum(jnp.where(is_due(times, frame.horizon), shifts, 0))
    centre, width = jnp.log1p(shift), deviation / jnp.sqrt(1 + shift)
    apart = centre**2 / (centre**2 + strike.width**2)
    weight = fitted.SHIFTED_STRIKE_WEIGHT * jnp.log1p((centre / width) ** 2)
    emptied = fitted.EMPTIED_WEIGHT * shift**2 / (shift**2 + 0.1**2) * jnp.log1p(1 / deviation)
    return [
        Cluster(centre, fitted.SHIFTED_STRIKE_WIDTH * width, weight),
        Cluster(centre, strike.width, fitted.SHIFTED_KINK_WEIGHT * strike.weight * apart),
        Cluster(jnp.log(shift + 1e-3), fitted.EMPTIED_WIDTH + deviation, emptied),
    ]


def a_jump_away(jumps: Jumps, deviation: Array) -> list[Cluster]:
    """A jump leaves a faint copy of the kink, where it would take the spot to the strike."""
    width, count = jnp.hypot(deviation, jumps.std), jumps.rate_of_like
    apart, share = jumps.mean**2 / (jumps.mean**2 + width**2), jumps.rate / (count + 1e-30)
    weight = fitted.LANDING_WEIGHT * (count * width / (1 + count**2)) ** 0.25 * apart
    return list(map(Cluster, -jumps.mean, fitted.LANDING_WIDTH * width, share * weight))


def on_the_way_of_jumps(jumps: Jumps, deviation: Array) -> list[Cluster]:
    """The kinds share the nodes that one with all their variance would have."""
    width, variance = jnp.hypot(deviation, jumps.std), jumps.variance.sum() + 1e-30
    weight = fitted.JUMP_PATH_WEIGHT * jnp.minimum(variance**0.5, 1) * jumps.variance / variance
    return list(map(Cluster, -jumps.mean / 2, jnp.hypot(jumps.mean, width), weight))
