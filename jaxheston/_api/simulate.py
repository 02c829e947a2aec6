"""Paths of the spot and its variance."""

import functools
import numbers
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import export
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Model, Option
from jaxheston._inputs.pytree import Numbers
from jaxheston._inputs.sanitising import sanitised
from jaxheston._inputs.validation import LONGEST_MATURITY, as_array, checked, require
from jaxheston._jax.forward import by_forward_mode
from jaxheston._paths.walk import walk

# Paths times dates, and so many columns more for the work.
_MOST_VALUES, _WORKING = 250_000_000, 4


class Paths(NamedTuple):
    """What `simulate` returns. Each has a row for each path, and a column for each time.

    Attributes:
        spot: After any dividend at that time.
        variance: The model's `v`. Under a clock, that is for each tick.
    """

    spot: Array
    variance: Array


export.register_namedtuple_serialization(Paths, serialized_name="jaxheston.Paths")


def simulate(
    model: Model, market: Market, times: Numbers, key: Array, paths: int = 10_000
) -> Paths:
    """Draws risk-neutral paths of any model and market, with steps of its own between the times.

    It works under `jit` and `vmap`. Derivatives follow each path, so they are sound for a
    continuous payoff, but not in a jump's rate, nor in the clock or the times if there are jumps.

    Args:
        model: Its `v0` must be one number, like the market's spot.
        market: With any curves and cash dividends.
        times: In years from today, in any order.
        key: From `jax.random.key`.
        paths: How many. Under `jit` it is a static argument.

    Raises:
        ValueError: For bad concrete input, or too large a result. Bad traced input gives NaN.

    Examples:
        >>> import jax
        >>> import jaxheston as jh
        >>> model, market = jh.Heston(0.04, 2.0, 0.04, 0.5, -0.6), jh.Market(100.0, 0.0)
        >>> spot, variance = jh.simulate(model, market, [0.5, 1.0], jax.random.key(0))
        >>> spot.shape, round(float(spot.mean()))
        ((10000, 2), 100)

    References:
        Andersen, *Simple and efficient simulation of the Heston stochastic volatility model*, 2008.
    """
    dynamics, market, option = checked(model, market, Option(1.0, 1.0), also=times)
    dates = as_array("times", times).astype(option.strike.dtype)
    if dates.ndim > 1 or dates.size == 0:
        raise ValueError(f"times must be a flat list of years, but has shape {dates.shape}")
    require("times", dates, _are_valid(dates), "in years from today, and not negative")
    for name, x in ("v0", dynamics.v0), ("spot", market.spot):
        if x.ndim > 0:
            raise ValueError(f"{name} must be a scalar, but has shape {x.shape}; use jax.vmap")
    if isinstance(paths, bool) or not isinstance(paths, numbers.Integral) or paths < 1:
        raise ValueError(f"paths must be a whole number, and static under jit, but is {paths!r}")
    if int(paths) * (dates.size + _WORKING) > _MOST_VALUES:
        raise ValueError(
            f"{paths} paths on {dates.size} times are too many for memory: ask for at most "
            f"{_MOST_VALUES // (dates.size + _WORKING)} paths at a time, with a new key for each"
        )
    if not _is_one_key(key):
        raise ValueError(f"key must be one key, such as jax.random.key(0), but is {key!r:.80}")
    return _simulate(dynamics, market, option, dates.reshape(-1), key, int(paths))


def _are_valid(times: Array) -> Array:
    return (times >= 0) & (times < LONGEST_MATURITY)


def _is_one_key(key: Array) -> bool:
    if not hasattr(key, "dtype"):
        return False
    is_typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    return key.ndim == 0 if is_typed else key.ndim == 1 and key.dtype == jnp.uint32


@functools.partial(jax.jit, static_argnames="paths")
def _simulate(
    model: Dynamics, market: Market, option: Option, times: Array, key: Array, paths: int
) -> Paths:
    safe = sanitised(model, market, option, allowed=_are_valid(times).all())
    times = jnp.where(_are_valid(times), times, 0)
    kept = by_forward_mode(functools.partial(walk, paths=paths), *safe[:2], times, key)
    return Paths(*map(safe.mark, kept))
