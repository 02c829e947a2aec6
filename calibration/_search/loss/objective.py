"""The loss, with its gradient and Gauss-Newton curvature from the autodiff Jacobian.

The loss is the negative log-likelihood per quote of the weighted errors, with their scale
profiled out. Normal errors give least squares. Student's t errors give the robust loss, which
needs no threshold: a quote counts for less the further it lies from the bulk.
"""

from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from calibration._search.loss.newton import Matrix, step_in_box
from calibration._search.parameters.space import Space, Unknowns, Vector
from calibration._search.parameters.widening import Widening
from jaxheston._internal import Stored, padded_length

PerQuote = Float[Array, " quotes"]
Jacobian = Float[Array, "quotes parameters"]
# The degrees of freedom. A trillion makes the t distribution normal to rounding error.
FREEDOM = {"robust": 4.0, "squared": 1e12}
# As a fraction of the spot, a change in prices too small to be worth another step.
RESOLUTION = 2e-6
_ROWS_STEP = 256


class Pricer(Protocol):
    """From the unknowns to prices, and their Jacobian. It is a pytree."""

    def __call__(self, unknowns: Unknowns, /) -> tuple[PerQuote, Jacobian]: ...

    def widened(self, like: Unknowns) -> tuple[Self, Widening]:
        """For unknowns with spare pieces, if they cost it little."""

    def on_its_device(self) -> AbstractContextManager:
        """Inside, programs run where it is quickest."""


class Penalty(NamedTuple):
    """Adds half of `|matrix @ y - target|^2` to the loss. `y` is the parameters, or their logs."""

    matrix: np.ndarray
    target: np.ndarray

    def stiffened(self, parameters: np.ndarray) -> "Penalty":
        """Makes the rows on differences among these parameters all but hold exactly."""
        among = self.matrix[:, parameters]
        scale = np.where((among > 0).any(axis=1) & (among < 0).any(axis=1), 100, 1)
        return Penalty(scale[:, None] * self.matrix, scale * self.target)

    def widened(self, wide: Widening) -> "Penalty":
        spare = 0, -len(self.target) % _ROWS_STEP
        return Penalty(
            np.pad(wide.columns(self.matrix), [spare, (0, 0)]), np.pad(self.target, spare)
        )

    def at(self, values: Any, geometric: np.ndarray, xp: ModuleType = jnp) -> tuple[Any, Any]:
        """The rows' values, and their derivatives in the parameters."""
        positive = xp.where(geometric & (values > 0), values, 1)
        rows = self.matrix @ xp.where(geometric, xp.log(positive), values) - self.target
        return rows, self.matrix / positive


P = TypeVar("P", bound=Pricer)


class Objective(NamedTuple, Generic[P]):
    """All that the loss depends on. Padding has a weight of zero.

    Attributes:
        gauge: A pytree that, when called, turns prices into errors in place of the weights.
    """

    space: Space
    pricer: P
    spot: float
    quotes: np.ndarray
    weights: np.ndarray
    freedom: float
    gauge: Any = None
    penalty: Penalty | None = None


def held_near(objective: Objective, values: np.ndarray, std: np.ndarray) -> Objective:
    """With a normal prior about these values. `std` is relative for the geometric parameters."""
    space = objective.space
    held = space.free & np.isfinite(std)
    centres = np.where(space.geometric, np.log(np.where(values > 0, values, 1)), values)
    rows = Penalty(np.eye(len(std))[held] / std[held, None], centres[held] / std[held])
    if objective.penalty is not None:
        rows = Penalty(*map(np.concatenate, zip(objective.penalty, rows, strict=True)))
    return objective._replace(penalty=rows)


def padded(values: np.ndarray, mode: Any = "constant") -> np.ndarray:
    """One value for each quote, at one of a few lengths, which share compiled code."""
    return np.pad(values, (0, padded_length(len(values)) - len(values)), mode)


