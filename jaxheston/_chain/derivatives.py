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

from jaxheston._chain.engine import evaluate
from jaxheston._chain.jobs import Columns, Part, Point, Reader, Solver
from jaxheston._chain.pricers import Inputs
from jaxheston._chain.second_order import Slopes, with_moving_boundary
from jaxheston._inputs import Dynamics, Market
from jaxheston._inputs.fields import shifted

# A derivative in the coordinates of a solve, as the fields of `Point` that it is taken in.
Coordinates = tuple[str, ...]
Shapes = Mapping[str, tuple[int, ...]]


def derivatives(
    inputs: Inputs, part: Part | None, local: tuple[Coordinates, ...], fields: Shapes
) -> Slopes:
    """The price, and its derivatives in the coordinates and in fields of the model or the market.

    Each field comes with a shape: `()` moves all its values at once, and their own shape moves each
    in turn, along a last axis of the result.
    """
    function = functools.partial(by_autodiff, part=part, local=local, fields=fields)
    if part is None and fields and inputs.option.exercise != "european":
        return with_moving_boundary(function, inputs)
    return function(inputs)


def by_autodiff(
    inputs: Inputs, part: Part | None, local: tuple[Coordinates, ...], fields: Shapes
) -> Slopes:
    """`derivatives`, whose own derivatives hold the exercise boundary still."""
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

            columns = _in_coordinates(read, at, local)
            if fields:
                columns += list(jax.vmap(along, axis_size=ends[-1])(moves))
            return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)

        return observe

    columns = evaluate(measure, inputs, part)
    names = ["price", *map(" ".join, local)]
    own = {name: columns[..., i] for i, name in enumerate(names)}
    return own | by_field(columns[..., len(names) :])


def _in_coordinates(read: Reader, at: Point, local: tuple[Coordinates, ...]) -> list[Array]:
    """The price, and each derivative. Taken as one batch, they compile far sooner."""
    if not local:
        return [read(at)]
    names = sorted(set(itertools.chain(*local)))
    start = [getattr(at, name) for name in names]

    def price(values: list[Array]) -> Array:
        return read(at._replace(**dict(zip(names, values, strict=True))))  # type: ignore[arg-type]

    def along(weights: Array) -> list[Array]:
        return [jnp.full_like(x, weight) for x, weight in zip(start, weights, strict=True)]

    def along_both(first: Array, last: Array) -> tuple[Array, tuple[Array, ...]]:
        def slope(values: list[Array]) -> tuple[Array, Array]:
            return jax.jvp(price, (values,), (along(first),))

        if max(map(len, local)) == 1:
            value, change = slope(start)
            return value, (change,)
        (value, change), (_, bend) = jax.jvp(slope, (start,), (along(last),))
        return value, (change, bend)

    # A first derivative comes free with any second one that starts the same way.
    pairs = [x for x in local if len(x) == 2 or not any(x == y[:1] != y for y in local)]
    ends = (
        jnp.array([[x[i] == name for name in names] for x in pairs], start[0].dtype)
        for i in (0, -1)
    )
    value, orders = jax.vmap(along_both, out_axes=(None, 0))(*ends)
    rows = ([pair[: len(x)] for pair in pairs].index(x) for x in local)
    return [value, *(orders[len(x) - 1][row] for x, row in zip(local, rows, strict=True))]
