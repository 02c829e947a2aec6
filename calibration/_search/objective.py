"""The loss, with its gradient and Gauss-Newton curvature from the autodiff Jacobian.

The loss is the negative log-likelihood per quote of the weighted errors, with their scale
profiled out. Normal errors give least squares. Student's t errors give the robust loss, which
needs no threshold: a quote counts for less the further it lies from the bulk.
"""

from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from calibration._search.space import Space, Vector
from jaxheston._door import Stored

Column = Float[Array, " quotes"]
Matrix = Float[Array, "parameters parameters"]
# The degrees of freedom. A trillion makes the t distribution normal to rounding error.
FREEDOM = {"robust": 4.0, "squared": 1e12}
# As a fraction of the spot, a change in prices too small to be worth another step.
RESOLUTION = 2e-6


class Pricer(Protocol):
    """From a pytree of parameters to prices, and their derivatives by name. A pytree itself."""

    def __call__(self, parameters: Any, /) -> tuple[Column, Mapping[str, Column]]: ...


P = TypeVar("P", bound=Pricer)


class Objective(NamedTuple, Generic[P]):
    """All that the loss depends on. Padding has a weight of zero."""

    space: Space
    pricer: P
    spot: float
    quotes: np.ndarray
    weights: np.ndarray
    freedom: float


class Evaluation(NamedTuple):
    """The loss at the point `x`, and what led to it.

    Attributes:
        scale: The typical size of a weighted error.
        noise: The share of `scale^2` that is just the resolution of the prices.
        jacobian: The derivatives of the prices in the parameters, not in the coordinates.
    """

    x: Vector
    value: Array
    gradient: Vector
    curvature: Matrix
    scale: Array
    noise: Array
    parameters: Vector
    prices: Column
    jacobian: Float[Array, "quotes parameters"]


@jax.jit
def evaluate(x: Vector, objective: Objective) -> Evaluation:
    space, weights, nu = objective.space, objective.weights, objective.freedom
    parameters = space.values(x)
    prices, columns = objective.pricer(space.tree(parameters))
    jacobian = jnp.stack([columns[name] for name in space.names], axis=1)
    errors = weights * (prices - objective.quotes)
    slopes = (weights[:, None] * jacobian) @ jax.jacfwd(space.values)(x)

    def mean(values: Array) -> Array:
        return jnp.sum(values, axis=0) / jnp.sum(weights > 0)

    # The floor keeps the scale from collapsing on quotes that the model fits exactly.
    floor = (weights * RESOLUTION * objective.spot) ** 2
    squares = errors**2 + floor
    variance = lax.fori_loop(
        0, 100, lambda _, s2: mean(squares * (nu + 1) / (nu + squares / s2)), mean(squares)
    )
    first, second = influence(squares / variance, nu)
    total = variance * jnp.sum(weights > 0)
    return Evaluation(
        x=x,
        value=(jnp.log(variance) + (nu + 1) * mean(jnp.log1p(squares / (nu * variance)))) / 2,
        gradient=(first * errors) @ slopes / total,
        curvature=slopes.T * jnp.maximum(second, 0) @ slopes / total,
        scale=jnp.sqrt(variance),
        noise=mean(first * floor) / variance,
        parameters=parameters,
        prices=prices,
        jacobian=jacobian,
    )


stored_evaluate = Stored(evaluate)


def influence(squared: Array, nu: float) -> tuple[Array, Array]:
    """For squared errors in units of the scale: the loss's slope over the error, and its bend."""
    first = (nu + 1) / (nu + squared)
    return first, first * (nu - squared) / (nu + squared)


@jax.custom_jvp
def loss(x: Vector, objective: Objective) -> Array:
    """The value alone, for line searches, which may stray outside the box."""
    return evaluate(jnp.clip(x, 0, objective.space.extent), objective).value


@loss.defjvp
def _(primals: tuple[Vector, Objective], tangents: tuple) -> tuple[Array, Array]:
    x, objective = primals
    inside = jnp.clip(x, 0, objective.space.extent)
    at = evaluate(inside, objective)
    return at.value, jnp.where(x == inside, at.gradient, 0) @ tangents[0]
