"""The suite's time goes mostly to compiling, so a program is optimised only if it will run long.

Without optimisation it compiles in two thirds of the time, and runs four times as slowly. The tests
that start a process of their own run optimised programs.
"""

import os
import threading

import jax

from jaxheston._chain.pricers import Inputs
from jaxheston._jax import stored

_LEVEL = "xla_backend_optimization_level"
_FLAGS = f"--{_LEVEL}=0 --xla_llvm_disable_expensive_passes=true"
_FLAGS += " --xla_cpu_parallel_codegen_split_count=1"  # The other core has tests of its own.
_FLAGS += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))


def _runs_long(first, *_):
    """A fit's own programs do, and so do Fourier's, fine grids and long chains."""
    if not isinstance(first, Inputs):
        return True
    return getattr(first.method, "spot_nodes", 999) > 200 or first.option.strike.size > 1024


def compile_quickly():
    os.environ.setdefault("XLA_FLAGS", _FLAGS)
    bound, current = stored.Stored.bound, threading.local()

    def noting(self, *args):
        current.options = stored.OPTIONS["cpu"] | {_LEVEL: int(_runs_long(*args))}
        return bound(self, *args)

    stored.Stored.bound = noting
    stored._compile = lambda function, x: jax.jit(function).lower(x).compile(current.options)
