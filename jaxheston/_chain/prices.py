"""A chain's prices, and how JAX differentiates them.

Most gradients are in a few scalars. Their derivatives in forward mode, which JAX then transposes,
compile and run several times sooner than reverse mode through the march.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._chain import second_order
from jaxheston._chain.calls import ChainFunction
from jaxheston._chain.derivatives import by_autodiff, derivatives
from jaxheston._chain.engine import evaluate
from jaxheston._chain.jobs import Columns, Part, Point, Solver
from jaxheston._chain.pricers import Inputs, made_safe
from jaxheston._chain.second_order import COORDINATES, Slopes
from jaxheston._inputs import Dynamics, Market
from jaxheston._jax.devices import at_once
from jaxheston._jax.subsets import chosen, jvp_along
from jaxheston._jax.tracing import is_concrete


def on_one_grid(inputs: Inputs) -> Array:
    """For a method with no tolerance."""
    return alone(inputs) if is_concrete(inputs) else _differentiable(inputs)


def prices_in_part(inputs: Inputs, part: Part | None) -> Array:
    return evaluate(_measure, inputs, part)[..., 0]


def with_errors_in_part(inputs: Inputs, part: Part | None, wanted: Any = True) -> tuple[Array, ...]:
    """Unless `wanted`, errors are zero and cost nothing. So one program can serve a whole fit."""
    return jnp.unstack(evaluate(_measure, inputs, part, jnp.any(wanted)), axis=-1)


alone, with_errors = ChainFunction(prices_in_part), ChainFunction(with_errors_in_part)


def _measure(solver: Solver, model: Dynamics, market: Market) -> Callable[[Point], Columns]:
    read = solver(model, market)
    return lambda at: read(at)[..., None]


@jax.custom_jvp
def _differentiable(inputs: Inputs) -> Array:
    return alone.traced(inputs, None)


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _(primals: tuple[Inputs], tangents: tuple) -> tuple[Array, Array]:
    (inputs,), (moving, moves) = primals, second_order.movement(tangents)
    names, moves = chosen(second_order.scalar_names(inputs), moving), chosen(moves, moving)
    if None not in names:
        columns = at_once(_jacobian(tuple(names)), inputs)
        return columns["price"], _combined(columns, inputs, moves, tuple(names), tuple(moving))

    prices, change = jvp_along(lambda x: alone.traced(x, None), primals, moving, moves)
    marched = {x: move for x, move in zip(names, moves, strict=True) if x and x not in COORDINATES}
    if marched and inputs.option.exercise != "european" and not is_concrete(inputs):
        fields = dict.fromkeys(marched, ())
        slopes = functools.partial(by_autodiff, part=None, local=(), fields=fields)
        missed = second_order.missed_by_autodiff(slopes, tuple(marched), inputs)
        change += sum(missed[name] * move for name, move in marched.items())
    return prices, change


@functools.cache
def _jacobian(names: tuple[str, ...]) -> ChainFunction[dict[str, Array]]:
    local = tuple((name,) for name in names if name in COORDINATES)
    fields = {name: () for name in names if name not in COORDINATES}

    return ChainFunction(derivatives, local=local, fields=fields)


@functools.partial(jax.jit, static_argnames=("names", "moving"))
def _combined(columns: Slopes, inputs: Inputs, moves: list, names: tuple, moving: tuple) -> Array:
    """The change in the prices. A bad element spoils only the derivatives in what made it bad."""
    bad, change = jvp_along(lambda x: made_safe(x).poison, (inputs,), moving, moves)
    for name, move in zip(names, moves, strict=True):
        change += jnp.where(jnp.isnan(bad), 0, columns[name]) * move
    return change
