"""Runs the solves that a chain needs, and assembles what is read from them."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from jaxheston._chain import surface
from jaxheston._chain.limits import check_method, within_domain
from jaxheston._chain.sharing import Chain, Job
from jaxheston._formulas import fourier
from jaxheston._inputs import Heston, Market, Option, contracts
from jaxheston._inputs.methods import PDE, Fourier, Method, PaperPDE
from jaxheston._inputs.validation import chain_shape, checked, sanitised
from jaxheston._jax.loops import bounded_loop

# The chain's prices as a function of (spot, v0, elapsed time). It is a pytree, and cheap.
Reader = Callable[[Array, Array, Array], Array]
# The expensive part: everything that the other inputs decide.
Solver = Callable[[Heston, Market], Reader]


class Measured(NamedTuple):
    """Prices, and a pytree of other quantities, each shaped like the prices."""

    price: Array
    others: Any = None


Measure = Callable[[Solver, Heston, Market], Measured]


def prepare(
    model: Heston, market: Market, option: Option, method: Method
) -> tuple[Heston, Market, Option, Method]:
    """Everything that must be done to the user's arguments outside `jit`."""
    model, market, option = checked(model, market, option)
    check_method(model, market, option, method)
    return model, market, option, method


def evaluate(
    measure: Measure, model: Heston, market: Market, option: Option, method: Method
) -> Measured:
    """Measures each option of the chain on the solves that serve it.

    Args:
        measure: Computes prices, or their derivatives too, from a solver. It must be linear in
            the prices, because an option may be interpolated between solves.
        model: As `prepare` returns it, like the rest.
        market: The market.
        option: The chain.
        method: The method.
    """
    inputs = sanitised(model, market, option, within_domain(model, market, option, method))
    model, market, option = inputs.model, inputs.market, inputs.option
    shape = chain_shape(model, market, option)
    floor = measure(lambda *_: Partial(_read_floor, option), model, market)
    floor = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), floor)
    if 0 in shape:
        return floor

    alive = option.maturity > 0
    live = dataclasses.replace(option, maturity=jnp.where(alive, option.maturity, 1))
    if isinstance(method, Fourier):
        held = measure(lambda *given: Partial(fourier.price, *given, live), model, market)
    else:
        zeros = jax.tree.map(jnp.zeros_like, floor)
        held = _on_shared_solves(measure, zeros, model, market, live, method, inputs.valid & alive)
    settled = ~alive | is_settled(held.price, floor.price, market.spot, option, method)
    return jax.tree.map(lambda x, y: inputs.mark(jnp.where(settled, x, y)), floor, held)


def is_settled(held: Array, floor: Array, spot: Array, option: Option, method: Method) -> Array:
    """Where the floor is the price, and so has its derivatives too."""
    capped = jnp.asarray(False) if option.cap is None else spot <= option.cap
    if isinstance(method, PaperPDE):
        return capped  # The paper prints its spline as it is, even below the payoff.
    rounding = 8 * jnp.finfo(held.dtype).eps * jnp.maximum(option.strike, floor)
    return capped | (held <= floor + jnp.where(floor > 0, rounding, 0))


def _on_shared_solves(
    measure: Measure,
    zeros: Measured,
    model: Heston,
    market: Market,
    option: Option,
    method: PDE,
    wanted: Array,
) -> Measured:
    chain = Chain(model, market, option, method)
    wanted = _any_onto(wanted, chain.maturity.shape)
    plan = chain.plan(wanted)

    def add_job(index: Array, total: Measured) -> Measured:
        job = chain.job(plan, index)

        def solver(varied: Heston, market: Market) -> Reader:
            scaled = surface.per_unit_strike(market, option, job.strike)
            problem, layout = surface.discretise(varied, *scaled, job.coverage, method)
            one_v0 = model.v0.reshape(()) if model.v0.size == 1 else None
            solved = surface.solve_surface(
                problem, layout, method, all_times=chain.sweeps, one_v0=one_v0
            )
            tau = job.coverage.horizon
            tau = jnp.where(job.members, option.maturity, tau) if chain.sweeps else tau
            return Partial(_read_surface, solved, job, option.strike, tau)

        return jax.tree.map(jnp.add, total, measure(solver, model, market))

    total = bounded_loop(add_job, zeros, plan.jobs, chain.most_jobs)
    # Only maturities or variances spread over some twenty orders of magnitude run out of jobs.
    return jax.tree.map(lambda x: jnp.where(wanted & (plan.anchors == 0), jnp.nan, x), total)


def _any_onto(mask: Array, shape: tuple[int, ...]) -> Array:
    """Undoes the broadcasting of `shape` to the shape of `mask`."""
    padded = (1,) * (mask.ndim - len(shape)) + shape
    axes = tuple(axis for axis, size in enumerate(padded) if size == 1)
    return jnp.any(mask, axis=axes).reshape(shape)


def _read_surface(
    solved: surface.Surface,
    job: Job,
    strike: Array,
    tau: Array,
    spot: Array,
    v0: Array,
    elapsed: Array,
) -> Array:
    v0 = v0.reshape(()) if v0.size == 1 else jnp.where(job.members, v0, job.coverage.highest_v0)
    return jnp.where(
        job.members, job.weights * strike * solved(spot / strike, v0, tau - elapsed), 0
    )


def _read_floor(option: Option, spot: Array, v0: Array, elapsed: Array) -> Array:
    return contracts.floor(option, spot)
