"""Runs on the CPU the very program that is lowered for a GPU."""

import jax
from jax import export


def as_on_a_gpu(function):
    """Like `jax.jit`."""
    anywhere = [export.DisabledSafetyCheck.platform()]
    for_cuda = export.export(jax.jit(function), platforms=["cuda"], disabled_checks=anywhere)
    return jax.jit(lambda *args: for_cuda(*args).call(*args))
