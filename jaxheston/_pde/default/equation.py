"""The operator during a block: the model's terms on its clock, and the drift on the calendar."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxheston._inputs import Dynamics
from jaxheston._inputs.dynamics import Diffusion, Effective
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.default import differences
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.jumps import jump_matrix
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.default.variance import Variance
from jaxheston._pde.operators import Dense, Split
from jaxheston._pde.schemes import Scheme
from jaxheston._pde.time_grid import Block, Grading, TimeGrid

_MOST_JUMPS = 0.5


class Dirichlet(NamedTuple):
    """A continuous barrier, on and beyond which the values are given.

    Attributes:
        nodes: The indices of the two that lie on it, or off the mesh for none.
        hit: The rows from those outwards.
        holds_cash: Whether they hold a fixed amount, which grows when undiscounted.
        below: What a jump to below the mesh brings, as a share of the value at its end.
        above: Likewise, or `None` if the values go on in a line.
    """

    nodes: Array
    hit: Bool[Array, "spot 1"]
    holds_cash: bool = False
    below: Array | float = 1.0
    above: Array | None = None


class Equation(NamedTuple):
    """All that the operator depends on, but for the meshes and the block."""

    model: Dynamics
    effective: Effective
    scales: Scales
    frame: Frame
    time_grid: TimeGrid
    grading: Grading
    scheme: Scheme
    variance: Variance
    dirichlet: Dirichlet | None = None


def during_blocks(equation: Equation, meshes: Meshes) -> Callable[[Block], Split]:
    """Builds once all that does not change from block to block."""
    model, effective, scales, frame, time_grid, grading, scheme, variance, dirichlet = equation
    (s, v, _), typical = meshes, scales.volatility**2 / effective.speed
    nodes = differences.Nodes(
        s, v, dirichlet and dirichlet.nodes, typical, scheme.corrects_explicit_terms
    )
    diffusion, with_drift = (
        functools.partial(variance.operator, on=nodes),
        _drifting(equation, meshes),
    )
    mean_step = effective.speed * frame.horizon / grading.steps
    if isinstance(model, Diffusion):
        plain = diffusion(model, mean_step)
        return lambda block: with_drift(plain, block, None)

    constant = None if model.is_piecewise() else diffusion(model.at(frame.horizon), mean_step)
    if (kinds := model.jumps(0 * frame.horizon, frame.horizon)) is not None:
        increasing = jnp.where(frame.is_call, s[::-1], s)
        beyond = (dirichlet.below, dirichlet.above) if dirichlet else ()
        matrices = jax.vmap(lambda kind: jump_matrix(kind, increasing, *beyond))(kinds)
        matrices = jnp.where(frame.is_call, matrices[:, ::-1, ::-1], matrices).mT

    def operator(block: Block) -> Split:
        early, late = frame.horizon - block.end, frame.horizon - block.start
        # Blocks end wherever a parameter changes, but may span changes of speed.
        speed = model.mean_speed(early, late)
        step = speed * (block.end - block.start) / time_grid.steps_per_block
        A = constant or diffusion(model.at((early + late) / 2), step)
        if (jumps := model.jumps(early, late)) is None:
            return with_drift(A.times(speed), block, None)

        # Large jumps upwards weigh on a step by the growth that they bring, too.
        busy = lax.stop_gradient(jnp.sum(jumps.rate + 4 * jnp.maximum(jumps.drift, 0)))
        # More jumps in a step would be unstable. The rest become the diffusion that has their
        # variance, as far as the log spot's drift shows it.
        kept = _MOST_JUMPS / jnp.maximum(busy * step, _MOST_JUMPS)
        A = A.with_more_variance((1 - kept) * jnp.sum(jumps.drift - jumps.rate * jumps.mean))
        mixture = functools.reduce(jnp.add, map(jnp.multiply, jumps.rate, matrices))
        A = A._replace(jumps=Dense(mixture, kept)).times(speed)
        return with_drift(A, block, -speed * kept * jumps.drift)

    return operator


def _drifting(equation: Equation, meshes: Meshes) -> Callable[[Split, Block, Array | None], Split]:
    """Adds a block's drift, with what makes up for each kind of jump, and Dirichlet nodes."""
    frame, dirichlet, s = equation.frame, equation.dirichlet, meshes.s
    stands_still, s_ds, correction = frame.drift is None, differences.slope(s), None
    if stands_still:
        s_ds += differences.slope_at_the_ends(s)
    # The drift that makes up for frequent jumps can be many times any rate.
    if equation.scheme.corrects_explicit_terms and (stands_still or equation.model.has_jumps()):
        correction = differences.drift_correction(s, dirichlet and dirichlet.nodes)

    def with_drift(A: Split, block: Block, by_kind: Array | None) -> Split:
        whole = _mean_rate(frame.carry, block) if frame.drift is None else frame.drift
        drift = whole = whole if by_kind is None else whole + by_kind.sum()
        if by_kind is not None and not stands_still:
            # Never correct more drift than is left once the rates' is added.
            drift = jnp.sum(by_kind * equation.scales.frequent)
            drift = jnp.clip(drift, jnp.minimum(whole, 0), jnp.maximum(whole, 0))
        if correction is not None:
            A = A._replace(A0=A.A0.with_drift(correction(drift, block.end - block.start)))
        A = A._replace(A1=A.A1.with_drift(s_ds * whole))
        if dirichlet is None:
            return A
        hit = dirichlet.hit[:, 0]
        A = differences.upwind_beside(dirichlet.nodes, s, A).only_at((~hit).astype(s.dtype))
        if not dirichlet.holds_cash:
            return A
        interest = (s_ds * 0).growing(_mean_rate(frame.interest, block) * hit)
        return A._replace(A1=A.A1.with_drift(interest))

    return with_drift


def _mean_rate(accrued: Callable[[Array], Array], block: Block) -> Array:
    return (accrued(block.end) - accrued(block.start)) / (block.end - block.start)
