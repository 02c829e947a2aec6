"""Calls of the public functions: plain ones, and those under a transformation.

A plain call sees its numbers, and nothing will differentiate it. So its chain is padded to one of a
few sizes, which share compiled code, and its solves are dealt out to the cores, or run side by side
on an accelerator.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxheston._chain.jobs import Part
from jaxheston._chain.padding import padded
from jaxheston._chain.pricers import Inputs, pricer_of
from jaxheston._chain.sharing import Chain
from jaxheston._inputs import Dynamics, Option
from jaxheston._inputs.barrier import amounts
from jaxheston._inputs.methods import PDE
from jaxheston._inputs.validation import chain_shape
from jaxheston._jax import devices, threads
from jaxheston._jax.sharding import on_any_mesh
from jaxheston._jax.stored import Stored
from jaxheston._jax.tracing import is_plain

T = TypeVar("T")
_ABREAST = 1, 4, 16, 64


class ChainFunction(Generic[T]):
    """Compiles `function(inputs, part, *columns, **static)`.

    It takes checked inputs, and any more arrays that broadcast with the chain. It returns a pytree
    of arrays shaped like the chain. With `in_parts`, those of all the parts add up to the result.
    """

    def __init__(self, function: Callable[..., T], *, in_parts: bool = True, **static: Any) -> None:
        @functools.wraps(function)
        def applied(*args: Any) -> T:
            return function(*args, **static)

        applied.__qualname__ += repr(static)
        self.traced, self._plain = on_any_mesh(applied), Stored(applied)
        self._in_parts = in_parts

    def __call__(self, inputs: Inputs, *columns: Any) -> T:
        return self.bound(inputs, *columns)()

    def bound(self, inputs: Inputs, *columns: Any) -> Callable[[], T]:
        """The call, ready to run. A plain one is compiled by now."""
        traced = functools.partial(self.traced, inputs, None, *columns)
        if not is_plain(inputs, columns):
            return traced
        model, market, option, method = inputs
        shape = np.broadcast_shapes(chain_shape(model, market, option), *map(np.shape, columns))
        if math.prod(shape) == 0:
            return traced
        padded_inputs, *padded_columns = padded(inputs, shape, columns)
        as_float = market.spot.dtype.type

        def program(number: int, total: int, solves: int | None = None) -> Callable[[], T]:
            # As numbers of the chain's own type, these are uploaded with it.
            part = Part(as_float(number), as_float(total), solves)
            return self._plain.bound(padded_inputs, part, *padded_columns)

        if shape == ():
            return program(0, 1)
        has_solves = self._in_parts and pricer_of(method).has_grid
        if devices.is_accelerator():
            solves = _abreast(inputs) if has_solves else None
            whole = program(0, 1, solves)
            return lambda: _cut_on_device(whole(), shape)
        parts = _parts(model, option) if has_solves else 1
        first = program(0, parts)

        def run(index: int) -> T:
            return jax.tree.map(np.asarray, (program(index, parts) if index else first)())

        def in_threads() -> T:
            whole = jax.tree.map(lambda *x: sum(x), *threads.in_parallel(run, parts))
            return jax.device_put(_cut(whole, shape))

        return in_threads


def _cut(padded: T, shape: tuple[int, ...]) -> T:
    return jax.tree.map(lambda x: x.ravel()[: math.prod(shape)].reshape(shape), padded)


# It compiles for each shape. A CPU saves that, since NumPy can read its results where they lie.
_cut_on_device = jax.jit(_cut, static_argnums=1)


def _abreast(inputs: Inputs) -> int:
    """How many solves to run side by side: one of a few numbers, which each compile."""
    assert isinstance(inputs.method, PDE)
    jobs = Chain(*inputs[:3], inputs.method).likely_jobs()
    return next((x for x in _ABREAST if jobs <= x), _ABREAST[-1])


def _parts(model: Dynamics, option: Option) -> int:
    """As many as there are cores, if the chain may need as many solves."""
    terms = [model.v0, option.maturity, option.kind.sign]
    terms += [option.strike, *amounts(option.barrier).values()] * (option.barrier is not None)
    return min(threads.cores(), math.prod(len(np.unique(x)) for x in terms if x.size > 1))
