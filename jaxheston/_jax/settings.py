"""Settings of XLA and of JAX's cache. Only commands change those that hold for the process."""

import os
from pathlib import Path
from typing import Any

import jax

# JAX 0.10 still has it, and it is twice as quick.
_OLDER_GENERATOR = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__[:2] == (0, 10) else {}
)


def quick_compilation() -> dict[str, Any]:
    """Options for one program, with which it compiles sooner and runs as fast."""
    return _OLDER_GENERATOR | {"xla_backend_optimization_level": 1}


def prefer_quick_compilation() -> None:
    """Picks the code generator for every program of the process, unless the user has."""
    for name, value in _OLDER_GENERATOR.items():
        if name not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} --{name}={str(value).lower()}".strip()


def compilation_cache() -> str | None:
    """The folder of JAX's own cache, if it has one."""
    return jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]


def cache_compilations_in(folder: Path) -> None:
    """Turns JAX's own cache on, unless the user has already."""
    if compilation_cache() is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
