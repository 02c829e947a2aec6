import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from tests.compiling import compile_quickly

jax.config.update("jax_enable_x64", True)
compile_quickly()
os.environ["JAXHESTON_CACHE"] = "off"  # Until the first test, since collecting may price too.
gc.set_threshold(100_000, 20, 100)  # Tracing makes millions of objects, which JAX's caches keep.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory):
    """The processes of one run share what they compile, and never touch the user's folder."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
        if jax.config.jax_compilation_cache_dir is None:
            jax.config.update("jax_compilation_cache_dir", str(folder / "jitted"))
    os.environ["JAXHESTON_CACHE"] = str(folder / "programs")


@pytest.fixture(scope="session")
def chains():
    folder = Path(__file__).parents[2] / "shared" / "chains"
    if not folder.is_dir():
        pytest.skip("the real chains are not distributed with the project")
    return folder


@pytest.fixture(scope="session")
def real_days(chains):
    if not (files := sorted(chains.parent.glob("days/*.csv"))):
        pytest.skip("the real days are not distributed with the project")
    return files
