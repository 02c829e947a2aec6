"""A hint that makes XLA compile a loop nest into one CPU kernel."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

P = ParamSpec("P")
T = TypeVar("T")


def one_kernel(function: Callable[P, T]) -> Callable[P, T]:
    """Asks XLA's CPU backend to emit `function` as a single piece of machine code.

    Otherwise each operation of each loop iteration is dispatched on its own, at times to
    another thread, which costs several times the arithmetic on meshes of our size. XLA puts
    the same attributes on loops that it deems small. They change no result.

    The emitter behind them sets two conditions. `function` must keep to elementwise arithmetic,
    slices and loops: no scatter, sort or library call. And it must compute with every array
    that it takes or closes over, or XLA aborts; an array that only a derivative rule needs is
    the trap. `tests/test_transformations.py` exercises both.
    """
    compiled = jax.jit(function)

    def hinted(*args: P.args, **kwargs: P.kwargs) -> T:
        result = compiled(*args, **kwargs)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return hinted
