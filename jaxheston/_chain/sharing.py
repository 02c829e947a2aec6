"""Which options of a chain share a solve.

Price over strike depends on spot over strike, so one solve serves every spot and strike. With
flat rates it also passes through every shorter maturity. Beyond that:

- maturities or variances too far apart for one mesh are split into bands;
- curves, exercise dates and dividends need a solve for each expiry;
- cash dividends make the solve depend on the strike, but smoothly, so a few solves at Chebyshev
  points in `1 / strike` are interpolated;
- a cap needs a solve for each strike.

The plan is made of traced integers, so new maturities or strikes never recompile.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxheston._inputs import Heston, Market, Option
from jaxheston._inputs.contracts import has_events
from jaxheston._inputs.market import cash_paid, has_curve, is_due
from jaxheston._inputs.methods import PDE, PaperPDE, step_range
from jaxheston._jax.tracing import is_differentiated
from jaxheston._pde.coverage import Coverage

_MATURITY_RATIO = 12.0
_VARIANCE_RATIO = 4.0
_MOST_ANCHORS = 32
_MOST_BANDS = 16


class Job(NamedTuple):
    """One solve: what it covers, the strike it is scaled by, and its share in each price."""

    coverage: Coverage
    strike: Array
    members: Bool[Array, "*chain"]
    weights: Float[Array, "*chain"]


class Plan(NamedTuple):
    """Each option is served by the jobs `first` to `first + anchors - 1`, of `jobs` in all."""

    first: Int[Array, "*chain"]
    anchors: Int[Array, "*chain"]
    jobs: Int[Array, ""]


def solves_by_expiry(market: Market) -> bool:
    """Whether each expiry needs its own solves, which makes pricing many times dearer."""
    return market.dividends is not None or has_curve(market)


class Chain:
    """The options of one call, without their spots, which never affect a solve."""

    def __init__(self, model: Heston, market: Market, option: Option, method: PDE) -> None:
        self.model, self.market, self.option = model, market, option
        self.resolution = method.spot_nodes / PDE.spot_nodes
        self.by_strike = market.dividends is not None or option.cap is not None
        strike = option.strike if self.by_strike else jnp.ones((), option.strike.dtype)
        self.v0, self.strike, self.maturity = jnp.broadcast_arrays(
            model.v0, strike, option.maturity
        )
        by_expiry = solves_by_expiry(market) or has_events(market, option) or self.by_strike
        # Interpolating in time takes more than a few steps.
        coarse = isinstance(method, PaperPDE) or step_range(method)[0] < 16
        self.sweeps = option.maturity.size > 1 and not by_expiry and not coarse
        self.splits_variance = model.v0.size > 1 and not isinstance(method, PaperPDE)
        self.expiry_id = self._ids(option.maturity)
        self.contract_id = self._ids(strike * option.maturity)

        self.contracts = (strike * option.maturity).size
        bands = min(self.contracts, _MOST_BANDS) if self.sweeps else self.contracts
        self.most_jobs = min(bands * (_MOST_BANDS if self.splits_variance else 1), self.v0.size)

    def _ids(self, like: Array) -> Array:
        return jnp.broadcast_to(jnp.arange(like.size).reshape(like.shape), self.v0.shape)

    def plan(self, wanted: Bool[Array, "*chain"]) -> Plan:
        """Peels off groups of options, longest maturity first, until none is left."""
        # Options that share an expiry share its derivative, so each then needs its own solve.
        apart = is_differentiated(self.option.maturity) > 0
        zeros = jnp.zeros(self.v0.shape, int)

        def peel(carry: tuple[Array, Plan]) -> tuple[Array, Plan]:
            left, plan = carry
            group, anchors = self._next_group(left, apart)
            first = jnp.where(group, plan.jobs, plan.first)
            plan = Plan(first, jnp.where(group, anchors, plan.anchors), plan.jobs + anchors)
            return left & ~group, plan

        def unfinished(carry: tuple[Array, Plan]) -> Array:
            return carry[0].any() & (carry[1].jobs < self.most_jobs)

        if self.most_jobs == 1:
            return Plan(zeros, wanted.astype(int), jnp.ones((), int))
        return lax.while_loop(unfinished, peel, (wanted, Plan(zeros, zeros, zeros.sum())))[1]

    def _next_group(self, left: Array, apart: Array) -> tuple[Array, Array]:
        model, market, v0, strike, maturity = lax.stop_gradient(
            (self.model, self.market, self.v0, self.strike, self.maturity)
        )
        horizon = _highest(maturity, left)
        if self.sweeps:
            group = left & (maturity * _MATURITY_RATIO >= horizon)
        else:
            group = left & (maturity == horizon)
            group &= ~apart | (self.expiry_id == _highest(self.expiry_id, group))
        variance = model._mean_variance(v0, horizon)
        if self.splits_variance:
            group &= (variance + 1e-4) * _VARIANCE_RATIO >= _highest(variance, group)
        if not self.by_strike:
            return group, jnp.ones((), int)

        # The lowest strike goes alone if interpolation would not pay, which also sheds outliers.
        lowest = group & (strike == _lowest(strike, group))
        alone = group & (self.contract_id == _highest(self.contract_id, lowest))
        if market.dividends is None or self.option.cap is not None:
            return alone, jnp.ones((), int)
        width = 1 / _lowest(strike, group) - 1 / _highest(strike, group)
        needed = self._anchors_needed(market, horizon, width, _lowest(variance, group))
        contracts = jnp.zeros(self.contracts, bool).at[self.contract_id].max(group).sum()
        pays = (needed <= _MOST_ANCHORS) & ((needed < contracts) | (needed == 1))
        return jnp.where(pays, group, alone), jnp.where(pays, needed, 1).astype(int)

    def _anchors_needed(
        self, market: Market, horizon: Array, width: Array, variance: Array
    ) -> Array:
        """How many solves interpolate over a `width` in `1 / strike` as well as the mesh does."""
        assert market.dividends is not None
        payments = jnp.sum(is_due(market.dividends.times, horizon))
        spread = cash_paid(market, horizon) * width
        volatility = jnp.sqrt(variance) + 1e-6
        needed = 6 * spread / (volatility * jnp.sqrt(horizon))
        if self.option.exercise != "european":
            # Exercise adds a kink where a dividend just pays the interest, and only volatility
            # rounds it off.
            needed = jnp.maximum(
                needed, 420 * spread / (jnp.maximum(payments, 1) * volatility**0.5)
            )
        return jnp.where(payments > 0, 3 + jnp.floor(needed * self.resolution), 1)

    def job(self, plan: Plan, index: Array) -> Job:
        members = (plan.first <= index) & (index < plan.first + plan.anchors)
        leader = jnp.argmax(jnp.where(members, self.maturity, 0))

        def led(x: Array) -> Array:
            return x.ravel()[leader]

        def extremes(x: Array) -> tuple[Array, Array]:
            x = lax.stop_gradient(jnp.where(members, x, led(x)))
            return x.min(), x.max()

        # A sweep is read at each option's own maturity, which carries the derivative.
        times = extremes(self.maturity) if self.sweeps else (led(self.maturity),) * 2
        job = Job(Coverage(*times, *extremes(self.v0)), led(self.strike), members, 1 * members)
        if self.market.dividends is None or self.most_jobs == 1:
            return job
        anchors = jnp.maximum(led(plan.anchors), 1)
        point, weights = _chebyshev(
            1 / self.strike,
            *extremes(1 / self.strike),
            (index - led(plan.first)) % anchors,
            anchors,
        )
        return job._replace(
            strike=jnp.where(anchors > 1, 1 / point, job.strike), weights=weights * members
        )


def _chebyshev(x: Array, low: Array, high: Array, k: Array, count: Array) -> tuple[Array, Array]:
    """Point `k` of `count` Chebyshev points on an interval, and its Lagrange polynomial at `x`."""
    centre = (low + high) / 2
    radius = jnp.maximum((high - low) / 2, centre / 100)
    index = jnp.arange(_MOST_ANCHORS, dtype=x.dtype)
    points = centre + radius * jnp.cos(jnp.pi * (index + 0.5) / count.astype(x.dtype))
    other = (index < count) & (index != k)
    x = jnp.clip(x, centre - 2 * radius, centre + 2 * radius)[..., None]
    factors = jnp.where(other, (x - points) / jnp.where(other, points[k] - points, 1), 1)
    return points[k], jnp.prod(factors, axis=-1)


def _highest(x: Array, where: Array) -> Array:
    return jnp.max(x, where=where, initial=0)


def _lowest(x: Array, where: Array) -> Array:
    return jnp.min(x, where=where, initial=jnp.inf)
