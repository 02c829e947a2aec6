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

from jaxheston._jax.devices import default_device
from jaxheston._jax.packing import Packed, pack, unpack
from jaxheston._jax.store import open_store
from jaxheston._jax.threads import require_own_process
from jaxheston._version import __version__

T = TypeVar("T")
# By platform. With these a program compiles sooner, and on a CPU it runs as fast. A GPU's time goes
# to launching kernels, so trying out forms of each would only double the wait.
OPTIONS: dict[str, dict[str, Any]] = {
    "cpu": {"xla_backend_optimization_level": 1},
    "gpu": {"xla_gpu_autotune_level": 0},
}
if jax.__version_info__ < (0, 11):  # These have an older generator too.
    OPTIONS["cpu"]["xla_cpu_use_fusion_emitters"] = False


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
        return self.bound(*args)()

    def bound(self, *args: Any) -> Callable[[], T]:
        """The program, compiled and ready to run on these arguments. Any thread may call it."""
        require_own_process()
        leaves, structure = jax.tree.flatten(args)
        packed, slots = pack(leaves)
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        key = structure, slots, x64, default_device(), jax.sharding.get_abstract_mesh()

        def function(packed: Packed) -> T:
            return self._function(*jax.tree.unflatten(structure, unpack(packed, slots)))

        # Whichever thread asks first builds it, and the others wait.
        if (program := self._programs.setdefault(key, mine := Future[Any]())) is mine:
            try:
                mine.set_result(self._build(key, function, packed))
            except BaseException as error:
                del self._programs[key]
                mine.set_exception(error)
        return functools.partial(program.result(), packed)

    def _build(self, key: Hashable, function: Callable[[Packed], T], packed: Packed) -> Any:
        # Inside `jax.set_mesh` a program spans several devices, which another process may lack.
        if not jax.sharding.get_abstract_mesh().empty or (store := open_store()) is None:
            return _compile(function, packed)
        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        function.__name__ = f"program_{uuid.uuid4().hex}"
        return store.program(f"{self._name} {key}", lambda: _compile(function, packed))


@functools.cache
def _source_of(package: str) -> str:
    files = sorted(path for x in sys.modules[package].__path__ for path in Path(x).rglob("*.py"))
    return hashlib.sha256(b"".join(x.read_bytes() for x in files if x.is_file())).hexdigest()


def _compile(function: Callable[[Packed], Any], packed: Packed) -> Any:
    return jax.jit(function).lower(packed).compile(OPTIONS.get(default_device().platform))
