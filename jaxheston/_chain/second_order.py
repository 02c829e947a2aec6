"""Second derivatives in the scalars of a model and a market, for options with early exercise.

Autodiff holds still which nodes are exercised. That is exact for a first derivative, since the
boundary is optimal, but a second one would miss how the boundary moves. So where both are in inputs
of the march, the second is a central difference of the first.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import SequenceKey, keystr
from jaxtyping import Array

from jaxheston._chain.pricers import Inputs
from jaxheston._inputs.fields import flat, shifted, stem
from jaxheston._inputs.models import PARAMETERS
from jaxheston._inputs.rules import FINITE
from jaxheston._inputs.validation import chain_shape
from jaxheston._jax.subsets import chosen, jvp_along

# The price, and its derivatives by the name of the field.
Slopes = dict[str, Array]
Differentiator = Callable[[Inputs], Slopes]
COORDINATES = "spot", "v0"
# A bump must carry the boundary across many nodes. Near zero it is sized for this least value.
_BUMP, _LEAST = 0.08, 0.01


def scalar_names(inputs: Inputs) -> list[str | None]:
    """For each leaf, its name if it is itself a field of the model or the market."""
    paths: list[Any] = [path for path, _ in jax.tree.leaves_with_path(tuple(inputs))]

    def name_of(path: Any) -> str | None:
        is_field = path[0].idx < 2 and all(isinstance(key, SequenceKey) for key in path[2:])
        return keystr(path[1:]).lstrip(".") if is_field else None

    return list(map(name_of, paths))


def movement(tangents: tuple) -> tuple[list[bool], list[Array]]:
    """Which leaves have a tangent, and all the tangents."""
    moves = jax.tree.leaves(tangents)
    return [not isinstance(x, SymbolicZero) for x in moves], moves


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_moving_boundary(slopes: Differentiator, inputs: Inputs) -> Slopes:
    return slopes(inputs)


@functools.partial(with_moving_boundary.defjvp, symbolic_zeros=True)
def _(slopes: Differentiator, primals: tuple[Inputs], tangents: tuple) -> tuple[Slopes, Slopes]:
    (inputs,), (moving, moves) = primals, movement(tangents)
    marched = _marched(inputs, tangents)
    others = [x and name is None for x, name in zip(moving, marched, strict=True)]
    if any(others):
        found, change = jvp_along(slopes, primals, others, chosen(moves, others))
    else:
        found = slopes(inputs)
        change = jax.tree.map(jnp.zeros_like, found)
    bumped = {name: move for name, move in zip(marched, moves, strict=True) if name is not None}
    for name, bends in _differences(slopes, inputs, list(bumped)).items():
        bends["price"] = found.get(name, bends["price"])
        change = {key: change[key] + bends[key] * bumped[name] for key in change}
    return found, change


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def missed_by_autodiff(slopes: Differentiator, names: tuple[str, ...], inputs: Inputs) -> Slopes:
    """Zeros, which cost nothing until they are differentiated.

    They then give what the rule above adds to the derivatives of the named `slopes`.
    """
    return dict.fromkeys(names, jnp.zeros(chain_shape(*inputs[:3]), inputs.market.spot.dtype))


@functools.partial(missed_by_autodiff.defjvp, symbolic_zeros=True)
def _(
    slopes: Differentiator, names: tuple[str, ...], primals: tuple[Inputs], tangents: tuple
) -> tuple[Slopes, Slopes]:
    zeros = missed_by_autodiff(slopes, names, *primals)
    moving = [name is not None for name in _marched(*primals, tangents)]
    if not any(moving):
        return zeros, zeros
    moves = chosen(movement(tangents)[1], moving)
    sound, plain = (
        jvp_along(function, primals, moving, moves)[1]
        for function in (functools.partial(with_moving_boundary, slopes), slopes)
    )
    return zeros, {name: sound[name] - plain[name] for name in names}


def _marched(inputs: Inputs, tangents: tuple) -> list[str | None]:
    """For each leaf, its name if it is a scalar that enters the march, and is moving."""
    names = zip(scalar_names(inputs), movement(tangents)[0], strict=True)
    return [name if moving and name not in COORDINATES else None for name, moving in names]


def _differences(slopes: Differentiator, inputs: Inputs, names: list[str]) -> dict[str, Slopes]:
    """In each named field. At the end of a parameter's range they are one-sided."""
    if not names:
        return {}
    model, market, option, method = inputs
    values = flat(vars(model) | vars(market))
    bumps = jnp.stack([_bumps(stem(name), values[name]) for name in names], -1)

    def at(shifts: Array) -> Slopes:
        by_name = dict(zip(names, shifts, strict=True))
        return slopes(Inputs(shifted(model, by_name), shifted(market, by_name), option, method))

    found = lax.map(at, jnp.concatenate([jnp.diag(side) for side in bumps]))
    spans = bumps[1] - bumps[0]
    return {
        name: {key: (x[len(names) + i] - x[i]) / spans[i] for key, x in found.items()}
        for i, name in enumerate(names)
    }


def _bumps(name: str, value: Array) -> Array:
    """Down, and up."""
    parameter, value = PARAMETERS.get(name), lax.stop_gradient(value)
    least = (parameter and parameter.unit) or _LEAST
    bumps = _BUMP * jnp.maximum(abs(value), least) * jnp.array([-1, 1], value.dtype)
    return jnp.where((parameter.rule if parameter else FINITE).holds(value + bumps), bumps, 0)
