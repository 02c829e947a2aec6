"""Estimates a solve's error from its gap to a solve on a coarser grid.

Two grids can agree at one spot while both are wrong. So each option is given the widest gap over
many spots, in which those far from its own count for less.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxheston._chain import jobs
from jaxheston._chain.jobs import Columns, Point
from jaxheston._chain.sharing import Chain, Job
from jaxheston._chain.surface import Surface
from jaxheston._jax.kernel import fused
from jaxheston._jax.loops import zeros_unless
from jaxheston._jax.targets import Target

# Spots over the strike. With the solve's own nodes, they are where the two grids are compared.
_FURTHEST = 40.0
_SPOTS = np.geomspace(1 / _FURTHEST, _FURTHEST, 25)
# A gap counts half at so many deviations of the log spot, and never nearer than those are apart.
_DEVIATIONS, _NEAREST = 3.0, 0.3
# The error is typically half of the gap, or of the roughness, and seldom more than these shares.
_OF_GAP, _OF_ROUGHNESS = 0.8, 0.65


class _Signs(NamedTuple):
    """Signs of error at some spots, and the distance in the log spot at which each counts half."""

    spots: Float[Array, " signs"]
    sizes: Float[Array, " signs"]
    widths: Float[Array, " signs"]

    def largest_near(self, spot: Array) -> Array:
        spot = spot[..., None]
        distance = jnp.log(spot.clip(1 / _FURTHEST, _FURTHEST)) - jnp.log(self.spots)
        # Far above the strike, errors can grow in proportion to the spot.
        scale = jnp.maximum(spot, 1) / jnp.maximum(self.spots, 1)
        scale = jnp.minimum(scale, jnp.maximum(spot / _FURTHEST, 1))
        return jnp.max(self.sizes * scale / (1 + (distance / self.widths) ** 2), axis=-1)


def with_error(
    is_wanted: Array, chain: Chain, job: Job, target: Target
) -> Callable[[Point], Columns]:
    """An `Observer` of the price, and of its error or else zero. It is not to be differentiated."""
    solve = functools.partial(jobs.solved, chain, job, target, chain.model, chain.market)
    solved = solve()

    def checked() -> tuple[Surface, _Signs]:
        check = solve(is_check=True)
        assert isinstance(solved, Surface) and isinstance(check, Surface)
        return check, fused(_signs, chain, job, solved, check)

    check, signs = zeros_unless(is_wanted, checked)

    def price_and_error(spot: Array, *when: Array) -> Array:
        price = solved(spot, *when)

        def error() -> Array:
            return jnp.maximum(_OF_GAP * abs(price - check(spot, *when)), signs.largest_near(spot))

        return jnp.stack([price, zeros_unless(is_wanted, error)], axis=-1)

    def observe(at: Point) -> Columns:
        both = price_and_error(*jobs.coordinates(chain, job, at))
        return both * jobs.scale(job, at)[..., None]

    return observe


def _signs(chain: Chain, job: Job, solved: Surface, check: Surface) -> _Signs:
    """The largest over the maturities and the variances at the ends of what the job serves."""
    shortest, horizon, *variances = job.coverage
    nodes = solved.layout.spots(solved.layout.s[1:-1], horizon)
    spots = jnp.append(nodes, _SPOTS.astype(nodes.dtype))
    times = [horizon, *[jnp.sqrt(shortest * horizon), shortest] * chain.sweeps]
    v0 = jnp.stack(variances[: min(chain.model.v0.size, 2)])
    at = spots, v0[:, None, None], jnp.stack(times)[:, None]
    prices, barrier = solved(*at), chain.option.barrier

    deviation = jnp.sqrt(chain.model.mean_variance(v0[-1], horizon) * horizon)
    widths = jnp.full_like(spots, jnp.hypot(_DEVIATIONS * deviation, _NEAREST))
    gaps = _Signs(spots, _OF_GAP * abs(prices - check(*at)).max(axis=(0, 1)), widths)
    if barrier is not None and barrier.times is not None:
        return gaps
    # A knock-in has a true kink at its level, so the plain option stands for it.
    held = prices[..., : len(nodes)] if solved.waiting is None else solved.plain(nodes, *at[1:])
    sizes = _OF_ROUGHNESS * _roughness(nodes, held).max(axis=(0, 1))
    rough = _Signs(nodes[2:-2], sizes, abs(jnp.log(nodes[3:-1] / nodes[1:-3])) + 1e-12)
    return _Signs(*map(jnp.append, gaps, rough))


def _roughness(nodes: Array, values: Array) -> Array:
    """How far each value lies from the cubic through its four neighbours.

    Gamma jumps at an exercise boundary. The error there is about this, and may be the same on both
    grids, since it depends on where in a cell the boundary falls.
    """
    for order in range(1, 5):
        values = jnp.diff(values) / (nodes[order:] - nodes[:-order])
    spans = (nodes[2:-2] - nodes[k : len(nodes) - 4 + k] for k in (0, 1, 3, 4))
    return abs(functools.reduce(jnp.multiply, spans, values))
