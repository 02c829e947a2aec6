"""Names that JAX has moved since the oldest version that we support."""

import functools
import importlib
from typing import Any

from jax import lax


def _from_first(name: str, *modules: str) -> Any:
    owners = map(importlib.import_module, modules)
    return getattr(next(owner for owner in owners if hasattr(owner, name)), name)


enable_x64 = _from_first("enable_x64", "jax", "jax.experimental")
set_current_trace = _from_first("set_current_trace", "jax.extend.core", "jax.core")
take_current_trace = _from_first("take_current_trace", "jax.extend.core", "jax.core")
cast_to_varying: Any = (
    functools.partial(lax.pcast, to="varying")
    if hasattr(lax, "pcast")
    else _from_first("pvary", "jax.lax")
)
