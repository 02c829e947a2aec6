"""Newton steps in a box. They measure how far a minimum is, and lead to it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from calibration._search.parameters.space import Vector

Matrix = Float[Array, "parameters parameters"]


def damped_steps(
    x: Vector, gradient: Vector, curvature: Matrix, upper: Vector, dampings: Float[Array, " k"]
) -> Float[Array, "k parameters"]:
    """For each damping, the Newton step in the coordinates that are not pressed against the box."""
    moves = (upper > 0) & ~((x <= 1e-9) & (gradient > 0)) & ~((x >= upper - 1e-9) & (gradient < 0))
    bends, directions = jnp.linalg.eigh(jnp.where(moves & moves[:, None], curvature, 0))
    slopes = jnp.where(moves, gradient, 0) @ directions
    return jnp.where(moves, -(slopes / (abs(bends) + dampings[:, None])) @ directions.T, 0)
