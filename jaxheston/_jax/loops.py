"""Loops whose length is traced, and work that may be skipped."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array

from jaxheston._jax.sharding import varying_like

T = TypeVar("T")
Count = Array | int


class Loop(Protocol):
    def __call__(self, body: Callable[[Array, T], T], initial: T, count: Count, most: int) -> T:
        """`fori_loop(0, count, body, initial)`, for a `count` of at most `most`.

        Under `vmap`, every member of the batch runs the largest count, so iterations beyond a
        member's own must do no harm.
        """


def forward_loop(body: Callable[[Array, T], T], initial: T, count: Count, most: int) -> T:
    """The `Loop` that is quickest to compile and to run. Reverse mode cannot pass through it."""
    if most == 1:
        return body(jnp.zeros((), int), initial)
    if not isinstance(count, int):
        count = largest_in_batch(count.astype(int))
    return lax.fori_loop(0, count, body, initial)


def reversible_loop(body: Callable[[Array, T], T], initial: T, count: Count, most: int) -> T:
    """The `Loop` that both modes can differentiate. Reverse mode runs each iteration again."""
    if most == 1:
        return body(jnp.zeros((), int), initial)
    count = largest_in_batch(jnp.asarray(count))

    def loop(step: Callable[[Array, T], T], carry: T, indices: Array) -> T:
        @jax.checkpoint
        def maybe(carry: T, index: Array) -> tuple[T, None]:
            return lax.cond(index < count, step, lambda _, carry: carry, index, carry), None

        return lax.scan(maybe, carry, indices)[0]

    if most <= 32:
        return loop(body, initial, jnp.arange(most))
    # Two levels skip the unused iterations in bulk.
    stride = math.isqrt(most)
    return loop(
        lambda start, carry: loop(body, carry, start + jnp.arange(stride)),
        initial,
        jnp.arange(0, most, stride),
    )


def zeros_unless(wanted: Array, function: Callable[[], T]) -> T:
    """The function's result if it is wanted. It is traced only once."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    def result() -> T:
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(traced)())

    blank = varying_like(jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes), traced.consts)
    return lax.cond(wanted, result, lambda: blank)


@jax.custom_batching.custom_vmap
def largest_in_batch(count: Array) -> Array:
    """Keeps the count out of `vmap`, under which `cond` would run every iteration."""
    return count


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], count: Array) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(count, axis=0)), False
