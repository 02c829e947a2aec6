"""Reverse mode for a function of few numbers, whose loops have no fixed length."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero


def by_forward_mode(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, with a Jacobian in only those leaves that are differentiated."""
    leaves, tree = jax.tree.flatten(args)

    def of_leaves(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    def with_tangent(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        def twice(*leaves: Any) -> tuple[Any, Any]:
            return (result := of_leaves(*leaves)), result

        def pushed(_: Any, columns: tuple) -> Any:
            return sum(
                jnp.tensordot(x, tangents[i], jnp.ndim(primals[i]))
                for x, i in zip(columns, moved, strict=True)
            )

        moved = tuple(i for i, x in enumerate(tangents) if not isinstance(x, SymbolicZero))
        jacobian, result = jax.jacfwd(twice, moved, has_aux=True)(*primals)
        return result, jax.tree.map(pushed, result, jacobian)

    wrapped = jax.custom_jvp(of_leaves)
    wrapped.defjvp(with_tangent, symbolic_zeros=True)
    return wrapped(*leaves)
