"""Runs an optax optimiser on the objective, and decides whether it has converged."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from calibration._search.loss.objective import Evaluation, Objective, evaluated, loss
from calibration._search.optimisers.levenberg_marquardt import levenberg_marquardt
from jaxheston._internal import Stored, on_host

_DEFAULT = levenberg_marquardt()
# The meshes move with the parameters and are not differentiated, so very near the optimum the
# gradient no longer points downhill. After this many failures a looser test applies.
_PATIENCE = 3
# Takes the number of steps so far, and the best point.
Report = Callable[[int, Evaluation], None]


class Minimum(NamedTuple):
    best: Evaluation
    converged: bool
    steps: int


@dataclasses.dataclass
class Tally:
    """A `Report` for searches in turn, which counts on from the steps of the earlier ones."""

    report: Report
    steps: int = 0

    def __call__(self, steps: int, at: Evaluation) -> None:
        self.report(self.steps + steps, at)

    def add(self, minimum: Minimum) -> Minimum:
        self.steps += minimum.steps
        return minimum

    def best(self, found: list[Minimum]) -> Minimum:
        return min(found, key=lambda minimum: minimum.best.value)._replace(steps=self.steps)


def minimise(
    objective: Objective,
    start: np.ndarray,
    most_steps: int,
    *,
    optimizer: optax.GradientTransformation | None = None,
    report: Report | None = None,
    tolerance: float = 1e-5,
    near_enough: float = 0.0,
    at_start: Evaluation | None = None,
    patience: int = _PATIENCE,
) -> Minimum:
    """Steps until a Gauss-Newton step would gain next to nothing, whatever the optimiser.

    The default one is Levenberg-Marquardt. It stops short, unconverged, once the gain is below
    `near_enough`. `at_start` saves the first evaluation.
    """
    x: Any = start
    state, best, failures = None, None, 0
    spare = len(objective.pricer.widened(objective.space.like)[1].source) - len(start)
    for step in range(most_steps + 1):
        at = (step == 0 and at_start) or evaluated(x, objective)
        if best is None and not np.isfinite(at.value + at.gradient.sum()):
            raise ValueError("the quotes cannot be priced at the start; try another `initial`")
        failures = 0 if best is None or at.value < best.value - tolerance else failures + 1
        best = at if best is None or at.value < best.value else best
        if report is not None:
            report(step, best)
        slack = 100 if failures >= patience else 1
        if best.gain < slack * (tolerance + best.resolution / 20):
            return Minimum(best, True, step)
        if best.gain < near_enough:
            return Minimum(best, False, step)
        point = at.x, at.value, at.gradient, at.curvature, objective.space.extent
        if optimizer is None:
            wider = [_longer(each, spare) for each in point]
            with on_host():
                x, state = _default_step(state or _default_state(_longer(start, spare)), *wider)
            x = np.asarray(x)[: len(start)]
        else:
            state = optimizer.init(jnp.asarray(start)) if step == 0 else state
            x, state = _step_by(optimizer, objective, state, *point)
    assert best is not None
    return Minimum(best, False, most_steps)


def _longer(x: Any, spare: int) -> np.ndarray:
    """With spare parameters, all held at zero, so that fits of many sizes share one program."""
    return np.pad(x, (0, spare)) if spare and np.ndim(x) else x


def require_suitable(optimizer: optax.GradientTransformation) -> None:
    """Tries one step on a parabola whose minimum, like that of the loss, is below zero."""
    x = jnp.ones(1)

    def parabola(x: Array, curvature: Any = None, upper: Any = None) -> Array:
        return x @ x / 2 - 2

    try:
        update = optax.with_extra_args_support(optimizer).update
        extras = {"value": parabola(x), "grad": x, "curvature": jnp.eye(1), "upper": 2 * x}
        step, _ = update(x, optimizer.init(x), x, value_fn=parabola, **extras)
    except Exception as error:
        raise ValueError(
            "optimizer must step a plain array from its gradient and its loss, which "
            f"optax.lookahead, for one, does not: {error}"
        ) from error
    if step[0] > 0:
        raise ValueError(
            "optimizer must not assume that the loss is at least zero, as optax.polyak_sgd does: "
            "the loss is a logarithm"
        )


def _step(
    optimizer: optax.GradientTransformation,
    objective: Any,
    state: optax.OptState,
    x: Array,
    value: Array,
    gradient: Array,
    curvature: Array,
    upper: Array,
) -> tuple[Array, optax.OptState]:
    updates, state = optax.with_extra_args_support(optimizer).update(
        gradient,
        state,
        x,
        value=value,
        grad=gradient,
        # Line searches insist that `value_fn` takes every keyword that they do not know.
        value_fn=lambda x, curvature=None, upper=None: loss(x, objective),
        curvature=curvature,
        upper=upper,
    )
    return jnp.clip(x + updates, 0, upper), state


_step_by = jax.jit(_step, static_argnums=0)


@Stored
def _default_state(start: Array) -> optax.OptState:
    return _DEFAULT.init(start)


@Stored
def _default_step(state: optax.OptState, *point: Array) -> tuple[Array, optax.OptState]:
    """It makes no line search, so one program serves every objective."""
    return _step(_DEFAULT, None, state, *point)
