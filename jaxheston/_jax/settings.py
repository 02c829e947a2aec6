"""Settings of XLA and of JAX's cache. They hold for the process, so only commands change them."""

import os
from pathlib import Path

import jax


def prefer_quick_compilation() -> None:
    """On JAX 0.10, picks the older code generator. It compiles twice as fast, to code as quick."""
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__[:2] == (0, 10) and "xla_cpu_use_fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()


def compilation_cache() -> str | None:
    """The folder of JAX's own cache, if it has one."""
    return jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]


def cache_compilations_in(folder: Path) -> None:
    """Turns JAX's own cache on, unless the user has already."""
    if compilation_cache() is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
