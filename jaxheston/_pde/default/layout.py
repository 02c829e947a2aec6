"""Reads prices off the values of the default discretisation."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxheston._pde import interpolate
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.interpolate import Mesh, blend

VARIANCE_WINDOW = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the solver's values lie, and how to read prices off them.

    Attributes:
        s: The mesh in the frame's spot coordinate.
        v: The mesh in the variance.
        frame: The change of variables.
        paid: The forward value of all the cash dividends.
    """

    s: Mesh
    v: Mesh
    frame: Frame
    paid: Array
    american: bool = dataclasses.field(metadata={"static": True})

    def spots(self, s: Array, tau: Array) -> Array:
        return s / self.frame.stretch(tau)

    def prices(self, values: Array, spot: Array, tau: Array) -> Array:
        frame = self.frame
        return (values + frame.subtracted(spot, tau, self.paid)) * jnp.exp(-frame.interest(tau))

    def read(
        self, times: Mesh, values: Float[Array, "times s v"], spot: Array, v0: Array, tau: Array
    ) -> Array:
        """Interpolates the price, locally in all three coordinates."""
        frame = self.frame
        s = spot * frame.stretch(tau)
        at_s, by_s = interpolate.in_spot(self.s, s, from_zero=frame.drift is not None)
        at_v, by_v = interpolate.lagrange(self.v, v0, VARIANCE_WINDOW)
        # Prices near the money are almost linear in the square root of time.
        at_t, by_t = interpolate.lagrange(_root(times), jnp.sqrt(tau), 4)
        if v0.ndim == 0:
            # `solve_surface` has already cut one variance's window out of the values.
            window = values if len(self.v) <= VARIANCE_WINDOW else values[..., at_v]
            near = blend(window, by_v)[at_t[..., :, None], at_s[..., None, :]]
        else:
            index = at_t[..., :, None, None], at_s[..., None, :, None], at_v[..., None, None, :]
            near = blend(values[index], by_v[..., None, None, :])
        value = blend(blend(near, by_s[..., None, :]), by_t)
        if self.american:
            # Interpolating only the excess over exercise keeps the exercise region exact.
            sampled = frame.exercise_value(s[..., None], times[at_t], self.paid)
            lost = frame.exercise_value(s, tau, self.paid) - blend(sampled, by_t)
            value += jnp.where(spot > 1 if frame.is_call else spot < 1, lost, 0)
        return self.prices(jnp.where(value < 0, 0, value), spot, tau)


def _root(times: Array) -> Array:
    """The square root, with a finite derivative at the zeros that mark unused steps."""
    return jnp.where(times > 0, jnp.sqrt(jnp.where(times > 0, times, 1)), 0)
