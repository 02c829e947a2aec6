"""Compiles programs ahead of time, and keeps them on disk where a command asks for that.

JAX's own cache saves compiling but not tracing, which takes longer than a fit.
"""

import functools
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

import jax

from jaxheston._jax.store import Store

T = TypeVar("T")
# With these a program compiles sooner, and runs as fast. JAX before 0.11 has an older generator.
_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):
    _OPTIONS["xla_cpu_use_fusion_emitters"] = False
_store: Store | None = None


def keep_programs_in(store: Store | None) -> None:
    global _store
    _store = store


def caching() -> Callable[[], None]:
    """A function that gives another process on this machine the caches of this one."""
    return functools.partial(_adopt, _store, jax.config.jax_compilation_cache_dir)  # type: ignore[attr-defined]


def _adopt(store: Store | None, jax_cache: str | None) -> None:
    keep_programs_in(store)
    jax.config.update("jax_compilation_cache_dir", jax_cache)


class Stored(Generic[T]):
    """`jax.jit`, by way of the store if there is one. For concrete, positional arguments."""

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function
        self._package = function.__module__.partition(".")[0]
        self._programs: dict[Hashable, Future] = {}

    def __call__(self, *args: Any) -> T:
        return self.compiled(*args)(*args)

    def compiled(self, *args: Any) -> Callable[..., T]:
        """The program for such arguments, which any thread may call."""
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
        if _store is None:
            return _compile(self._function, args)

        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        def unique(*args: Any) -> T:
            return self._function(*args)

        unique.__name__ = f"program_{uuid.uuid4().hex}"
        name = f"{self._function.__qualname__} {key}"
        return _store.program(name, self._package, lambda: _compile(unique, args))


def _signature(args: tuple) -> Hashable:
    leaves, structure = jax.tree.flatten(args)
    settings = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]
    return structure, tuple(map(jax.typeof, leaves)), settings


def _compile(function: Callable[..., Any], args: tuple) -> Any:
    return jax.jit(function).lower(*args).compile(_OPTIONS)
