import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxheston._jax.settings import prefer_quick_compilation

jax.config.update("jax_enable_x64", True)
prefer_quick_compilation()  # The suite's time goes almost wholly to compiling.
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


@pytest.fixture(scope="session")
def chains():
    folder = Path(__file__).parents[2] / "shared" / "chains"
    if not folder.is_dir():
        pytest.skip("the real chains are not distributed with the project")
    return folder
