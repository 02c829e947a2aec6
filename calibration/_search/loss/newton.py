"""Newton steps in a box. They measure how far a minimum is, and lead to it."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Bool, Float

from calibration._search.parameters.space import Vector

Matrix = Float[Array, "parameters parameters"]
# The step so far, the coordinates that may still move, and whether the last move met a bound.
_Walk = tuple[Vector, Bool[Array, " parameters"], Array]
_MOST_DAMPING, _BISECTIONS = 1e12, 8


def step_in_box(
    x: Vector,
    gradient: Vector,
    curvature: Matrix,
    upper: Vector,
    damping: Array | float,
    radius: Array | None = None,
) -> Vector:
    """The damped Newton step, with more damping if it takes that to stay within a radius.

    A coordinate that meets a bound stays there, and the others aim anew. Clipping would not do:
    in a narrow valley each coordinate's move makes up for those of the rest.
    """

    def onwards(walk: _Walk) -> _Walk:
        step, moves, _ = walk
        held = jnp.where(moves, 0, step)
        slopes = jnp.where(moves, gradient + curvature @ held, 0)
        free_curvature = jnp.where(moves & moves[:, None], curvature, 0)

        # One `eigh` would serve every damping, but LAPACK's threads then fight those of XLA.
        def aimed(damping: Array | float) -> Vector:
            return held - cho_solve(cho_factor(free_curvature + damping * jnp.eye(len(x))), slopes)

        aim = aimed(damping if radius is None else _enough(aimed, damping, radius))
        allowed = jnp.clip(aim, -x, upper - x)
        blocked = moves & (abs(allowed - aim) > 0)
        shares = jnp.where(blocked, (allowed - step) / (aim - step), 1)
        first = blocked & (shares <= shares.min())
        return step + shares.min() * (aim - step), moves & ~first, first.any()

    pressed = ((x <= 1e-9) & (gradient > 0)) | ((x >= upper - 1e-9) & (gradient < 0))
    start = jnp.zeros_like(gradient), (upper > 0) & ~pressed, jnp.array(True)
    return lax.while_loop(lambda walk: walk[2], onwards, start)[0]


def _enough(aimed: Callable[[Array], Vector], least: Array | float, radius: Array) -> Array:
    """About the least damping whose step is within the radius."""

    def halve(_: int, ends: Array) -> Array:
        middle = jnp.sqrt(ends.prod())
        return ends.at[(jnp.linalg.norm(aimed(middle)) <= radius).astype(int)].set(middle)

    return lax.fori_loop(0, _BISECTIONS, halve, jnp.array([least, _MOST_DAMPING], radius.dtype))[1]
