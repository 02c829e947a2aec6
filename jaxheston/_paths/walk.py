"""Walks all the paths from date to date, and keeps them on those that were asked for."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._inputs import Dynamics, Market
from jaxheston._inputs.dynamics import Diffusion
from jaxheston._inputs.market import accrued, rounding
from jaxheston._paths.quadratic_exponential import State, root, step

Kept = Float[Array, "paths times"]
# A step is at most this share of the time so far, of `1 / sigma`, and of `1 / kappa`.
_OF_TIME, _OF_SIGMA, _OF_KAPPA = 1 / 24, 1 / 40, 1 / 4


def walk(
    model: Dynamics, market: Market, times: Array, key: Array, paths: int
) -> tuple[Kept, Kept]:
    """The spot and the variance. Between two dates the model's parameters are constant."""
    horizon, none, cash = times.max(), times[:0], market.dividends
    paydays, amounts = (none, none) if cash is None else (cash.times, cash.amounts)
    # A dividend comes before a time that only rounding parts from it.
    dates = jnp.concatenate([paydays * (1 - rounding(times)), model.breakpoints(horizon)[0], times])
    order, others = jnp.argsort(dates), len(dates) - len(times)
    paid = jnp.pad(amounts * (paydays > 0), (0, len(dates) - len(amounts)))[order]
    ends = jnp.clip(dates[order], 0, None)
    starts = jnp.append(0, ends[:-1])

    def onwards(carry: tuple[Array, Array, Array], i: Array) -> tuple[tuple, None]:
        spot, variance, kept = carry
        spot, variance = lax.cond(
            (starts[i] < ends[i]) & (ends[i] <= horizon),
            lambda *x: _span(model, market, starts[i], ends[i], jax.random.fold_in(key, i), *x),
            lambda *x: x,
            spot,
            variance,
        )
        spot = jnp.where(spot < paid[i], 0, spot - paid[i])
        row = jnp.where(order[i] < others, len(times), order[i] - others)
        return (spot, variance, kept.at[row].set(jnp.stack([spot, variance]), mode="drop")), None

    first = jnp.full(paths, market.spot), jnp.full(paths, model.v0)
    blank = jnp.zeros((len(times), 2, paths), times.dtype)
    kept = lax.scan(onwards, (*first, blank), jnp.arange(len(dates)))[0][2]
    return kept[:, 0].T, kept[:, 1].T


def steps_for(model: Diffusion, ticks: Array, so_far: Array) -> Array:
    """Over so many ticks of the clock, at whose end it shows `so_far`."""
    density = jnp.array([1 / (_OF_TIME * so_far), model.sigma / _OF_SIGMA, model.kappa / _OF_KAPPA])
    return jnp.ceil(lax.stop_gradient(ticks * density.max()) - 1e-4).clip(1).astype(int)


def _span(
    model: Dynamics, market: Market, start: Array, end: Array, key: Array, spot: Array, v: Array
) -> tuple[Array, Array]:
    now, tiny = model.at((start + end) / 2), jnp.finfo(end.dtype).eps ** 2
    # A speed or a rate of zero may round to less.
    ticks = jnp.maximum((end - start) * model.mean_speed(start, end), tiny)
    count = steps_for(now, ticks, jnp.maximum(end * model.mean_speed(0 * end, end), ticks))
    for_steps, for_spot, for_jumps = jax.random.split(key, 3)

    # Draws in float32 are quicker, and their rounding is far below any sampling error.
    def one_step(i: Array, state: State) -> State:
        uniform = jax.random.uniform(jax.random.fold_in(for_steps, i), v.shape, jnp.float32)
        return step(now, ticks / count, state, 2 * uniform - 1 + 2.0**-23)

    zero = jnp.zeros_like(v)
    v, exponent, correction, variance = lax.fori_loop(
        0, count, one_step, State(v, zero, zero + 1, zero)
    )
    exponent += sum(
        sign * (accrued(rate, end) - accrued(rate, start))
        for sign, rate in [(1, market.rate), (-1, market.dividend_yield)]
    )
    exponent -= variance / 2
    if (jumps := model.jumps(start, end)) is not None:
        expected = lax.stop_gradient(jnp.maximum(jumps.rate * ticks, 0))
        counts = jax.random.poisson(for_jumps, expected, (*v.shape, *expected.shape))
        exponent += jnp.sum(counts * jumps.mean - jumps.drift * ticks, axis=-1)
        variance += jnp.sum(counts * jumps.std**2, axis=-1)
    normal = jax.random.normal(for_spot, v.shape, jnp.float32)
    return spot * correction * jnp.exp(exponent + root(variance) * normal), v
