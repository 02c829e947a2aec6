"""Reads prices off the values of the default discretisation."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._jax.exporting import exportable
from jaxheston._jax.tracing import clipped
from jaxheston._pde import interpolate
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.imminent import Imminent
from jaxheston._pde.interpolate import Mesh, blend

VARIANCE_WINDOW = 6


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the solver's values lie, and how to read prices off them.

    Attributes:
        s: The mesh in the frame's spot coordinate, from deep in the money outwards.
        v: The mesh in the variance.
        frame: The change of variables.
        paid: The forward value of all the cash dividends.
        binds: One if American exercise can be worthwhile, else zero. `None` for other styles.
        dirichlet: The indices of the two nodes on continuous barriers, or off the mesh for none.
        levels: The barriers that are watched today.
        imminent: What a monitoring date that is moments away adds, if there are dates.
    """

    s: Mesh
    v: Mesh
    frame: Frame
    paid: Array
    binds: Array | None
    dirichlet: Array | None = None
    levels: Array | None = None
    imminent: Imminent | None = None

    def spots(self, s: Array, tau: Array) -> Array:
        return s / self.frame.stretch(tau)

    def without_dirichlet(self) -> "Layout":
        return dataclasses.replace(self, dirichlet=None)

    def increasing(self, x: Array) -> Array:
        """Puts the rows of `x` in the order of increasing spot."""
        return jnp.where(self.frame.is_call, x[::-1], x)

    def prices(self, values: Array, spot: Array, tau: Array) -> Array:
        frame = self.frame
        return (values + frame.subtracted(spot, tau, self.paid)) * jnp.exp(-frame.interest(tau))

    def around(self, s: Array) -> interpolate.Window:
        """The nodes and weights that interpolate in the spot coordinate."""
        sign = -self.frame.sign
        return interpolate.cubic_within(sign * self.s, sign * s, self.dirichlet)

    def read(
        self, times: Mesh, values: Float[Array, "times s v"], spot: Array, v0: Array, tau: Array
    ) -> Array:
        """Interpolates the price, locally in all three coordinates."""
        frame = self.frame
        s = spot * frame.stretch(tau)
        at_s, by_s = self.around(s)
        at_v, by_v = interpolate.lagrange(self.v, v0, VARIANCE_WINDOW)
        # Prices near the money are almost linear in the square root of time.
        at_t, by_t = interpolate.lagrange(interpolate.root(times), jnp.sqrt(tau), 4)
        near = blend(interpolate.boxes(values, at_t, at_s, at_v), by_v[..., None, None, :])
        on_nodes = blend(near.mT, by_t[..., None, :])
        # Beyond the mesh, a line through a ripple below zero would climb without end.
        is_beyond = s > jnp.maximum(self.s[0], self.s[-1])
        on_nodes = jnp.where(is_beyond[..., None] & (on_nodes < 0), 0, on_nodes)
        if self.binds is None:
            value = blend(on_nodes, by_s)
        else:
            nodes = self.s[at_s]
            # Interpolating only the excess over exercise keeps the exercise region exact.
            level, slope = (blend(x[at_t], by_t) for x in frame.exercise_line(times, self.paid))
            excess = on_nodes - (level[..., None] + slope[..., None] * (nodes - 1))
            excess = blend(excess, by_s) - _from_across_the_boundary(nodes, excess, s)
            exercisable = (self.binds > 0) & jnp.where(frame.is_call, spot > 1, spot < 1)
            exercised = frame.exercise_value(s, tau, self.paid)
            value = jnp.where(exercisable, exercised + excess, blend(on_nodes, by_s))
        return self.prices(clipped(value, 0, jnp.inf), spot, tau)


def _from_across_the_boundary(nodes: Array, excess: Array, s: Array) -> Array:
    """What a cubic through four nodes owes to the first, if the exercise boundary cuts that off.

    The excess leaves the boundary as a parabola, which the other three nodes lie on. The second
    node's height on it tells how many cells away the boundary is.
    """
    (x0, x1, x2, x3), (e0, e1, e2, e3) = jnp.unstack(nodes, axis=-1), jnp.unstack(excess, axis=-1)
    slope = (e2 - e1) / (x2 - x1)
    inner = (slope - (e1 - e0) / (x1 - x0)) / (x2 - x0)
    outer = ((e3 - e2) / (x3 - x2) - slope) / (x3 - x1)
    squared_cells = lax.stop_gradient(e1 / (jnp.maximum(outer, 0) * (x2 - x1) ** 2 + 1e-30))
    cut_off = jnp.clip(2 - squared_cells, 0, 1) * ((s - x1) * (s - x2) <= 0) * (outer > inner)
    return cut_off * (outer - inner) / (x3 - x0) * (s - x1) * (s - x2) * (s - x3)
