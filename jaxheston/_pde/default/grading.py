"""How many time steps the default discretisation takes, and how it spreads them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Effective
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._pde import time_grid
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import fitted
from jaxheston._pde.default.barrier.discontinuities import Discontinuities
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.default.variance_differences import MOST_REVERSION

# Prices would gain from more, but the long steps in the middle would leave ripples in gamma.
_GRADING = 1.35
# A monitoring date leaves a discontinuity, which needs many steps however soon the next one is.
_SHARING_IF_MONITORED = 0.4
# It takes some thirty steps to damp the last one until gamma is smooth.
_EXTRA_IF_MONITORED = 1.2


def choose_grading(
    effective: Effective,
    scales: Scales,
    coverage: Coverage,
    method: PDE,
    dated: bool,
    at_barrier: Discontinuities | None,
) -> time_grid.Grading:
    """Chooses enough steps to keep their error in hand, and how to spread them.

    The error falls with the square of their number, so the needs of its causes add in squares.
    """
    shortest, horizon, _, _ = lax.stop_gradient(coverage)
    scales = scales._replace(deviation=jnp.minimum(scales.deviation, 3))
    strain = _Strain(
        cancelling=1 / (1.02 - effective.strongest_rho**2),
        turnover=horizon / effective.diffusion.memory(horizon),
        at_stake=scales.binds * horizon * jnp.maximum(scales.gain - jnp.minimum(scales.cost, 0), 0),
        sweep=jnp.log(horizon / shortest),
    )
    need = sum(cause(scales, strain) for cause in (_for_diffusion, _for_exercise, _for_jumps))
    fewest, most = step_range(method)
    # Dates bring steps of their own.
    need *= fitted.SHARE_WITH_EVENTS if dated else 1
    if at_barrier is not None:
        need += _for_discontinuities(scales, strain, at_barrier)
    steps = fewest * jnp.sqrt(need)
    steps = jnp.maximum(steps, strain.turnover / MOST_REVERSION)
    # A sweep is read after any step, so it cannot save short steps for the end.
    alone = jnp.maximum(1 - 4 * strain.sweep, 0)
    power = _GRADING + fitted.SHORT_FIRST_STEPS_IN_SWEEP * (1 - alone)
    grading = time_grid.Grading(jnp.clip(steps, fewest, most), fewest, most, power, power * alone)
    if at_barrier is None:
        return grading
    # The price is discontinuous at expiry, and anew on every monitoring date.
    power += fitted.BARRIER_GRADING / (1 + scales.deviation / (at_barrier.stakes.sum() + 1e-9))
    sharing = _SHARING_IF_MONITORED if at_barrier.is_monitored else grading.sharing
    # Unless the last steps shrink to nothing, gamma rings beside an exercise boundary.
    finish = jnp.where(scales.binds, power, fitted.BARRIER_FINISH * grading.finish)
    return grading._replace(power=power, finish=finish, sharing=sharing, extra=_EXTRA_IF_MONITORED)


class _Strain(NamedTuple):
    """What makes time steps err, besides the scales.

    Attributes:
        cancelling: Large where the mixed term all but cancels the other two.
        turnover: How many times the variance forgets its past.
        at_stake: What exercise earns over the horizon, as a share of the strike.
        sweep: The log of the ratio of the maturities that are read.
    """

    cancelling: Array
    turnover: Array
    at_stake: Array
    sweep: Array


def _for_diffusion(scales: Scales, strain: _Strain) -> Array:
    deviation = scales.deviation
    splitting = jnp.sqrt(scales.saturation) * (1 + scales.vol_of_vol) * strain.turnover**0.6
    need = fitted.DIFFUSION + fitted.WIDE_DIFFUSION * deviation**3
    need += fitted.SPLITTING * splitting * strain.cancelling**2.4
    # A variance that climbs from far below carries the errors of every line with it.
    need += fitted.RISING * (1 - scales.today) ** 2
    # One that falls from far above spends itself in the last few steps.
    need += fitted.FALLING * scales.surplus**2
    # The shortest maturity needs enough steps of its own to smooth the kink.
    need = need * deviation**0.8 + fitted.SHORTEST_KINK * strain.sweep * (deviation + 0.05) ** 0.6
    return need * (1 + fitted.SWEEP * strain.sweep)


def _for_exercise(scales: Scales, strain: _Strain) -> Array:
    moving = jnp.sqrt(strain.cancelling) * scales.deviation**1.8 / (1 + scales.vol_of_vol) ** 2
    # Where variance falls as the option goes into the money, the boundary crosses the mesh lines.
    crossing = jnp.maximum(-scales.sign * scales.correlation, 0) * scales.saturation
    rising = fitted.RISING_BOUNDARY + fitted.RISING_TILT * scales.saturation * scales.correlation**4
    need = fitted.CROSSING * crossing + rising * (1 - scales.today)
    root = jnp.sqrt(strain.at_stake)
    need += (fitted.STAKE + fitted.HIGH_STAKE * strain.at_stake) * root
    return root * (fitted.MOVING_BOUNDARY * moving + need * (1 + fitted.SWEEP * strain.sweep))


def _for_jumps(scales: Scales, strain: _Strain) -> Array | float:
    """They are explicit, so a step should expect only a fraction of one."""
    if scales.jumps is None:
        return 0.0
    count, mean, std = scales.jumps
    count, moved = count.sum(), jnp.sum(count * jnp.hypot(mean, std))
    # The drift between jumps carries the spot across the exercise boundary.
    drift = strain.at_stake * jnp.minimum(scales.between_jumps**2 / scales.deviation**2, 1)
    return fitted.JUMP_COUNT * count**2 + fitted.JUMP_SIZE * moved + fitted.JUMP_DRIFT * drift


def _for_discontinuities(scales: Scales, strain: _Strain, at_barrier: Discontinuities) -> Array:
    drift, tilt = at_barrier.drift / scales.deviation, scales.correlation**2 * strain.cancelling
    need = fitted.BARRIER_STEPS + fitted.BARRIER_STEPS_BY_DRIFT * drift**2
    need += fitted.BARRIER_STEPS_BY_RISE * (1 - scales.today) ** 2
    need += scales.vol_of_vol**2 * (
        fitted.BARRIER_STEPS_BY_VOL_OF_VOL + fitted.BARRIER_STEPS_BY_TILT * tilt
    )
    need *= fitted.BARRIER_STEPS_IF_MONITORED if at_barrier.is_monitored else 1
    if scales.jumps is not None:
        need += fitted.BARRIER_STEPS_BY_JUMPS * scales.jumps.rate.sum()
    need += fitted.BARRIER_STEPS_BY_CURVES * at_barrier.curvature / scales.deviation
    # However remote the levels are, the drift carries the strike's kink across the mesh.
    kink = fitted.BARRIER_TIME_VALUE * scales.deviation
    return at_barrier.stakes.sum() * need + kink * fitted.BARRIER_STEPS_BY_DRIFT * drift**2


def widest_sweep(effective: Effective, v0: Array, horizon: Array) -> Array:
    """The largest ratio of maturities that one solve should serve.

    The ridge of a strongly correlated, volatile variance is narrow, and moves with the maturity.
    """
    model, v0 = effective.diffusion, effective.carried * v0
    variance_of_volatility = model.volatility_std(horizon) ** 2
    ridge = (
        model.rho**2
        * variance_of_volatility
        / (variance_of_volatility + model.mean_variance(v0, horizon) + 1e-12)
    )
    return 6 ** (1 - jnp.clip(1.7 * (ridge - 0.38), 0, 0.72))
