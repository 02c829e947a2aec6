"""Runs on the CPU the very program that is lowered for a GPU."""

import contextlib
from unittest import mock

import jax
from jax import export
from jax.interpreters import mlir

from jaxheston._jax import devices, targets


def as_on_a_gpu(function):
    """Like `jax.jit`."""
    anywhere = [export.DisabledSafetyCheck.platform()]
    for_cuda = export.export(jax.jit(function), platforms=["cuda"], disabled_checks=anywhere)
    return jax.jit(lambda *args: for_cuda(*args).call(*args))


@contextlib.contextmanager
def cpu_as_a_gpu():
    """Inside, plain calls too go the way that they go on a GPU. What they compile stays cached."""
    mlir.register_lowering(targets._targeted, targets._lowering(parallel=True), "cpu")
    try:
        with mock.patch.object(devices, "is_accelerator", lambda: True):
            yield
    finally:
        mlir.register_lowering(targets._targeted, targets._lowering(parallel=False), "cpu")
