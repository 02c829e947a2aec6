"""Runs the solves that a chain needs, and assembles what is read from them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxheston._chain import surface
from jaxheston._chain.limits import within_domain
from jaxheston._chain.sharing import Chain, Job
from jaxheston._formulas import fourier
from jaxheston._inputs import Dynamics, Market, Option, contracts
from jaxheston._inputs.methods import PDE, FlatPDE, Fourier, Method, PaperPDE
from jaxheston._inputs.validation import chain_shape, sanitised
from jaxheston._jax.loops import Loop, forward_loop, reversible_loop
from jaxheston._jax.sharding import varying_like

# How many options are read off a solve at a time.
_WINDOW = 256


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


class Part(NamedTuple):
    """One share of a call's work. The results of all the shares add up to the whole.

    A call that is given one promises not to be differentiated in reverse mode.
    """

    number: Array | int
    total: Array | int


WHOLE = Part(0, 1)


def evaluate(
    measure: Measure,
    model: Dynamics,
    market: Market,
    option: Option,
    method: Method,
    part: Part | None,
) -> Columns:
    """Measures each option of the chain, for inputs as `prepare` returns them."""
    inputs = sanitised(model, market, option, within_domain(model, market, option, method))
    model, market, option = inputs.model, inputs.market, inputs.option
    today = Point(option, market.spot, model.v0, jnp.zeros((), model.v0.dtype))
    floor = measure(lambda *_: Partial(_read_floor), model, market)(today)
    floor = jnp.broadcast_to(floor, (*chain_shape(model, market, option), floor.shape[-1]))
    if floor.size == 0:
        return floor

    alive = option.maturity > 0
    live = dataclasses.replace(option, maturity=jnp.where(alive, option.maturity, 1))
    if isinstance(method, Fourier):
        observe = measure(lambda *given: Partial(_read_fourier, *given), model, market)
        held, owned = observe(today._replace(option=live)), (part or WHOLE).number == 0
    else:
        chain = Chain(model, market, live, method)
        held, owned = on_shared_solves(measure, chain, inputs.valid & alive, floor.shape[-1], part)
    settled = ~alive | is_settled(held[..., 0], floor[..., 0], market.spot, option, method)
    result = jnp.where(settled[..., None], floor, held)
    return jax.vmap(lambda x: jnp.where(owned, inputs.mark(x), 0), -1, -1)(result)


def is_settled(held: Array, floor: Array, spot: Array, option: Option, method: Method) -> Array:
    """Where the floor is the price, and so has its derivatives too."""
    capped = jnp.asarray(False) if option.cap is None else spot <= option.cap
    if isinstance(method, PaperPDE):
        return capped  # The paper prints its spline as it is, even below the payoff.
    rounding = 8 * jnp.finfo(held.dtype).eps * jnp.maximum(option.strike, floor)
    return capped | (held <= floor + jnp.where(floor > 0, rounding, 0))


def on_shared_solves(
    measure: Measure, chain: Chain, wanted: Array, quantities: int, part: Part | None
) -> tuple[Columns, Array | bool]:
    """Measures the wanted options that fall to this part of the work, and says which fall to it."""
    model, market = chain.model, chain.market
    loop: Loop = reversible_loop if part is None else forward_loop
    part, now = part or WHOLE, jnp.zeros((), model.v0.dtype)
    shape = *chain.shape, quantities
    if chain.most_jobs == 1:
        observe = measure(_solver(chain, chain.only_job(), loop), model, market)
        held = observe(Point(chain.option, market.spot, model.v0, now))
        return jnp.broadcast_to(held, shape), part.number == 0

    plan, width = chain.plan(wanted, *part), min(_WINDOW, chain.size)

    def add_job(index: Array, total: Columns) -> Columns:
        job = chain.job(plan, index)
        observe = measure(_solver(chain, job, loop), model, market)

        def add_window(done: Array, total: Columns) -> Columns:
            positions = job.start + width * done + jnp.arange(width)
            served = positions < job.stop
            at = plan.order[jnp.where(served, positions, job.start)]
            spot, v0 = chain.pick(market.spot, at), chain.pick(model.v0, at)
            held = observe(Point(chain.options(at), spot, v0, now))
            return total.at[at].add(jnp.where(served[:, None], held, 0))

        windows = (job.stop - job.start + width - 1) // width
        return loop(add_window, total, windows, math.ceil(chain.size / width))

    zeros = jnp.zeros((chain.size, quantities), now.dtype)
    total = loop(add_job, varying_like(zeros, model), plan.jobs[-1], chain.most_jobs)
    return total.reshape(shape), plan.owned.at[plan.order].set(plan.owned).reshape(chain.shape)


def _solver(chain: Chain, job: Job, loop: Loop) -> Solver:
    method: PDE = chain.method
    one_v0 = job.coverage.lowest_v0 if chain.model.v0.size == 1 else None

    march = functools.partial(
        surface.solve_surface, method=method, loop=loop, all_times=chain.sweeps, one_v0=one_v0
    )

    def solve(model: Dynamics, market: Market) -> Reader:
        problem, layout = surface.discretise(model, market, job.option, job.coverage, method)
        if isinstance(method, FlatPDE) and method.premium:
            solved = surface.solve_premium(problem, layout, march)
        else:
            solved = march(problem, layout)

        def read(solved: Callable[[Array, Array, Array], Array], at: Point) -> Array:
            strike = at.option.strike
            maturity = at.option.maturity if chain.sweeps else job.coverage.horizon
            price = strike * solved(at.spot / strike, at.v0, maturity - at.elapsed)
            return price if job.anchor is None else price * job.anchor.weight(strike)

        return Partial(read, solved)

    return solve


def _read_floor(at: Point) -> Array:
    return contracts.floor(at.option, at.spot)


def _read_fourier(model: Dynamics, market: Market, at: Point) -> Array:
    return fourier.price(model, market, *at)
