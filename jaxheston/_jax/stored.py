"""Keeps compiled programs on disk, where a command asks for that.

JAX's own cache saves compiling but not tracing, which takes longer than a fit.
"""

import functools
import hashlib
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
from jax.experimental import serialize_executable

from jaxheston._output import replacing

T = TypeVar("T")
Warn = Callable[[str], None]


class _Store(NamedTuple):
    folder: Path
    warn: Warn


_store: _Store | None = None
_background = ThreadPoolExecutor(2)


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
        self._name, self._jitted = function.__qualname__, jax.jit(function)
        self._package = function.__module__.partition(".")[0]
        self._programs: dict[str, Future] = {}

    def __call__(self, *args: Any) -> T:
        program = self.prepare(*args)
        return (self._jitted if program is None else program.result())(*args)

    def prepare(self, *args: Any) -> Future | None:
        """Starts loading or compiling in the background, for a later call with such arguments."""
        if _store is None:
            return None
        leaves, structure = jax.tree.flatten(args)
        key = f"{self._name} {structure} {[jax.typeof(x) for x in leaves]}"
        if key not in self._programs:
            digest = hashlib.sha256(f"{key} {_setting(self._package)}".encode()).hexdigest()
            path = _store.folder / f"{digest}.program"
            self._programs[key] = _background.submit(
                _load, path, lambda: self._compile(args), _store.warn
            )
        return self._programs[key]

    def _compile(self, args: tuple) -> Any:
        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        def unique(*args: Any) -> T:
            return self._jitted(*args)

        unique.__name__ = f"program_{uuid.uuid4().hex}"
        return jax.jit(unique).lower(*args).compile()


def _load(path: Path, build: Callable[[], Any], warn: Warn) -> Any:
    if path.exists():
        try:
            program, arguments, results = pickle.loads(path.read_bytes())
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