class Evaluation(NamedTuple):
    """The loss at the point `x`, and what led to it. Outside `evaluate`, its arrays are NumPy's.

    Attributes:
        gain: The relative fall in the error that a Gauss-Newton step promises.
        scale: The typical size of a weighted error.
        resolution: The share of `scale^2` that is just the resolution of the prices.
        jacobian: The derivatives of the prices in the parameters, not in the coordinates.
        weights: The derivative of each error in its price.
    """

    x: Any
    value: Array
    gradient: Vector
    curvature: Matrix
    gain: Array
    scale: Array
    resolution: Array
    parameters: Any
    prices: Any
    jacobian: Jacobian
    errors: PerQuote
    weights: PerQuote


@jax.jit
def evaluate(x: Vector, objective: Objective) -> Evaluation:
    space, used, nu = objective.space, objective.weights > 0, objective.freedom
    parameters = space.values(x)
    prices, jacobian = objective.pricer(space.unknowns(parameters))
    errors, weights = (
        objective.weights * (prices - objective.quotes),
        jnp.asarray(objective.weights),
    )
    if objective.gauge is not None:
        gauged = jax.jvp(objective.gauge, (prices,), (jnp.ones_like(prices),))
        errors, weights = (jnp.where(used, values, 0) for values in gauged)
    by_coordinate = jax.jacfwd(space.values)(x)
    slopes = (weights[:, None] * jacobian) @ by_coordinate

    def mean(values: Array) -> Array:
        return jnp.sum(values, axis=0) / jnp.sum(used)

    # The floor keeps the scale from collapsing on quotes that the model fits exactly.
    floor = (objective.weights * RESOLUTION * objective.spot) ** 2
    squares = errors**2 + floor
    variance, _ = lax.while_loop(
        lambda pair: abs(pair[0] - pair[1]) > 1e-7 * pair[0],
        lambda pair: (mean(squares * (nu + 1) / (nu + squares / pair[0])), pair[0]),
        (mean(squares), jnp.zeros(())),
    )
    first, second = influence(squares / variance, nu)
    total = variance * jnp.sum(used)
    gradient = (first * errors) @ slopes / total
    curvature = slopes.T * jnp.maximum(second, 0) @ slopes / total
    value = (jnp.log(variance) + (nu + 1) * mean(jnp.log1p(squares / (nu * variance)))) / 2
    if objective.penalty is not None:
        rows, row_slopes = objective.penalty.at(parameters, space.geometric)
        row_slopes @= by_coordinate
        value, gradient, curvature = (
            value + rows @ rows / 2,
            gradient + rows @ row_slopes,
            curvature + row_slopes.T @ row_slopes,
        )
    # This ridge is a prior of one unit, which discounts directions that the quotes leave open.
    ridge = 1 / used.sum()
    step = step_in_box(x, gradient, curvature, jnp.asarray(space.extent), ridge)
    return Evaluation(
        x=x,
        value=value,
        gradient=gradient,
        curvature=curvature,
        gain=-step @ (gradient + (curvature @ step + ridge * step) / 2),
        scale=jnp.sqrt(variance),
        resolution=mean(first * floor) / variance,
        parameters=parameters,
        prices=prices,
        jacobian=jacobian,
        errors=errors,
        weights=weights,
    )


_stored_evaluate = Stored(evaluate)


def evaluated(x: np.ndarray, objective: Objective) -> Evaluation:
    """`evaluate`, by a kept program, in NumPy's arrays."""
    pricer, wide = objective.pricer.widened(objective.space.like)
    penalty, own = objective.penalty and objective.penalty.widened(wide), wide.own
    wider = objective._replace(space=wide.space(objective.space), pricer=pricer, penalty=penalty)
    with pricer.on_its_device():
        at = jax.device_get(_stored_evaluate(np.asarray(x)[wide.source], wider))
    return at._replace(
        x=at.x[own],
        gradient=at.gradient[own],
        curvature=at.curvature[np.ix_(own, own)],
        parameters=at.parameters[own],
        jacobian=at.jacobian[:, own],
    )


def influence(squared: Any, nu: float) -> tuple[Any, Any]:
    """For squared errors over the scale: the loss's slope over the error, and its curvature."""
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
