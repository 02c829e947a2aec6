"""Levenberg-Marquardt in a box, as an optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from calibration._search.loss.newton import Matrix, step_in_box
from calibration._search.parameters.space import Vector

# A step that lowers the value by less than this is taken to be near a minimum.
_NEAR = 0.01
_LEAST_DAMPING = 1e-8


class _Point(NamedTuple):
    x: Vector
    value: Array
    gradient: Vector
    curvature: Matrix


class LevenbergMarquardtState(NamedTuple):
    """The best point so far, and the last step's length and the fall in value it promised."""

    best: _Point
    length: Array
    promised: Array


def levenberg_marquardt(longest_step: float = 1.5) -> optax.GradientTransformationExtraArgs:
    """Steps by `-(H + damping I)^-1 g`, with the least damping that stays in a trust region.

    The parameters are one vector. `update` takes the gradient `g` and, by keyword, the `value`,
    the Gauss-Newton `curvature` `H`, and the `upper` corner of a box that starts at zero. It
    judges its last step by that value, and steps from the best point so far, so each step costs
    one evaluation, good or bad.

    Args:
        longest_step: The largest radius of the trust region.
    """

    def init(params: Vector) -> LevenbergMarquardtState:
        one = jnp.ones((), params.dtype)
        nowhere = _Point(params, jnp.inf * one, 0 * params, jnp.outer(0 * params, params))
        return LevenbergMarquardtState(nowhere, longest_step / 9 * one, one)

    def update(
        updates: Vector,
        state: LevenbergMarquardtState,
        params: Vector,
        *,
        value: Array,
        curvature: Matrix,
        upper: Vector,
        **_: Any,
    ) -> tuple[Vector, LevenbergMarquardtState]:
        gain = (state.best.value - value) / state.promised
        growth = jnp.where(gain > 0.75, 3, jnp.where(gain > 0.25, 1, 1 / 3))
        radius = jnp.clip(growth * state.length, 1e-9, longest_step)
        here, better = _Point(params, value, updates, curvature), value < state.best.value
        near = state.best.value - value < _NEAR
        here = here._replace(curvature=jnp.where(near, _softened(here, state.best), curvature))
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), here, state.best)

        step = step_in_box(best.x, best.gradient, best.curvature, upper, _LEAST_DAMPING, radius)
        promised = abs(best.gradient @ step + step @ best.curvature @ step / 2)
        state = LevenbergMarquardtState(best, jnp.linalg.norm(step), promised)
        return best.x + step - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _softened(here: _Point, before: _Point) -> Matrix:
    """The curvature, lowered along the last step to what the gradients there showed.

    With large residuals Gauss-Newton overrates the curvature of a valley's floor, and crawls.
    """
    step = here.x - before.x
    push = here.curvature @ step
    assumed = step @ push + 1e-300
    seen = jnp.clip(step @ (here.gradient - before.gradient) / assumed, 0.15, 1)
    return here.curvature - (1 - seen) * jnp.outer(push, push) / assumed
