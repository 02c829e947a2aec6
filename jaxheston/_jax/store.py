"""A folder of compiled programs, which outlive the process."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np

from jaxheston._jax.devices import default_device
from jaxheston._output import replacing

MOST_BYTES = 500_000_000
_CHECKSUM = hashlib.sha256().digest_size
# A program, or a draft of one. The folder may be one that holds other files too.
_OURS = re.compile(r"[0-9a-f]{64}\.program|\.[0-9a-f]{32}\.part")


def _warn(message: str) -> None:
    """No line of the caller's is at fault, and this may be any thread."""
    warnings.warn_explicit(message, UserWarning, "jaxheston", 0)


class Reporter:
    """Tells of the first trouble only, since none costs more than time."""

    def __init__(self) -> None:
        self.show: Callable[[str], None] = _warn
        self._told = threading.Lock()

    def __call__(self, trouble: str) -> None:
        if self._told.acquire(blocking=False):
            self.show(f"{trouble}. JAXHESTON_CACHE can name another folder, or be off")


report = Reporter()


class Store(NamedTuple):
    """Only the user may be able to write to the folder, since its files are run."""

    folder: Path

    def program(self, name: str, build: Callable[[], Any]) -> Any:
        """The program of this name, as it was built for this machine and this JAX."""
        digest = hashlib.sha256(f"{name} {_setting()}".encode()).hexdigest()
        path = self.folder / f"{digest}.program"
        try:
            return _read(path)
        except FileNotFoundError:
            pass
        except Exception as error:  # Any damage just means compiling again.
            report(f"compiling afresh, because {path} cannot be loaded: {error}")
        program = build()
        try:
            _write(path, program)
            self._prune()
        except Exception as error:  # Nor may any failure to keep it stop the work.
            report(f"a compiled program could not be kept: {error}")
        return program

    def _prune(self) -> None:
        """Removes the files that were used longest ago. Other processes may be doing the same."""
        files = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                if _OURS.fullmatch(path.name):
                    files.append(((status := path.stat()).st_mtime, status.st_size, path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > MOST_BYTES:
                path.unlink(missing_ok=True)


def open_store() -> Store | None:
    """The store in the user's folder, which is made if need be. `None` if it is off or unsafe."""
    if (chosen := os.environ.get("JAXHESTON_CACHE", "")).lower() == "off":
        return None
    try:
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jaxheston"
        folder = Path(chosen or usual).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError) as error:
        cause = f"{folder} is not a folder" if isinstance(error, FileExistsError) else error
        report(f"compiled programs will not be kept: {cause}")
        return None
    if exposure := _exposure(status):
        report(f"compiled programs will not be kept in {folder}: {exposure}")
        return None
    return Store(folder)


def _exposure(status: os.stat_result) -> str | None:
    """Why someone else could change a file or a folder, if they could."""
    if not hasattr(os, "getuid"):
        return None
    if status.st_uid != os.getuid():
        return "it belongs to another user"
    return "others can write to it, which chmod go-w would end" if status.st_mode & 0o022 else None


def _write(path: Path, program: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    content = pickle.dumps(serialize(program))
    path.unlink(missing_ok=True)  # Or its mode would carry over.
    with replacing(path) as draft:
        draft.chmod(0o600)
        draft.write_bytes(hashlib.sha256(content).digest() + content)


def _read(path: Path) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    with path.open("rb") as file:
        if exposure := _exposure(os.fstat(file.fileno())):
            raise ValueError(exposure)
        checksum, content = file.read(_CHECKSUM), file.read()
    if hashlib.sha256(content).digest() != checksum:
        raise ValueError("its checksum is wrong")
    if b"lapack_" in content:
        # JAX finds LAPACK's routines only when it lowers a call to one. Without them, the program
        # would crash the process.
        jax.jit(jnp.linalg.eigh).lower(np.eye(2, dtype=np.float32))
    with contextlib.suppress(OSError):
        os.utime(path)
    device = default_device()
    program, arguments, results = pickle.loads(content)
    return deserialize_and_load(program, arguments, results, device.client, [device])


def _setting() -> str:
    """What a program depends on, besides its source and its arguments."""
    device = default_device()
    versions = jax.__version__, jaxlib.__version__, device.client.platform_version
    machine = platform.machine(), _processor(), device.device_kind, device.id
    flags = os.environ.get("XLA_FLAGS", "")
    with contextlib.suppress(OSError):  # The variable may name a file of flags.
        flags = Path(flags).read_text()
    return f"{versions} {machine} {flags}"


@functools.cache
def _processor() -> str:
    """Its features. Where they cannot be read, the host's name has to stand for them."""
    with contextlib.suppress(OSError):
        described = Path("/proc/cpuinfo").read_text()
        if features := re.search(r"^(flags|Features)\s*:.*", described, re.MULTILINE):
            return features[0]
    return f"{platform.node()} {platform.processor()}"
