"""Calls of the public functions: plain ones, and those under a transformation.

A plain call sees its numbers, and nothing will differentiate it. So its chain is padded to one of a
few sizes, which share compiled code, and its solves are dealt out to the cores.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxheston._chain.jobs import WHOLE, Part
from jaxheston._chain.pricers import pricer_of
from jaxheston._inputs import Curve, Dividends, Dynamics, Market, Option
from jaxheston._inputs.barrier import amounts
from jaxheston._inputs.contracts import Kinds, has_levels, with_amounts
from jaxheston._inputs.methods import Method
from jaxheston._inputs.pytree import Input, replaced
from jaxheston._inputs.validation import chain_shape
from jaxheston._jax import threads
from jaxheston._jax.sharding import on_any_mesh
from jaxheston._jax.stored import Stored
from jaxheston._jax.tracing import is_plain

T = TypeVar("T")
Scheduled = TypeVar("Scheduled", bound=Input)
_SMALLEST = 1024
_DATES_STEP = 16


class ChainFunction(Generic[T]):
    """Compiles `function(model, market, option, method, part, *columns, **static)`.

    It takes checked inputs, and any more arrays that broadcast with the chain. It returns a pytree
    of arrays shaped like the chain. With `in_parts`, those of all the parts add up to the result.
    """

    def __init__(self, function: Callable[..., T], *, in_parts: bool = True, **static: Any) -> None:
        @functools.wraps(function)
        def bound(*args: Any) -> T:
            return function(*args, **static)

        bound.__qualname__ += repr(static)
        self.traced, self._plain, self._in_parts = on_any_mesh(bound), Stored(bound), in_parts

    def __call__(
        self, model: Dynamics, market: Market, option: Option, method: Method, *columns: Any
    ) -> T:
        if not is_plain(model, market, option, columns):
            return self.traced(model, market, option, method, None, *columns)
        shape = np.broadcast_shapes(chain_shape(model, market, option), *map(np.shape, columns))
        size = math.prod(shape)
        model, market = with_padded_schedules(model), with_padded_schedules(market)
        if size == 0:
            return self.traced(model, market, option, method, None, *columns)
        parts = _parts(model, market, option, method) if self._in_parts else 1
        inputs = _padded(shape, model, market, option, method, columns)
        program = self._plain.compiled(*inputs[:4], WHOLE, *inputs[4:])
        if shape == ():
            return program(*inputs[:4], WHOLE, *inputs[4:])
        results = threads.in_parallel(
            lambda index: jax.device_get(program(*inputs[:4], Part(index, parts), *inputs[4:])),
            parts,
        )
        whole = jax.tree.map(lambda *x: np.ravel(sum(x))[:size].reshape(shape), *results)
        return jax.device_put(whole)


def with_padded_schedules(inputs: Scheduled) -> Scheduled:
    """Rounds up the number of dividends, pillars and speeds, with some that change nothing."""

    def pad(name: str, schedule: Any) -> Any:
        if not isinstance(schedule, Dividends | Curve) and (name != "speed" or schedule is None):
            return schedule
        times, values = map(np.asarray, vars(schedule).values())
        extra = -len(times) % _DATES_STEP
        if isinstance(schedule, Dividends):
            return Dividends(np.pad(times, (0, extra)), np.pad(values, (0, extra)))
        later = (times[-1:].sum() + 1) * np.arange(2, extra + 2, dtype=times.dtype)
        return type(schedule)(np.append(times, later), np.pad(values, (0, extra), "edge"))

    return replaced(inputs, **{name: pad(name, x) for name, x in vars(inputs).items()})


def padded_length(size: int, method: Method | None = None) -> int:
    """The first of a few lengths that holds so many options."""
    # Fourier's cost is in the options, not the solves, so it is padded less.
    length = _SMALLEST if method is None or pricer_of(method).has_grid else 8
    while length < size:
        length *= 4 if length == _SMALLEST else 2
    return length


def _parts(model: Dynamics, market: Market, option: Option, method: Method) -> int:
    """As many as there are cores, if the chain may need as many solves."""
    if not pricer_of(method).has_grid:
        return 1
    terms = [model.v0, option.maturity, option.kind.sign]
    terms += [option.strike, *amounts(option.barrier).values()] * has_levels(option)
    return min(threads.cores(), math.prod(len(np.unique(x)) for x in terms if x.size > 1))


def _padded(
    shape: tuple[int, ...],
    model: Dynamics,
    market: Market,
    option: Option,
    method: Method,
    columns: tuple[Any, ...],
) -> tuple[Any, ...]:
    """The arguments with a flat chain. The padding has expired, so it needs no solve."""
    size = math.prod(shape)
    length = padded_length(size, method)

    def flat(x: np.ndarray, filler: float | None = None) -> np.ndarray:
        if size == 1:
            return x.reshape(())
        result = np.full(length, x.flat[0] if filler is None else filler, x.dtype)
        result[:size].reshape(shape)[...] = x
        return result

    v0, maturity = model.v0, option.maturity
    v0 = v0.reshape(()) if v0.size == 1 else flat(v0)
    # Arrays of both would keep the whole grid after every step.
    maturity = maturity.reshape(()) if v0.ndim > 0 and maturity.size == 1 else flat(maturity, 0)
    kind, option = Kinds(flat(option.kind.sign)), with_amounts(flat, option)
    return (
        replaced(model, v0=v0),
        replaced(market, spot=flat(market.spot)),
        replaced(option, strike=flat(option.strike), maturity=maturity, kind=kind),
        method,
        *map(flat, columns),
    )
