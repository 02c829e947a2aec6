"""A chain's prices, and how JAX differentiates them.

Most gradients are in a few scalars. Their derivatives in forward mode, which JAX then transposes,
compile and run several times sooner than reverse mode through the march.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxheston._chain.calls import ChainFunction
from jaxheston._chain.derivatives import derivatives
from jaxheston._chain.engine import evaluate
from jaxheston._chain.jobs import Columns, Part, Point, Solver
from jaxheston._chain.limits import within_domain
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.methods import Method
from jaxheston._inputs.validation import sanitised
from jaxheston._jax.devices import at_once
from jaxheston._jax.subsets import jvp_along
from jaxheston._jax.tracing import is_concrete

_COORDINATES = "spot", "v0"
Inputs = tuple[Dynamics, Market, Option, Method]


def chain_prices(model: Dynamics, market: Market, option: Option, method: Method) -> Array:
    """For inputs as `prepare` returns them."""
    function = _prices if is_concrete(model, market, option) else _differentiable
    return function(model, market, option, method)


@ChainFunction
def _prices(
    model: Dynamics, market: Market, option: Option, method: Method, part: Part | None
) -> Array:
    return evaluate(_measure, model, market, option, method, part)[..., 0]


def _measure(solver: Solver, model: Dynamics, market: Market) -> Callable[[Point], Columns]:
    read = solver(model, market)
    return lambda at: read(at)[..., None]


@jax.custom_jvp
def _differentiable(model: Dynamics, market: Market, option: Option, method: Method) -> Array:
    return _prices.traced(model, market, option, method, None)


@functools.partial(_differentiable.defjvp, symbolic_zeros=True)
def _(inputs: Inputs, tangents: Inputs) -> tuple[Array, Array]:
    moving = [not isinstance(x, SymbolicZero) for x in jax.tree.leaves(tangents)]
    moves = [x for x in jax.tree.leaves(tangents) if not isinstance(x, SymbolicZero)]
    paths = [path for path, _ in jax.tree.leaves_with_path(tangents)]
    paths = [path for path, moves in zip(paths, moving, strict=True) if moves]
    # The fields of the model and the market themselves, as against those of a curve or an option.
    if not all(len(path) == 2 and path[0].idx < 2 for path in paths):
        return jvp_along(lambda *x: _prices.traced(*x, None), inputs, moving, moves)
    names = tuple(path[1].name for path in paths)
    columns = at_once(_jacobian(names), *inputs)
    return columns["price"], _combined(columns, inputs, moves, names, tuple(moving))


@functools.cache
def _jacobian(names: tuple[str, ...]) -> ChainFunction[dict[str, Array]]:
    local = tuple((name,) for name in names if name in _COORDINATES)
    fields = {name: () for name in names if name not in _COORDINATES}

    return ChainFunction(derivatives, local=local, fields=fields)


@functools.partial(jax.jit, static_argnames=("names", "moving"))
def _combined(
    columns: dict[str, Array],
    inputs: Inputs,
    moves: list[Array],
    names: tuple[str, ...],
    moving: list[bool],
) -> Array:
    """The change in the prices. A bad element spoils only the derivatives in what made it bad."""

    def poison(model: Dynamics, market: Market, option: Option, method: Method) -> Array:
        return sanitised(model, market, option, within_domain(model, market, option, method)).poison

    bad, change = jvp_along(poison, inputs, moving, moves)
    for name, move in zip(names, moves, strict=True):
        change += jnp.where(jnp.isnan(bad), 0, columns[name]) * move
    return change
