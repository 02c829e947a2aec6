"""Compiles programs ahead of time, and keeps them on disk where a command asks for that.

JAX's own cache saves compiling but not tracing, which takes longer than a fit.
"""

import functools
import hashlib
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from jaxheston._jax.settings import quick_compilation
from jaxheston._output import replacing

T = TypeVar("T")
Warn = Callable[[str], None]


class _Store(NamedTuple):
    folder: Path
    warn: Warn


_store: _Store | None = None


def keep_programs_in(folder: Path, warn: Warn) -> None:
    """Only the user may be able to write to the folder, since its files are run."""
    global _store
    _store = _Store(folder, warn)


class Stored(Generic[T]):
    """`jax.jit`, by way of the folder if there is one. For concrete, positional arguments.

    A program is used for as long as the source of jaxheston, and of the package that defines
    `function`, stays the same.
    """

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
        name = f"{self._function.__qualname__} {key} {_setting(self._package)}"
        path = _store.folder / f"{hashlib.sha256(name.encode()).hexdigest()}.program"

        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        def unique(*args: Any) -> T:
            return self._function(*args)

        unique.__name__ = f"program_{uuid.uuid4().hex}"
        return _load(path, lambda: _compile(unique, args), _store.warn)


def _signature(args: tuple) -> Hashable:
    leaves, structure = jax.tree.flatten(args)
    settings = jax.config.jax_enable_x64, jax.config.jax_default_device  # type: ignore[attr-defined]
    return structure, tuple(map(jax.typeof, leaves)), settings


def _compile(function: Callable[..., Any], args: tuple) -> Any:
    return jax.jit(function).lower(*args).compile(quick_compilation())


def _load(path: Path, build: Callable[[], Any], warn: Warn) -> Any:
    if path.exists():
        try:
            program, arguments, results = pickle.loads(path.read_bytes())
            if b"lapack_" in program:
                # JAX finds LAPACK's routines only when it lowers a call to one. Without them, the
                # program would crash the process.
                jax.jit(jnp.linalg.eigh).lower(np.eye(2, dtype=np.float32))
            return serialize_executable.deserialize_and_load(
                program, arguments, results, execution_devices=jax.devices()[:1]
            )
        except Exception as error:  # Any damage just means compiling again.
            warn(f"compiling afresh, because {path} cannot be loaded: {error}")
    program = build()
    try:
        with replacing(path) as draft:
            draft.write_bytes(pickle.dumps(serialize_executable.serialize(program)))
    except (OSError, ValueError) as error:
        warn(f"a compiled program could not be kept: {error}")
    return program


@functools.cache
def _setting(package: str) -> str:
    """All that a program depends on, besides its arguments: the source, JAX and the machine."""
    folders = {Path(x) for name in ("jaxheston", package) for x in sys.modules[name].__path__}
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    source = b"".join(path.read_bytes() for path in files)
    machine = platform.node(), platform.machine(), jax.devices()[0].device_kind
    flags = os.environ.get("XLA_FLAGS")
    return f"{hashlib.sha256(source).hexdigest()} {jax.__version__} {machine} {flags}"
