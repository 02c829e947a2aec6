"""The operator during a block: the model's terms on its clock, and the drift on the calendar."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Dynamics
from jaxheston._inputs.dynamics import Diffusion, Steady
from jaxheston._pde.default import differences
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.jumps import jump_matrix
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.march import Meshes
from jaxheston._pde.operators import Dense, Operator, Weighted
from jaxheston._pde.schemes import Scheme
from jaxheston._pde.stencils import Stencil
from jaxheston._pde.timeline import Block, Pace, Timeline

_MOST_JUMPS = 0.5


class Equation(NamedTuple):
    """All that the operator depends on, but for the meshes and the block."""

    model: Dynamics
    steady: Steady
    scales: Scales
    frame: Frame
    timeline: Timeline
    pace: Pace
    scheme: Scheme
    separate_lines: bool


def during_blocks(equation: Equation, meshes: Meshes) -> Callable[[Block], Operator]:
    """Builds once all that does not change from block to block."""
    model, steady, scales, frame, timeline, pace, scheme, separate_lines = equation
    (s, v, _), typical = meshes, scales.volatility**2 / steady.speed

    def diffusion(model: Diffusion, step: Array) -> Operator:
        if separate_lines:
            return differences.black_scholes_operator(s, v)
        fourth_order = scheme.corrects_explicit_terms
        return differences.heston_operator(model, s, v, typical, step, fourth_order)

    s_ds, mean_step = differences.slope(s), steady.speed * frame.horizon / pace.steps
    if isinstance(model, Diffusion):
        plain = diffusion(model, mean_step)
        return lambda block: _with_drift(plain, s_ds, frame, block)

    constant = None if model.has_steps() else diffusion(model.at(frame.horizon), mean_step)
    correction = None
    if (kinds := model.jumps(0 * frame.horizon, frame.horizon)) is not None:
        increasing = jnp.where(frame.is_call, s[::-1], s)
        matrices = jax.vmap(jump_matrix, (0, None))(kinds, increasing)
        matrices = jnp.where(frame.is_call, matrices[:, ::-1, ::-1], matrices)
        s2_dss = differences.curvature(s)
        if scheme.corrects_explicit_terms:
            # The drift that makes up for frequent jumps can be many times any rate.
            correction = differences.drift_correction(s)

    def operator(block: Block) -> Operator:
        early, late = frame.horizon - block.end, frame.horizon - block.start
        # Blocks end wherever a parameter changes, but may span changes of speed.
        speed = model.mean_speed(early, late)
        step = speed * (block.end - block.start) / timeline.steps_per_block
        A = constant or diffusion(model.at((early + late) / 2), step)
        if (jumps := model.jumps(early, late)) is None:
            return _with_drift(A.times(speed), s_ds, frame, block)

        # Large jumps upwards weigh on a step by the growth that they bring, too.
        busy = lax.stop_gradient(jnp.sum(jumps.rate + 4 * jnp.maximum(jumps.drift, 0)))
        # More jumps in a step would be unstable. The rest become the diffusion that has their
        # variance, as far as the log spot's drift shows it.
        kept = _MOST_JUMPS / jnp.maximum(busy * step, _MOST_JUMPS)
        like_jumps = s2_dss * ((1 - kept) * jnp.sum(jumps.drift - jumps.rate * jumps.mean))
        (A1, *others), matrix = A.directions, jnp.sum(jumps.rate[:, None, None] * matrices, axis=0)
        A = Operator(A.explicit, (A1 + like_jumps, *others), Dense(matrix, kept)).times(speed)
        by_kind = -speed * kept * jumps.drift
        compensation = by_kind.sum()
        if correction is not None:
            # Never correct more drift than is left once the rates' is added.
            whole, drift = _drift(frame, block) + compensation, jnp.sum(by_kind * scales.frequent)
            drift = jnp.clip(drift, jnp.minimum(whole, 0), jnp.maximum(whole, 0))
            added = Weighted(correction(drift, late - early), jnp.ones_like(v)[None])
            A = A._replace(explicit=(*A.explicit, added))
        return _with_drift(A, s_ds, frame, block, compensation)

    return operator


def _with_drift(
    operator: Operator, s_ds: Stencil, frame: Frame, block: Block, extra: Array | float = 0.0
) -> Operator:
    A1, *others = operator.directions
    A1 += s_ds * (_drift(frame, block) + extra)
    if frame.drift is None:
        # With a cap, the first node holds a fixed amount of cash, which grows when undiscounted.
        on_cap = jnp.arange(s_ds.weights.shape[1])[:, None] == 0
        A1 = A1.growing(_mean_rate(frame.interest, block) * on_cap)
    return operator._replace(directions=(A1, *others))


def _drift(frame: Frame, block: Block) -> Array:
    return _mean_rate(frame.carry, block) if frame.drift is None else frame.drift


def _mean_rate(accrued: Callable[[Array], Array], block: Block) -> Array:
    return (accrued(block.end) - accrued(block.start)) / (block.end - block.start)
