"""Code that depends on what it is compiled for, which JAX does not tell a traced function.

`lax.platform_dependent` would trace every variant for every call, and could not see a `vmap`. So a
primitive holds the function until it is lowered, and each transformation wraps that function.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from jaxheston._jax import devices
from jaxheston._jax.loops import Loop, forward_loop, reversible_loop
from jaxheston._jax.moved import enable_x64
from jaxheston._jax.sharding import is_partitioned
from jaxheston._jax.subsets import chosen, jvp_along, merged

T = TypeVar("T")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Target:
    """What a function is being compiled for.

    Attributes:
        parallel: Whether it is an accelerator, which wants few operations on large arrays. A CPU
            wants the least arithmetic, on arrays that stay in its cache.
        differentiated: Whether derivatives are taken from outside, perhaps in reverse mode.
        copies: How many instances `vmap` runs side by side.
    """

    parallel: bool
    differentiated: bool = False
    copies: int = 1

    @property
    def loop(self) -> Loop:
        return reversible_loop if self.differentiated else forward_loop

    def if_needed(self, needed: Any, change: Callable[[T], T], x: T) -> T:
        """For a change that is harmless otherwise. A GPU would wait for the host to branch."""
        return change(x) if self.parallel else lax.cond(needed, change, lambda x: x, x)


# From a target and arrays to a list of arrays.
Flat = Callable[..., list[Any]]


def targeted(function: Callable[[Target, Any, Any], T], inputs: Any, probes: Any = None) -> T:
    """`function(target, inputs, probes)`, which may close over no traced value.

    On a CPU, `vmap` runs the members of a batch in turn. But if they differ only in `probes`, which
    the costly part of the function does not depend on, they share that part.
    """
    leaves, structure = jax.tree.flatten((inputs, probes))
    count = len(jax.tree.leaves(inputs))
    results = []

    def flat(target: Target, *leaves: Any) -> list[Any]:
        arrays, result = jax.tree.flatten(function(target, *jax.tree.unflatten(structure, leaves)))
        results.append(result)
        return arrays

    arrays = _bind(flat, leaves, [i < count for i in range(len(leaves))])
    return jax.tree.unflatten(results[0], arrays)


def _bind(function: Flat, args: Sequence[Any], costly: Iterable[bool]) -> list[Any]:
    """The variant for the default device is traced now. It gives the types of the results."""
    function, likeliest = jax.jit(function), Target(devices.is_accelerator())
    traced = jax.make_jaxpr(functools.partial(function, likeliest))(*args)
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    return _targeted.bind(
        *args, function=function, costly=tuple(costly), likeliest=likeliest, traced=traced, x64=x64
    )


def _run(
    target: Target, *args: Any, function: Flat, likeliest: Target, traced: Any, x64: bool, **_: Any
) -> list[Any]:
    if target == likeliest:
        return jaxpr_as_fun(traced)(*args)
    with enable_x64(x64):
        return function(target, *args)


def _lowering(parallel: bool) -> Any:
    return mlir.lower_fun(functools.partial(_run, Target(parallel)))


def _batch(
    args: Sequence[Any], axes: Sequence[int | None], *, function: Flat, costly: tuple, **_: Any
) -> tuple[list[Any], list[int]]:
    batched = [axis is not None for axis in axes]
    args = [x if i is None else jnp.moveaxis(x, i, 0) for x, i in zip(args, axes, strict=True)]
    size, shares = len(chosen(args, batched)[0]), not any(chosen(costly, batched))
    # A loop over a sharded axis would give every device all the work.
    may_loop = not shares and not is_partitioned(chosen(args, batched))

    def mapped(target: Target, *args: Any) -> list[Any]:
        def member(target: Target, own: list[Any]) -> list[Any]:
            return function(target, *merged(args, batched, own))

        if may_loop and not target.parallel:
            # Reverse mode then keeps the intermediate values of one member at a time.
            in_turn = jax.checkpoint(functools.partial(member, target), prevent_cse=False)
            return lax.map(in_turn, chosen(args, batched))
        target = dataclasses.replace(target, copies=target.copies * (1 if shares else size))
        return jax.vmap(member, (None, 0))(target, chosen(args, batched))

    results = _bind(mapped, args, costly)
    return results, [0] * len(results)


def _jvp(
    args: Sequence[Any], tangents: Sequence[Any], **params: Any
) -> tuple[list[Any], list[Any]]:
    """The tangents come from a call of their own, which is linear, and so can be transposed."""
    moving, count = [not isinstance(x, ad.Zero) for x in tangents], len(args)
    results = _targeted.bind(*args, **params)
    smooth = [jnp.issubdtype(x.dtype, jnp.inexact) for x in results]

    def linear(target: Target, *both: Any) -> list[Any]:
        target = dataclasses.replace(target, differentiated=True)

        def function(*args: Any) -> list[Any]:
            return chosen(params["function"](target, *args), smooth)

        return jvp_along(function, both[:count], moving, both[count:])[1]

    costly = [*params["costly"], *[False] * sum(moving)]
    changes = _bind(linear, [*args, *chosen(tangents, moving)], costly)
    still = [ad.Zero(jax.typeof(x).to_tangent_aval()) for x in results]
    return results, merged(still, smooth, changes)


def _transpose(
    cotangents: Sequence[Any], *args: Any, function: Flat, costly: tuple, **_: Any
) -> list[Any]:
    linear = [ad.is_undefined_primal(x) for x in args]
    known, types = [not x for x in linear], [x.aval for x in chosen(args, linear)]
    blanks = [None] * len(args)

    def transposed(target: Target, *both: Any) -> list[Any]:
        given = merged(blanks, known, both[: sum(known)])

        def of_linear(values: list[Any]) -> list[Any]:
            return function(target, *merged(given, linear, values))

        pull = jax.linear_transpose(of_linear, [ad.instantiate_zeros(ad.Zero(x)) for x in types])
        return pull(list(both[sum(known) :]))[0]

    both = [*chosen(args, known), *map(ad.instantiate_zeros, cotangents)]
    pulled = _bind(transposed, both, [*chosen(costly, known), *[False] * len(cotangents)])
    return merged(blanks, linear, pulled)


_targeted = Primitive("targeted")
_targeted.multiple_results = True
_targeted.def_impl(lambda *args, **params: _run(params["likeliest"], *args, **params))
_targeted.def_abstract_eval(lambda *_, traced, **__: traced.out_avals)
# Newer JAX would look for a rule to rewrite `traced` with, but lowering sees to that.
vars(_targeted)["is_high"] = lambda *_, **__: False
batching.primitive_batchers[_targeted] = _batch
ad.primitive_jvps[_targeted] = _jvp
ad.primitive_transposes[_targeted] = _transpose
mlir.register_lowering(_targeted, _lowering(parallel=True))
mlir.register_lowering(_targeted, _lowering(parallel=False), "cpu")
