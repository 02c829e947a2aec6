"""Hints that make XLA emit good CPU code for a time step. They change no result."""

import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

P = ParamSpec("P")
T = TypeVar("T")
_HINT = {"xla_cpu_small_call": "true", "inlineable": "false"}
_BEARS_ANY_CALL = jax.__version_info__ >= (0, 12)


def one_kernel(function: Callable[P, T], **jit_options: Any) -> Callable[P, T]:
    """Asks XLA's CPU backend to emit `function` as a single piece of machine code.

    Otherwise each operation of each loop iteration is dispatched on its own, at times to
    another thread, which costs several times the arithmetic on meshes of our size. XLA puts
    the same attributes on the loops that it deems small.

    `function` must keep to elementwise arithmetic, slices and loops, and read all its inputs.
    The emitter behind the hint has no scatter, sort or library calls.
    """
    compiled = jax.jit(function, **jit_options)

    def hinted(*args: P.args, **kwargs: P.kwargs) -> T:
        return _hint(compiled(*args, **kwargs))

    return hinted


def stored_padded(x: jax.Array, widths: tuple[int, ...]) -> jax.Array:
    """`jnp.pad`, in a form that XLA stores. A true pad tests each index, and is far slower."""
    zeros = jnp.zeros(
        [size + 2 * width for size, width in zip(x.shape, widths, strict=True)], x.dtype
    )
    corner = lax.optimization_barrier(np.int32(0))
    return lax.dynamic_update_slice(
        zeros, x, [corner + w for w in widths], allow_negative_indices=False
    )


def _can_be_hinted(call: Any, symbols: Any) -> bool:
    """Before 0.12, jaxlib fails on two kinds of hinted call.

    It aborts the process on one that ignores an argument, as derivatives often do. And it emits
    invalid code for one whose only result comes from an operation large enough to be threaded.
    """
    *_, ending = _body(call, symbols).operations
    producer = getattr(ending.operands[0].owner, "operation", None)
    ends_in_loop = producer is not None and producer.name == "stablehlo.while"
    uses_all = len(_used_operands(call, symbols)) == len(call.operands)
    return uses_all and (len(call.results) > 1 or ends_in_loop)


def _body(call: Any, symbols: Any) -> Any:
    return symbols[call.attributes["callee"].value].regions[0].blocks[0]


def _used_operands(operation: Any, symbols: Any) -> list[Any]:
    """The operands that the results depend on, looking inside calls."""
    if operation.name != "func.call":
        return list(operation.operands)
    body = _body(operation, symbols)
    *statements, ending = (each.operation for each in body.operations)
    used = set(ending.operands)
    for statement in reversed(statements):
        if used.intersection(statement.results):
            used.update(_used_operands(statement, symbols))
    return [
        x for x, inside in zip(operation.operands, body.arguments, strict=True) if inside in used
    ]


def _make_hint() -> Callable[[Any], Any]:
    """An identity that marks the call behind it. Only lowering knows the platform and the call."""
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    def lower_for_cpu(context: Any, value: Any) -> list[Any]:
        try:
            call: Any = getattr(value.owner, "operation", None)
            module = context.module_context
            is_call = call is not None and call.name == "func.call" and len(module.platforms) == 1
            if is_call and (_BEARS_ANY_CALL or _can_be_hinted(call, module.symbol_table)):
                texts: Any = {name: mlir.ir.StringAttr.get(text) for name, text in _HINT.items()}
                call.attributes["mhlo.frontend_attributes"] = mlir.ir.DictAttr.get(texts)
        except Exception as error:
            _warn_of_no_hint(error)
        return [value]

    identity = Primitive("one_kernel")
    identity.def_impl(lambda x: x)
    identity.def_abstract_eval(lambda x: x)
    ad.deflinear2(identity, lambda cotangent, _: (cotangent,))
    batching.defvectorized(identity)
    mlir.register_lowering(identity, lambda _, value: [value], cacheable=False)
    mlir.register_lowering(identity, lower_for_cpu, platform="cpu", cacheable=False)
    return lambda result: jax.tree.map(identity.bind, result)


def _warn_of_no_hint(error: Exception) -> None:
    warnings.warn(
        f"jaxheston is several times slower on the CPU with JAX {jax.__version__}, which lacks "
        f"something that its compiler hint needs: {error}",
        stacklevel=1,
    )


try:
    _hint = _make_hint()
except Exception as error:  # The hint leans on internals, and prices do not depend on it.
    _warn_of_no_hint(error)
    _hint = lambda result: result  # noqa: E731
