"""Black-Scholes prices that need a solve, and the volatilities that they imply.

With constant variance, each line of the mesh is Black and Scholes's problem at one volatility. So
a few solves price a whole chain, each option at its own volatility, and Newton's method moves them
all at once.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._chain.jobs import WHOLE, Columns, Part, Point, Solver, measuring, on_shared_solves
from jaxheston._chain.sharing import Chain
from jaxheston._formulas import black_scholes
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.methods import FlatPDE
from jaxheston._inputs.pytree import replaced
from jaxheston._jax.sharding import varying_like

_MOST_ROUNDS = 40
# In the logarithm of the volatility. After a step this short, the error is about its square.
_CLOSE, _LONGEST_STEP = 3e-3, 0.7
# The change in a price in the money, over the strike, that new meshes alone can bring.
_BLUR = 3e-6
_LOWEST, _HIGHEST = math.log(black_scholes.LOWEST), math.log(black_scholes.HIGHEST)


class _Search(NamedTuple):
    """For each option, the log volatility and a bracket around its root.

    Attributes:
        doubted: Whether Newton's method has already been let out of the bracket.
    """

    x: Array
    low: Array
    high: Array
    doubted: Array
    active: Array
    rounds: Array


def invert(
    quote: Array,
    guess: Array,
    model: Dynamics,
    market: Market,
    option: Option,
    method: FlatPDE,
    part: Part | None,
) -> tuple[Array, Array]:
    """The volatility that gives each quote, or NaN, and whether it falls to this part of the work.

    `model` has a constant variance.
    """
    # Where it can, the grid gives only the premium, so that a tiny price keeps its digits.
    has_twin = option.exercise == "american" and option.cap is None and market.dividends is None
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
    noise = max(1e-9, 16 * float(jnp.finfo(quote.dtype).eps)) * constants[1].strike + 1e-7 * least
    solvable = jnp.isfinite(quote) & (quote > least + noise)
    x, solvable = jnp.log(jnp.nan_to_num(guess, nan=1)), jnp.broadcast_to(solvable, guess.shape)
    # Each group of the first round searches on its own, so no result depends on how they are dealt.
    share = part or WHOLE
    lots, owned = None, jnp.asarray(share.number == 0)
    first = Chain(replaced(model, v0=jnp.exp(2 * lax.stop_gradient(x))), *constants, method)
    if first.most_jobs > 1:
        plan = first.plan(solvable, share.number, share.total)
        lots, owned = (plan.unsorted(y, guess.shape) for y in (plan.group - 1, plan.owned))
    root = _search(
        lambda x, wanted: priced(x, wanted, *constants, Part(solves=share.solves)),
        *lax.stop_gradient((x, quote)),
        least,
        _BLUR * constants[1].strike * (least > 0),
        solvable & owned,
    )
    if part is not None:
        return jnp.exp(root), owned
    found = jnp.isfinite(root)
    target = jnp.where(found, quote, 0)

    def miss(volatility: Array) -> Array:
        return priced(jnp.log(volatility), found, market, option, None)[..., 0] - target

    return black_scholes.with_derivatives(jnp.exp(root), miss), owned


def price_and_slope(
    model: Dynamics, market: Market, option: Option, method: FlatPDE, part: Part | None
) -> tuple[Array, Array]:
    """At each constant variance `model.v0`: the price, and its slope in the log volatility."""
    chain = Chain(model, market, option, method)
    held, _ = on_shared_solves(measuring(_measure), chain, option.maturity > 0, 2, part)
    return held[..., 0], held[..., 1]


def _measure(solver: Solver, model: Dynamics, market: Market) -> Callable[[Point], Columns]:
    read = solver(model, market)

    def observe(at: Point) -> Columns:
        price, slope = jax.jvp(lambda v0: read(at._replace(v0=v0)), (at.v0,), (2 * at.v0,))
        return jnp.stack([price, slope], axis=-1)

    return observe


def _search(
    priced: Callable[[Array, Array], Array],
    x: Array,
    quote: Array,
    least: Array,
    blur: Array,
    solvable: Array,
) -> Array:
    def advance(search: _Search) -> _Search:
        x, active = search.x, search.active
        price, slope = jnp.unstack(priced(x, active), axis=-1)
        low, high = (
            jnp.where(price < quote, x, search.low),
            jnp.where(price < quote, search.high, x),
        )
        # The price leaves its least value as a parabola, so its root is nearly straight.
        excess, target = jnp.sqrt(price - least), jnp.sqrt(quote - least)
        step = jnp.where(
            (slope > 0) & (excess > 0), 2 * excess * (target - excess) / slope, jnp.nan
        )
        newton = x + jnp.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        halfway = jnp.clip((low + high) / 2, x - _LONGEST_STEP, x + _LONGEST_STEP)
        close = abs(step) < _CLOSE
        # Each round has meshes of its own, so an earlier one's error may have left a false end.
        outside = (newton <= low) | (newton >= high)
        # Beside the exercise boundary, that error can be all that is left to search through.
        active &= ~(outside & search.doubted & (abs(price - quote) < blur))
        doubt = outside & ~search.doubted
        low = jnp.where(doubt & (newton <= low), _LOWEST, low)
        high = jnp.where(doubt & (newton >= high), _HIGHEST, high)
        following = jnp.where(close | ((newton > low) & (newton < high)), newton, halfway)
        following = jnp.where(active, following, x)
        active &= ~close & (high - low > _CLOSE / 30)
        return _Search(following, low, high, search.doubted | doubt, active, search.rounds + 1)

    bracket = jnp.full_like(x, _LOWEST), jnp.full_like(x, _HIGHEST)
    start = _Search(x, *bracket, jnp.zeros_like(solvable), solvable, jnp.array(0))
    end = lax.while_loop(
        lambda s: s.active.any() & (s.rounds < _MOST_ROUNDS), advance, varying_like(start, start)
    )
    # A search that closes in on an end has not found a root.
    inside = (end.x > _LOWEST + _CLOSE) & (end.x < _HIGHEST - _CLOSE)
    return jnp.where(solvable & ~end.active & inside, end.x, jnp.nan)
