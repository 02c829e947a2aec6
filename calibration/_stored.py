"""Keeps the calibration's compiled programs on disk, where the command asks for that.

JAX's own cache saves compiling but not tracing, which takes longer than a fit.
"""

import functools
import hashlib
import os
import pickle
import platform
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental import serialize_executable

import jaxheston
from calibration._files import replacing
from jaxheston._terminal import warn

P = ParamSpec("P")
T = TypeVar("T")
_folder: Path | None = None


def keep_programs_in(folder: Path | None) -> None:
    """Only the user may be able to write to the folder, since its files are run."""
    global _folder
    _folder = folder


def stored(function: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit`, by way of the folder if there is one. For concrete, positional arguments."""
    jitted, programs = jax.jit(function), {}

    def compile_afresh(*args: Any) -> Any:
        # A program that came out of JAX's cache loses its machine code when it is stored again.
        # A name of its own keeps it from being found there.
        def unique(*args: Any) -> T:
            return jitted(*args)

        unique.__name__ = f"program_{uuid.uuid4().hex}"
        return jax.jit(unique).lower(*args).compile()

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if _folder is None:
            return jitted(*args, **kwargs)
        leaves, structure = jax.tree.flatten(args)
        key = f"{function.__qualname__} {structure} {[jax.typeof(x) for x in leaves]}"
        if key not in programs:
            name = hashlib.sha256(f"{key} {_setting()}".encode()).hexdigest()
            programs[key] = _load(_folder / f"{name}.program", lambda: compile_afresh(*args))
        return programs[key](*args)

    return call


def _load(path: Path, build: Callable[[], Any]) -> Any:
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
def _setting() -> str:
    """All that a program depends on, besides its arguments: the source, JAX and the machine."""
    packages = Path(__file__).parent, Path(jaxheston.__file__).parent
    source = b"".join(path.read_bytes() for x in packages for path in sorted(x.rglob("*.py")))
    machine = platform.node(), platform.machine(), jax.devices()[0].device_kind
    flags = os.environ.get("XLA_FLAGS")
    return f"{hashlib.sha256(source).hexdigest()} {jax.__version__} {machine} {flags}"
