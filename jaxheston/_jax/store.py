"""A folder of compiled programs, which outlive the process."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np

from jaxheston._output import replacing

MOST_BYTES = 500_000_000
_CHECKSUM = hashlib.sha256().digest_size


class Store(NamedTuple):
    """Only the user may be able to write to the folder, since its files are run."""

    folder: Path
    warn: Callable[[str], None]

    def program(self, name: str, package: str, build: Callable[[], Any]) -> Any:
        """Kept for as long as the source of jaxheston and of `package` stays the same."""
        digest = hashlib.sha256(f"{name} {setting(package)}".encode()).hexdigest()
        path = self.folder / f"{digest}.program"
        if path.exists():
            try:
                return _read(path)
            except Exception as error:  # Any damage just means compiling again.
                self.warn(f"compiling afresh, because {path} cannot be loaded: {error}")
        program = build()
        try:
            _write(path, program)
            self._prune()
        except Exception as error:  # Nor may any failure to keep it stop the work.
            self.warn(f"a compiled program could not be kept: {error}")
        return program

    def _prune(self) -> None:
        """Removes the files that were used longest ago. Other processes may be doing the same."""
        files = []
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):
                if path.suffix in (".program", ".part") or path.name.endswith(("-cache", "-atime")):
                    files.append(((status := path.stat()).st_mtime, status.st_size, path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > MOST_BYTES:
                path.unlink(missing_ok=True)


def _write(path: Path, program: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    content = pickle.dumps(serialize(program))
    with replacing(path) as draft:
        draft.write_bytes(hashlib.sha256(content).digest() + content)


def _read(path: Path) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    whole = path.read_bytes()
    checksum, content = whole[:_CHECKSUM], whole[_CHECKSUM:]
    if hashlib.sha256(content).digest() != checksum:
        raise ValueError("its checksum is wrong")
    if b"lapack_" in content:
        # JAX finds LAPACK's routines only when it lowers a call to one. Without them, the program
        # would crash the process.
        jax.jit(jnp.linalg.eigh).lower(np.eye(2, dtype=np.float32))
    with contextlib.suppress(OSError):
        os.utime(path)
    program, arguments, results = pickle.loads(content)
    return deserialize_and_load(program, arguments, results, execution_devices=jax.devices()[:1])


@functools.cache
def setting(package: str) -> str:
    """All that a program depends on, besides its arguments: the source, JAX and the machine."""
    folders = {Path(x) for name in ("jaxheston", package) for x in sys.modules[name].__path__}
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    source = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    versions = jax.__version__, jaxlib.__version__
    machine = platform.machine(), _processor(), jax.devices()[0].device_kind
    flags = os.environ.get("XLA_FLAGS", "")
    with contextlib.suppress(OSError):  # The variable may name a file of flags.
        flags = Path(flags).read_text()
    return f"{source} {versions} {machine} {flags}"


def _processor() -> str:
    """Its features. Where they cannot be read, the host's name has to stand for them."""
    with contextlib.suppress(OSError):
        described = Path("/proc/cpuinfo").read_text()
        if features := re.search(r"^(flags|Features)\s*:.*", described, re.MULTILINE):
            return features[0]
    return f"{platform.node()} {platform.processor()}"
