"""Which options of a chain share a solve.

Price over strike depends on spot over strike, so one solve serves every spot and strike of a
kind. With flat rates it also passes through every shorter maturity. Beyond that:

- maturities or variances too far apart for one mesh are split into bands;
- curves, exercise dates, dividends, clocks and piecewise parameters need a solve for each expiry;
- cash dividends make the solve depend on the strike, but smoothly, so a few solves are
  interpolated;
- a barrier needs a solve for each strike, level and rebate.

Sorting puts the options of each solve side by side, so that it reads no others. The plan is made
of traced integers, so new maturities or strikes never recompile.
"""

import dataclasses
import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxheston._chain.chebyshev import MOST_NODES_IN_STRIKE, ChebyshevNode, nodes_per_width
from jaxheston._chain.pricers import pricer_of
from jaxheston._inputs import Dynamics, Market, Model, Option
from jaxheston._inputs.barrier import amounts
from jaxheston._inputs.contracts import Kinds, first_kink, has_events, is_call, with_amounts
from jaxheston._inputs.extended import dynamics_of
from jaxheston._inputs.market import has_curve
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._inputs.rungs import Rung
from jaxheston._inputs.validation import chain_shape
from jaxheston._jax.tracing import is_differentiated
from jaxheston._pde import default
from jaxheston._pde.coverage import Coverage

_VARIANCE_RATIO = 4.0
_USUAL_NODES = 4
Indices = Int[Array, " options"]


class Plan(NamedTuple):
    """The options, sorted into groups that share their solves.

    Attributes:
        order: Where each lies in the flattened chain.
        group: The number of its group, counted from one.
        nodes: How many solves its group needs.
        jobs: How many solves this part of the work has up to the end of its group.
        owned: Whether it falls to this part of the work.
        v0: For each group, the lowest and the highest.
    """

    order: Indices
    group: Indices
    nodes: Indices
    jobs: Indices
    owned: Bool[Array, " options"]
    v0: Float[Array, "2 #groups"]

    def unsorted(self, x: Array, shape: tuple[int, ...]) -> Array:
        """From the plan's order to that of the chain, and its shape."""
        return x.at[self.order].set(x).reshape(shape)


class Job(NamedTuple):
    """One solve, and the options from `start` up to `stop` in the plan's order that it serves."""

    start: Array
    stop: Array
    coverage: Coverage
    option: Option
    node: ChebyshevNode | None


def solves_by_expiry(model: Model | Dynamics, market: Market) -> bool:
    """Whether each expiry needs its own solves, which makes pricing many times dearer."""
    return market.dividends is not None or has_curve(market) or dynamics_of(model).varies()


