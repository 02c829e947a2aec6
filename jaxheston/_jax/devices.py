"""Which device a plain call runs on. Its inputs are checked in NumPy, which forgets theirs."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def on_device_of_inputs(function: Callable[P, T]) -> Callable[P, T]:
    """Runs on the device that the arguments were put on, if any, and leaves the result there."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves = jax.tree.leaves((args, kwargs))
        if any(isinstance(x, jax.core.Tracer) for x in leaves):
            return function(*args, **kwargs)
        placed = [x for x in leaves if isinstance(x, jax.Array) and x.committed]
        if len(devices := set().union(*(x.devices() for x in placed))) != 1:
            return function(*args, **kwargs)
        with jax.default_device(device := devices.pop()):
            return jax.device_put(function(*args, **kwargs), device)

    return call
