"""Compiles programs ahead of time, and keeps them on disk.

JAX's own cache saves compiling but not tracing, which takes longer than a fit.
"""

import functools
import hashlib
import sys
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxheston._jax.devices import default_device
from jaxheston._jax.store import open_store
from jaxheston._jax.threads import require_own_process
from jaxheston._version import __version__

T = TypeVar("T")
# With these a program compiles sooner, and runs as fast. JAX before 0.11 has an older generator.
_CPU_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):
    _CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False


class Stored(Generic[T]):
    """`jax.jit`, by way of the store if there is one. For concrete, positional arguments.

    A program is kept for as long as the source of jaxheston and of the function's own package stays
    the same. Its name must tell it from every other function there.
    """

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        # Read on import, since an upgrade may change the files under a running process.
        sources = map(_source_of, ["jaxheston", function.__module__.partition(".")[0]])
        self._name = " ".join([function.__module__, function.__qualname__, __version__, *sources])
        self._programs: dict[Hashable, Future] = {}

    def __call__(self, *args: Any) -> T:
        return self.compiled(*args)(*args)

    def compiled(self, *args: Any) -> Callable[..., T]:
        """The program for such arguments, which any thread may call."""
        require_own_process()
        key, mine = _signature(args), Future[Any]()
        # Whichever thread asks first builds it, and the others wait.
        if (program := self._programs.setdefault(key, mine)) is mine:
            try:
                mine.set_result(self._build(key, args))
            except BaseException as error:
                del self._programs[key]
                mine.set_exception(error)
        return program.result()

    def _build(self, key: Hashable, args: tuple) -> Any:
        # Inside `jax.set_mesh` a program spans several devices, which another process may lack.
        if not jax.sharding.get_abstract_mesh().empty or (store := open_store()) is None:
            return _compile(self._function, args)

        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        def unique(*args: Any) -> T:
            return self._function(*args)

        unique.__name__ = f"program_{uuid.uuid4().hex}"
        return store.program(f"{self._name} {key}", lambda: _compile(unique, args))


@functools.cache
def _source_of(package: str) -> str:
    files = sorted(path for x in sys.modules[package].__path__ for path in Path(x).rglob("*.py"))
    return hashlib.sha256(b"".join(x.read_bytes() for x in files if x.is_file())).hexdigest()


def _signature(args: tuple) -> Hashable:
    leaves, structure = jax.tree.flatten(args)
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    mesh = jax.sharding.get_abstract_mesh()
    return structure, tuple(map(_type_of, leaves)), x64, default_device(), mesh


def _type_of(x: Any) -> Hashable:
    """What matters of `jax.typeof`, which is too slow to ask at every call."""
    if isinstance(x, np.ndarray):
        return x.shape, x.dtype, False
    described = jax.typeof(x)
    return described.shape, described.dtype, described.weak_type


def _compile(function: Callable[..., Any], args: tuple) -> Any:
    options = _CPU_OPTIONS if default_device().platform == "cpu" else None
    return jax.jit(function).lower(*args).compile(options)
