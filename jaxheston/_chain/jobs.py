"""Runs the solves that a chain needs, and reads each option from its own."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from jaxheston._chain import surface
from jaxheston._chain.pricers import Inputs, pricer_of
from jaxheston._chain.sharing import Chain, Job
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._inputs.pytree import replaced
from jaxheston._jax.kernel import fused
from jaxheston._jax.sharding import varying_like
from jaxheston._jax.targets import Target, targeted
from jaxheston._pde import default

# How many options are read off a solve at a time, on a CPU and on a GPU.
_WINDOW, _WIDE_WINDOW = 256, 1024
# Solves that run side by side have at most so many nodes, which about fill a large GPU, and hold at
# most so many numbers. A march holds about so many grids.
_MOST_NODES, _MOST_NUMBERS, _GRIDS = 2**18, 2**26, 40
# A loop of at most one trip would always make it.
_MAY_SKIP = 2


class Point(NamedTuple):
    """Options, and the spot, the variance and the time from today at which to price them."""

    option: Option
    spot: Array
    v0: Array
    elapsed: Array


# Prices at any point. It is cheap, and a pytree of floats.
Reader = Callable[[Point], Array]
# The expensive part: everything that the other inputs decide.
Solver = Callable[[Dynamics, Market], Reader]
# The price, and then any other quantities that are linear in it.
Columns = Float[Array, "*chain quantities"]
Measure = Callable[[Solver, Dynamics, Market], Callable[[Point], Columns]]
# Solves a job, and returns what measures its options. It is a pytree.
Observer = Callable[[Chain, Job, Target], Callable[[Point], Columns]]
# An amount over the strike, from the spot over the strike, the variance and the time to expiry.
PerStrike = Callable[[Array, Array, Array], Array]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Part:
    """One share of a call's work. The results of all the shares add up to the whole.

    A call that is given one promises not to be differentiated.

    Attributes:
        solves: About how many it needs, if that is known. No more are run side by side.
    """

    number: ArrayLike = 0
    total: ArrayLike = 1
    solves: int | None = dataclasses.field(default=None, metadata={"static": True})


WHOLE = Part()


def on_shared_solves(
    observer: Observer, chain: Chain, wanted: Array, quantities: int, part: Part | None
) -> tuple[Columns, Array]:
    """Measures the wanted options that fall to this part of the work, and says which fall to it."""

    def run(target: Target, inputs: tuple, probes: tuple) -> tuple[Columns, Array]:
        observer, model, market, option, method, lots, wanted, part = inputs
        spot, strike = probes
        option = option if strike is None else replaced(option, strike=strike)
        chain = Chain(model, replaced(market, spot=spot), option, method, lots)
        if chain.most_jobs > 1:
            return _planned(observer, chain, wanted, quantities, part, target)
        return _alone(observer, chain, quantities, target), jnp.asarray(part.number == 0)

    # No solve depends on the spot, and only some on the strike.
    market, strike = replaced(chain.market, spot=None), chain.option.strike
    option = chain.option if chain.by_strike else replaced(chain.option, strike=None)
    choice = (chain.lots, wanted) if chain.most_jobs > 1 else (None, None)
    inputs = observer, chain.model, market, option, chain.method, *choice, part or WHOLE
    return targeted(run, inputs, (chain.market.spot, None if chain.by_strike else strike))


def _alone(observer: Observer, chain: Chain, quantities: int, target: Target) -> Columns:
    spot, shape = chain.market.spot, (*chain.shape, quantities)

    def measured(*_: Array) -> Columns:
        today = Point(chain.option, spot, chain.model.v0, jnp.zeros((), spot.dtype))
        observe = observer(chain, chain.only_job(), target)
        return jnp.broadcast_to(_observed(observe, today, quantities), shape)

    if chain.needed is None:
        return measured()
    zeros = varying_like(jnp.zeros(shape, spot.dtype), chain.model)
    return target.loop(measured, zeros, jnp.any(chain.needed > 0).astype(int), _MAY_SKIP)


def _planned(
    observer: Observer, chain: Chain, wanted: Array, quantities: int, part: Part, target: Target
) -> tuple[Columns, Array]:
    model, market, plan = chain.model, chain.market, chain.plan(wanted, part.number, part.total)
    width = min(_WIDE_WINDOW if target.parallel else _WINDOW, chain.size)
    abreast = min(_side_by_side(chain, quantities, target), part.solves or chain.most_jobs)
    target = dataclasses.replace(target, copies=target.copies * abreast)
    now, jobs = jnp.zeros((), model.v0.dtype), plan.jobs[-1]

    def add_job(index: Array, total: Columns) -> Columns:
        job = chain.job(plan, index)
        observe = observer(chain, job, target)

        def add_window(done: Array, total: Columns) -> Columns:
            positions = job.start + width * done + jnp.arange(width)
            served = positions < job.stop
            at = plan.order[jnp.where(served, positions, job.start)]
            spot, v0 = chain.pick(market.spot, at), chain.pick(model.v0, at)
            held = _observed(observe, Point(chain.options(at), spot, v0, now), quantities)
            return total.at[at].add(jnp.where(served[:, None], held, 0))

        windows = (job.stop - job.start + width - 1) // width
        return target.loop(add_window, total, windows, math.ceil(chain.size / width))

    def add_batch(index: Array, total: Columns) -> Columns:
        batch = abreast * index + jnp.arange(abreast)
        return total + jax.vmap(add_job, (0, None))(batch, zeros).sum(axis=0)

    zeros = varying_like(jnp.zeros((chain.size, quantities), now.dtype), model)
    add = add_job if abreast == 1 else add_batch
    most = max(math.ceil(chain.most_jobs / abreast), _MAY_SKIP * (chain.needed is not None))
    total = target.loop(add, zeros, -(-jobs // abreast), most)
    return total.reshape(*chain.shape, quantities), plan.unsorted(plan.owned, chain.shape)


def _observed(observe: Callable[[Point], Columns], at: Point, quantities: int) -> Columns:
    """One kernel for many derivatives would take longer to compile than the march does."""
    return fused(observe, at) if quantities <= 2 else observe(at)


def _side_by_side(chain: Chain, quantities: int, target: Target) -> int:
    """How many solves to run at once, if each may carry a grid for every quantity."""
    if not target.parallel:
        return 1
    method = chain.method
    nodes = method.spot_nodes * method.variance_nodes
    lines = default.VARIANCE_WINDOW if chain.model.v0.size == 1 else method.variance_nodes
    record = step_range(method)[1] * method.spot_nodes * lines * chain.sweeps
    numbers = quantities * (_GRIDS * nodes + record + chain.size)
    fitting = min(_MOST_NODES // nodes, _MOST_NUMBERS // numbers) // target.copies
    return max(1, fitting)


def measuring(measure: Measure) -> Observer:
    def observer(chain: Chain, job: Job, target: Target) -> Callable[[Point], Columns]:
        def solver(model: Dynamics, market: Market) -> Reader:
            return Partial(
                functools.partial(read, chain, job), solved(chain, job, target, model, market)
            )

        return measure(solver, chain.model, chain.market)

    return Partial(observer)


def solved(
    chain: Chain, job: Job, target: Target, model: Dynamics, market: Market, is_check: bool = False
) -> PerStrike:
    method: PDE = chain.method
    one_v0 = job.coverage.lowest_v0 if chain.model.v0.size == 1 else None
    march = functools.partial(
        surface.solve_surface, method=method, target=target, all_times=chain.sweeps, one_v0=one_v0
    )
    inputs = Inputs(model, market, job.option, method)
    problem, layout = surface.discretise(inputs, job.coverage, is_check)
    if pricer_of(method).gives_premium:
        return surface.solve_premium(problem, layout, march)
    return march(problem, layout)


def read(chain: Chain, job: Job, per_strike: PerStrike, at: Point) -> Array:
    return scale(job, at) * per_strike(*coordinates(chain, job, at))


def coordinates(chain: Chain, job: Job, at: Point) -> tuple[Array, Array, Array]:
    """The arguments of a `PerStrike`."""
    maturity = at.option.maturity if chain.sweeps else job.coverage.horizon
    return at.spot / at.option.strike, at.v0, maturity - at.elapsed


def scale(job: Job, at: Point) -> Array:
    """Turns an amount over the strike into currency, and takes the share that this job adds."""
    strike = at.option.strike
    return strike if job.node is None else strike * job.node.weight(strike)
