import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)
# The suite's time goes almost wholly to compiling, so it takes the quickest code generator.
_QUICK = "--xla_backend_optimization_level=1"
_QUICK += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", _QUICK)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the commands out of the user's own cache."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory):
    """Lets the processes of one run share what they compile."""
    if jax.config.jax_compilation_cache_dir is None and "PYTEST_XDIST_WORKER" in os.environ:
        folder = tmp_path_factory.getbasetemp().parent / "programs"
        jax.config.update("jax_compilation_cache_dir", str(folder))


@pytest.fixture(scope="session")
def chains():
    folder = Path(__file__).parents[2] / "shared" / "chains"
    if not folder.is_dir():
        pytest.skip("the real chains are not distributed with the project")
    return folder
