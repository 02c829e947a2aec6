"""Which device a plain call runs on. Its inputs are checked in NumPy, which forgets theirs."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxheston._jax.tracing import is_concrete, is_plain, untransformed

P = ParamSpec("P")
T = TypeVar("T")


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def is_accelerator() -> bool:
    """Whether the default device is one."""
    return default_device().platform != "cpu"


def on_host() -> contextlib.AbstractContextManager:
    """For work so small that waiting for an accelerator would take longer than doing it."""
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    if not is_accelerator() or (platforms and "cpu" not in platforms):
        return contextlib.nullcontext()
    return jax.default_device(jax.local_devices(backend="cpu")[0])


def on_device_of_inputs(function: Callable[P, T]) -> Callable[P, T]:
    """Runs on the device that the arguments were put on, if any, and leaves the result there."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves = jax.tree.leaves((args, kwargs))
        arrays = [x for x in leaves if isinstance(x, jax.Array)]
        placed = arrays if arrays and is_plain(arrays) else []
        if len(devices := {device for x in placed if x.committed for device in x.devices()}) != 1:
            return function(*args, **kwargs)
        with jax.default_device(device := devices.pop()):
            return jax.device_put(function(*args, **kwargs), device)

    return call


def at_once(function: Callable[..., T], *args: Any) -> T:
    """Calls the function. With concrete arguments, no enclosing transformation sees that."""
    if not is_concrete(*args):
        return function(*args)
    with untransformed():
        return on_device_of_inputs(lambda *x: function(*jax.tree.map(np.asarray, x)))(*args)
