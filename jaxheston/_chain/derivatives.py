"""Derivatives of a chain's prices, by forward-mode differentiation.

Spot, `v0` and time are coordinates of a solve, so their derivatives come from the interpolant,
almost for free. Each other input carries one tangent through the march.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._chain.engine import Columns, Part, Point, Reader, Solver, evaluate
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.fields import shifted
from jaxheston._inputs.methods import Method

# A derivative in the coordinates of a solve, as the fields of `Point` that it is taken in.
Coordinates = tuple[str, ...]


def derivatives(
    model: Dynamics,
    market: Market,
    option: Option,
    method: Method,
    part: Part | None,
    local: tuple[Coordinates, ...],
    fields: Mapping[str, tuple[int, ...]],
) -> dict[str, Array]:
    """The price, and its derivatives in the coordinates and in fields of the model or the market.

    Each field comes with a shape: `()` moves all its values at once, and their own shape moves each
    in turn, along a last axis of the result.
    """
    ends = list(itertools.accumulate(map(math.prod, fields.values()), initial=0))

    def by_field(x: Array) -> dict[str, Array]:
        return {
            name: x[..., start:stop].reshape((*x.shape[:-1], *shape))
            for (name, shape), start, stop in zip(fields.items(), ends, ends[1:], strict=False)
        }

    def measure(solver: Solver, model: Dynamics, market: Market) -> Callable[[Point], Columns]:
        def solve(shifts: Array) -> Reader:
            return solver(shifted(model, by_field(shifts)), shifted(market, by_field(shifts)))

        if not fields:
            read = solver(model, market)
        else:
            each = jnp.eye(ends[-1], dtype=model.v0.dtype)
            push = functools.partial(jax.jvp, solve, (jnp.zeros(ends[-1], each.dtype),))
            read, moves = jax.vmap(lambda shift: push((shift,)), out_axes=(None, 0))(each)

        def observe(at: Point) -> Columns:
            def along(move: Reader) -> Array:
                return jax.jvp(lambda read: read(at), (read,), (move,))[1]

            columns = [functools.reduce(_partial, x, read)(at) for x in ((), *local)]
            if fields:
                columns += list(jax.vmap(along, axis_size=ends[-1])(moves))
            return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)

        return observe

    columns = evaluate(measure, model, market, option, method, part)
    names = ["price", *map(" ".join, local)]
    return {name: columns[..., i] for i, name in enumerate(names)} | by_field(
        columns[..., len(names) :]
    )


def _partial(read: Reader, coordinate: str) -> Reader:
    """The derivative of each price in one of its coordinates."""

    def derivative(at: Point) -> Array:
        def along(x: Array) -> Array:
            return read(at._replace(**{coordinate: x}))  # type: ignore[arg-type]

        x = getattr(at, coordinate)
        return jax.jvp(along, (x,), (jnp.ones_like(x),))[1]

    return derivative
