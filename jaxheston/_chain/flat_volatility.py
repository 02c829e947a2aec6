"""Black-Scholes prices that need a solve, and the volatilities that they imply.

With constant variance, each line of the mesh is Black and Scholes's problem at one volatility. So
a few solves price a whole chain, each option at its own volatility, and Newton's method moves them
all at once.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._chain.jobs import WHOLE, Columns, Part, Point, Solver, measuring, on_shared_solves
from jaxheston._chain.pricers import Inputs
from jaxheston._chain.sharing import Chain
from jaxheston._formulas import black_scholes, roots
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.methods import FlatPDE
from jaxheston._inputs.pytree import replaced

_MOST_ROUNDS = 40
# In the logarithm of the volatility. After a step this short, the error is about its square.
_CLOSE = 3e-3
# The change in a price in the money, over the strike, that each round's new meshes can bring.
_BLUR = 3e-6


def invert(quote: Array, guess: Array, inputs: Inputs, part: Part | None) -> tuple[Array, Array]:
    """The volatility that gives each quote, or NaN, and whether it falls to this part of the work.

    The model has a constant variance.
    """
    model, market, option, method = inputs
    assert isinstance(method, FlatPDE)
    # Where it can, the grid gives only the premium, so that a tiny price keeps its digits.
    has_twin = option.exercise == "american" and option.barrier is None and market.dividends is None
    method = dataclasses.replace(method, premium=has_twin)

    def priced(x: Array, wanted: Array, market: Market, option: Option, part: Part | None) -> Array:
        """Prices, and their derivatives in the log volatility `x`."""
        chain = Chain(replaced(model, v0=jnp.exp(2 * x)), market, option, method, lots)
        held, _ = on_shared_solves(measuring(_measure), chain, wanted, 2, part)
        if not has_twin:
            return held
        twin = jax.jvp(
            lambda x: black_scholes.price(jnp.exp(x), market, option), (x,), (0 * x + 1,)
        )
        return held + jnp.stack(twin, axis=-1)

    if guess.size == 0:
        return guess, jnp.array(True)
    constants = lax.stop_gradient((market, option))
    least = black_scholes.least_price(*constants)
    rounding = (
        max(1e-9, 16 * float(jnp.finfo(quote.dtype).eps)) * constants[1].strike + 1e-7 * least
    )
    solvable = jnp.isfinite(quote) & (quote > least + rounding)
    x, solvable = jnp.log(jnp.nan_to_num(guess, nan=1)), jnp.broadcast_to(solvable, guess.shape)
    # Each group of the first round searches on its own, so no result depends on how they are dealt.
    share = part or WHOLE
    lots, owned = None, jnp.asarray(share.number == 0)
    first = Chain(replaced(model, v0=jnp.exp(2 * lax.stop_gradient(x))), *constants, method)
    if first.most_jobs > 1:
        plan = first.plan(solvable, share.number, share.total)
        lots, owned = (plan.unsorted(y, guess.shape) for y in (plan.group - 1, plan.owned))
    fixed, blur = lax.stop_gradient(quote), _BLUR * constants[1].strike * (least > 0)

    def probe(x: Array, active: Array) -> tuple[Array, Array, Array]:
        price, slope = jnp.unstack(
            priced(x, active, *constants, Part(solves=share.solves)), axis=-1
        )
        # The price leaves its least value as a parabola, so its root is nearly straight.
        excess, target = jnp.sqrt(price - least), jnp.sqrt(fixed - least)
        step = jnp.where(
            (slope > 0) & (excess > 0), 2 * excess * (target - excess) / slope, jnp.nan
        )
        return price < fixed, step, abs(price - fixed) < blur

    search = lax.stop_gradient(x), solvable & owned, black_scholes.LOG_VOLATILITIES
    root = roots.newton(probe, *search, _CLOSE, _MOST_ROUNDS)
    if part is not None:
        return jnp.exp(root), owned
    found = jnp.isfinite(root)
    target = jnp.where(found, quote, 0)

    def miss(volatility: Array) -> Array:
        return priced(jnp.log(volatility), found, market, option, None)[..., 0] - target

    return black_scholes.with_derivatives(jnp.exp(root), miss), owned


def price_and_slope(inputs: Inputs, part: Part | None) -> tuple[Array, Array]:
    """At each constant variance `model.v0`: the price, and its slope in the log volatility."""
    model, market, option, method = inputs
    assert isinstance(method, FlatPDE)
    chain = Chain(model, market, option, method)
    held, _ = on_shared_solves(measuring(_measure), chain, option.maturity > 0, 2, part)
    return held[..., 0], held[..., 1]


def _measure(solver: Solver, model: Dynamics, market: Market) -> Callable[[Point], Columns]:
    read = solver(model, market)

    def observe(at: Point) -> Columns:
        price, slope = jax.jvp(lambda v0: read(at._replace(v0=v0)), (at.v0,), (2 * at.v0,))
        return jnp.stack([price, slope], axis=-1)

    return observe
