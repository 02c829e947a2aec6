"""Lets `jax.export` serialise functions whose arguments or results are our classes."""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from jax import export

T = TypeVar("T", bound=type)


def exportable(
    cls: T,
    to_json: Callable[[Any], Any] = lambda x: x,
    from_json: Callable[[Any], Any] = lambda x: x,
    name: str = "",
) -> T:
    """Registers a pytree under its name. Its static part is kept as JSON, with tuples for lists."""
    export.register_pytree_node_serialization(
        cls,
        serialized_name=f"jaxheston.{name or cls.__name__}",
        serialize_auxdata=lambda static: json.dumps(to_json(static), default=_number).encode(),
        deserialize_auxdata=lambda text: from_json(_with_tuples(json.loads(text))),
    )
    return cls


def _number(numpy_scalar: Any) -> Any:
    return numpy_scalar.item()


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
