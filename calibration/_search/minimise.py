"""Runs any optax optimiser on the objective, and decides whether it has converged."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from calibration._search.levenberg_marquardt import damped_steps, levenberg_marquardt
from calibration._search.objective import Evaluation, Objective, loss, stored_evaluate

DEFAULT_OPTIMIZER = levenberg_marquardt()
# The meshes move with the parameters and are not differentiated, so very near the optimum the
# gradient no longer points downhill. After this many failures a looser test applies.
_PATIENCE = 3


class Minimum(NamedTuple):
    best: Evaluation
    converged: bool
    steps: int


def minimise(
    objective: Objective,
    start: np.ndarray,
    optimizer: optax.GradientTransformation,
    most_steps: int,
    report: Callable[[Evaluation], None],
) -> Minimum:
    """Steps until a Gauss-Newton step would gain next to nothing, whatever the optimiser."""
    x, state = start, _init(optimizer, start)
    best, failures, gain = None, 0, np.inf
    for step in range(most_steps + 1):
        at = jax.device_get(stored_evaluate(x, objective))
        if best is None and not np.isfinite(at.value + at.gradient.sum()):
            raise ValueError("the quotes cannot be priced at the start; try another `initial`")
        if best is None or at.value < best.value:
            failures = 0 if best is None or at.value < best.value - 1e-5 else failures + 1
            best, gain = at, float(_attainable_gain(at, objective))
        else:
            failures += 1
        report(best)
        slack = 100 if failures >= _PATIENCE else 1
        if gain < slack * (1e-5 + best.noise / 20):
            return Minimum(best, True, step)
        x, state = _step(optimizer, state, at, objective)
    assert best is not None
    return Minimum(best, False, most_steps)


@functools.partial(jax.jit, static_argnums=0)
def _init(optimizer: optax.GradientTransformation, x: Array) -> optax.OptState:
    return optimizer.init(x)


@functools.partial(jax.jit, static_argnums=0)
def _step(
    optimizer: optax.GradientTransformation,
    state: optax.OptState,
    at: Evaluation,
    objective: Objective,
) -> tuple[Array, optax.OptState]:
    upper = objective.space.extent
    updates, state = optax.with_extra_args_support(optimizer).update(
        at.gradient,
        state,
        at.x,
        value=at.value,
        grad=at.gradient,
        # Line searches insist that `value_fn` takes every keyword that they do not know.
        value_fn=lambda x, curvature=None, upper=None: loss(x, objective),
        curvature=at.curvature,
        upper=upper,
    )
    return jnp.clip(at.x + updates, 0, upper), state


@jax.jit
def _attainable_gain(at: Evaluation, objective: Objective) -> Array:
    """The relative fall in the error that a Gauss-Newton step promises.

    The ridge is a prior of one unit, which discounts directions that the quotes leave open.
    """
    ridge = 1 / jnp.sum(objective.weights > 0)
    (step,) = damped_steps(
        at.x, at.gradient, at.curvature, jnp.asarray(objective.space.extent), ridge[None]
    )
    return -at.gradient @ step / 2