class Chain:
    """The options of one call, flattened.

    `lots` may give each a number below the chain's size. The solves of a lot are then its own, and
    do not depend on the other options.
    """

    def __init__(
        self,
        model: Dynamics,
        market: Market,
        option: Option,
        method: PDE,
        lots: Array | None = None,
    ) -> None:
        self.model, self.market, self.option, self.method = model, market, option, method
        self.lots, self.needed = lots, method.needed if isinstance(method, Rung) else None
        self.shape = chain_shape(model, market, option)
        self.size = math.prod(self.shape)
        self.by_strike = market.dividends is not None or option.barrier is not None
        self.interpolates = market.dividends is not None and option.barrier is None
        by_expiry = solves_by_expiry(model, market) or has_events(market, option) or self.by_strike
        # Interpolating in time takes more than a few steps.
        self.is_verbatim = pricer_of(method).is_verbatim
        coarse = self.is_verbatim or step_range(method)[0] < 16
        self.sweeps = option.maturity.size > 1 and not by_expiry and not coarse
        self.amounts = [option.strike, *amounts(option.barrier).values()] * self.by_strike
        terms = [model.v0, option.maturity, is_call(option), *self.amounts]
        self.most_jobs = math.prod(jnp.broadcast_shapes(*(x.shape for x in terms)))

    def flat(self, x: Array) -> Array:
        return jnp.broadcast_to(x, self.shape).ravel()

    def pick(self, x: Array, index: Array) -> Array:
        """The elements at indices of the flattened chain, or the one that all share."""
        return x.reshape(()) if x.size == 1 else self.flat(x)[index]

    def options(self, index: Array) -> Option:
        option = with_amounts(lambda x: self.pick(x, index), self.option)
        strike, maturity, sign = (
            self.pick(x, index) for x in (option.strike, option.maturity, option.kind.sign)
        )
        return dataclasses.replace(option, strike=strike, maturity=maturity, kind=Kinds(sign))

    def likely_jobs(self) -> int:
        """About how many the plan will have, from concrete numbers and without compiling."""
        option, strikes = self.option, _distinct(*self.amounts) if self.by_strike else 1
        jobs = _distinct(option.kind.sign) * _bands(self.model.v0)
        jobs *= _bands(option.maturity) if self.sweeps else _distinct(option.maturity)
        return jobs * (min(strikes, _USUAL_NODES) if self.interpolates else strikes)

    def only_job(self) -> Job:
        """The job of a chain whose shapes show that it needs no other."""
        first = jnp.zeros((), int)
        option, v0 = self.options(first), self.model.v0.reshape(())
        coverage = Coverage(option.maturity, option.maturity, v0, v0)
        return Job(first, first + self.size, coverage, option, None)

    def plan(self, wanted: Array, part: ArrayLike, parts: ArrayLike) -> Plan:
        """Groups the wanted options. Of `parts` shares of the groups, this `part` gets one."""
        wanted, position = self.flat(wanted), jnp.arange(self.size)
        part, parts = jnp.asarray(part, int), jnp.asarray(parts, int)
        between, within = self._keys(wanted)
        keys = list(map(self.flat, between + within))
        *keys, order = lax.sort([*keys, position], num_keys=len(keys))
        opens, nodes = _changes(keys[: len(between)]), jnp.ones_like(position)
        if self.by_strike:
            opens, nodes = self._split_by_strike(opens, _changes(keys), order)
        group, live = jnp.cumsum(opens), position < wanted.sum()
        rank = group - 1
        if self.needed is not None:
            live &= jax.ops.segment_max(self.flat(self.needed)[order], rank, self.size)[rank] > 0
            rank = jnp.cumsum(opens & live) - 1
        # Groups come dearest first, so they are dealt out to and fro.
        turn = rank % (2 * parts)
        owned = jnp.where(live, jnp.minimum(turn, 2 * parts - 1 - turn), 0) == part
        jobs = jnp.cumsum(jnp.where(opens & live & owned, nodes, 0))

        v0 = lax.stop_gradient(self.pick(self.model.v0, order))
        if v0.ndim == 0:
            return Plan(order, group, nodes, jobs, owned, jnp.full((2, 1), v0))
        extremes = jax.ops.segment_min, jax.ops.segment_max
        v0 = jnp.stack([extreme(v0, group - 1, self.size) for extreme in extremes])
        return Plan(order, group, nodes, jobs, owned, v0)

    def job(self, plan: Plan, index: Array) -> Job:
        """The job of this number. Beyond the last, the last again, but serving no option."""
        is_due, index = index < plan.jobs[-1], jnp.minimum(index, plan.jobs[-1] - 1)
        start = jnp.minimum(jnp.searchsorted(plan.jobs, index, side="right"), self.size - 1)
        stop = jnp.searchsorted(plan.group, plan.group[start], side="right")
        first, last = self.options(plan.order[start]), self.options(plan.order[stop - 1])
        # A sweep is read at each option's own maturity, which carries the derivative.
        times = (first.maturity,) * 2
        if self.sweeps:
            times = lax.stop_gradient((last.maturity, first.maturity))
        v0 = plan.v0[:, jnp.minimum(plan.group[start], plan.v0.shape[1]) - 1]
        node = None
        if self.interpolates:
            count = plan.nodes[start]
            strikes = lax.stop_gradient((first.strike, last.strike))
            node = ChebyshevNode(*strikes, (plan.jobs[start] - 1 - index) % count, count)
            strike = jnp.where(count > 1, node.strike(), first.strike)
            first = dataclasses.replace(first, strike=strike)
        stop = jnp.where(is_due, stop, start)
        return Job(start, stop, Coverage(*times, *v0), first, node)

    def _keys(self, wanted: Array) -> tuple[list[Array], list[Array]]:
        """What tells groups apart, and what orders the options of a group."""
        model, option = lax.stop_gradient((self.model, self.option))

        def highest(x: Array) -> Array:
            least = jnp.finfo(x.dtype).tiny
            if self.lots is None:
                return jnp.max(self.flat(x), where=wanted, initial=least)
            x = jnp.where(wanted, jnp.maximum(self.flat(x), least), least)
            return jax.ops.segment_max(x, self.lots.ravel(), self.size)[self.lots]

        # Puts, calls, and last the options that are not wanted.
        kind = jnp.where(wanted, self.flat(is_call(option)), 2).reshape(self.shape)
        between, within, horizon = [kind], [], option.maturity
        if self.sweeps:
            # Bands of equal ratio, as few as will do.
            longest = highest(horizon)
            depth = jnp.log(longest / horizon)
            widest = default.widest_sweep(
                model.effective(longest), 1 / highest(1 / (model.v0 + 1e-9)), longest
            )
            bands = jnp.ceil(highest(depth) / jnp.log(widest) + 1e-6)
            band = jnp.minimum(jnp.floor(bands * depth / (highest(depth) + 1e-6)), bands - 1)
            between, within = [kind * bands + jnp.maximum(band, 0)], [-horizon]
            horizon = longest * jnp.exp(-highest(depth) * band / bands)
        else:
            between += [-horizon, _apart(self.option.maturity)]
        if model.v0.size > 1 and not self.is_verbatim:
            top, own = (model.mean_variance(x, horizon) for x in (highest(model.v0), model.v0))
            span: Array | float = math.log(_VARIANCE_RATIO)
            if has_events(self.market, option):
                # The kink of a near date moves with the variance, and one mesh must hold them all.
                date = lax.stop_gradient(first_kink(self.market, option))
                span *= jnp.minimum(
                    3 * default.kink_width(model, highest(model.v0), date, horizon), 1
                )
            between.append(jnp.floor(jnp.log((top + 1e-6) / (own + 1e-6)) / span))
        if self.interpolates:
            # Outlying strikes must not spoil the interpolation for the rest.
            width = 1 / option.strike - 1 / highest(option.strike)
            between.append(jnp.floor(width * self._nodes_per_width[1] / (MOST_NODES_IN_STRIKE - 4)))
        for amount in self.amounts:
            within += [lax.stop_gradient(amount), _apart(amount)]
        return between if self.lots is None else [kind, self.lots, *between], within

    @functools.cached_property
    def _nodes_per_width(self) -> tuple[Array, Array]:
        inputs = lax.stop_gradient((self.model, self.market, self.option))
        return nodes_per_width(*inputs, self.method)

    def _split_by_strike(self, opens: Array, differs: Array, order: Array) -> tuple[Array, Array]:
        """Gives each group its nodes, or each strike a solve of its own if those are fewer."""
        position = jnp.arange(self.size)
        if not self.interpolates:
            return differs, jnp.ones_like(position)
        first = lax.cummax(jnp.where(opens, position, 0))
        last = lax.cummin(jnp.where(jnp.roll(opens, -1), position, self.size), reverse=True)
        inverse = 1 / self.flat(lax.stop_gradient(self.option.strike))[order]
        density = jax.ops.segment_max(self.flat(self._nodes_per_width[0])[order], first, self.size)
        needed = 3 + jnp.floor(density[first] * (inverse[first] - inverse[last]))
        needed = jnp.where(density[first] > 0, needed, 1)
        strikes = jnp.cumsum(differs)
        pays = (needed <= MOST_NODES_IN_STRIKE) & (needed <= strikes[last] - strikes[first])
        return jnp.where(pays, opens, differs), jnp.where(pays, needed, 1).astype(int)


def _changes(columns: list[Array]) -> Bool[Array, " options"]:
    """Where a row differs from the one before."""
    differs = functools.reduce(operator.or_, (x[1:] != x[:-1] for x in columns))
    return jnp.pad(differs, (1, 0), constant_values=True)


def _apart(x: Array) -> Array:
    """Tells equal elements apart if they are differentiated: a shared solve has one derivative."""
    return jnp.where(is_differentiated(x) > 0, jnp.arange(x.size).reshape(x.shape), 0)


def _distinct(*arrays: Array) -> int:
    columns = np.reshape(np.broadcast_arrays(*arrays), (len(arrays), -1))
    return np.unique(columns, axis=1).shape[1]


def _bands(x: Array) -> int:
    """How many bands the positive values span, each as wide as one of variances."""
    logs = np.log(x[x > 0])
    return 1 + int(np.ptp(logs) / math.log(_VARIANCE_RATIO)) if logs.size else 1
