"""A cheap stand-in for the solver: European prices by Fourier, shifted and scaled to match it.

Lewis's integral is taken on fixed panels by Filon's rule, which integrates the strike's oscillation
exactly. So a chain's prices are one fixed matrix for each expiry times the characteristic function,
and so is their Jacobian. They are good to about 1e-6 of the strike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from calibration._market.black import Black
from calibration._search.objective import Column, Jacobian, padded
from calibration._search.unknowns import Family, Unknowns
from jaxheston._door import flattened

_EDGES = np.append(0, 0.5 * 3.0 ** np.arange(10))
_CENTRES, _RADII = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_POINTS, _WEIGHTS = legendre.leggauss(10)
_NODES = (_CENTRES[:, None] + _RADII[:, None] * _POINTS).ravel()
# A row holds the strikes of one expiry. Rounding the shape up lets chains share compiled code.
_ROWS_STEP, _WIDTHS = 32, (64, 256)


class StandIn(NamedTuple):
    """Each price is `base + ratio * integral + slopes @ parameters`, or else the floor.

    Attributes:
        times: The maturity of each row of the kernel.
        kernel: Turns the real and imaginary parts of the characteristic function into integrals.
        slots: Where each quote lies among those.
    """

    family: Family
    times: Float[Array, " rows"]
    kernel: Float[Array, "rows strikes nodes"]
    slots: np.ndarray
    base: np.ndarray
    ratio: np.ndarray
    slopes: Float[np.ndarray, "quotes parameters"]
    floor: np.ndarray

    def __call__(self, unknowns: Unknowns) -> tuple[Column, Jacobian]:
        vector, rebuild = ravel_pytree(unknowns)

        def at_node(x: Array, time: Array, z: Array) -> tuple[Array, Array]:
            model = flattened(self.family.model(rebuild(x)))
            phi = jnp.exp(model._log_characteristic(model.v0, 0 * time, time, z))
            return (jnp.stack([phi.real, phi.imag]),) * 2

        # A node has two outputs, so reverse mode wins once there are many parameters.
        differentiate = jax.jacrev if self.family.times else jax.jacfwd
        in_row = jax.vmap(differentiate(at_node, has_aux=True), (None, None, 0), 1)
        slopes, parts = jax.vmap(in_row, (None, 0, None))(vector, self.times, _NODES - 0.5j)
        columns = jnp.concatenate([parts[..., None], slopes], axis=-1)
        columns = self.kernel @ columns.reshape(len(self.times), 2 * len(_NODES), -1)
        columns = columns.reshape(-1, 1 + len(vector))[self.slots]
        integrals, moves = columns[:, 0], columns[:, 1:]
        prices = self.base + self.ratio * integrals + self.slopes @ vector
        jacobian = (self.ratio[:, None] * moves + self.slopes) * (prices >= self.floor)[:, None]
        return jnp.maximum(prices, self.floor), jacobian


def european(family: Family, black: Black, parameters: int) -> StandIn:
    """The stand-in before any correction: European prices on the forwards that `black` holds."""
    keys = black.maturity + 1j * black.log_moneyness
    _, first, contract = np.unique(keys, return_index=True, return_inverse=True)
    maturity = black.maturity[first]
    rank = np.arange(len(first)) - np.searchsorted(maturity, maturity)
    width = next((x for x in _WIDTHS if rank.max() < x), _WIDTHS[-1])
    row, column = np.cumsum(rank % width == 0) - 1, rank % width

    # The number of pieces follows the expiries, so such a fit shares no code anyway.
    step = 1 if family.times else _ROWS_STEP
    times = np.ones(-(-(row[-1] + 1) // step) * step)
    times[row] = maturity
    scale = np.sqrt(black.stock * black.cash)[first, None] / np.pi
    rule = scale * _filon(black.log_moneyness[first]) / (_NODES**2 + 1 / 4)
    kernel = np.zeros((len(times), width, 2 * len(_NODES)))
    kernel[row, column] = np.hstack([-rule.real, rule.imag])

    ceiling = padded(np.where(black.sign > 0, black.stock, black.cash))
    slots, ones = padded((row * width + column)[contract]), np.ones_like(ceiling)
    corrections = ones, np.zeros((len(ones), parameters)), -np.inf * ones
    return StandIn(
        family, jax.device_put(times), jax.device_put(kernel), slots, ceiling, *corrections
    )


def _filon(frequency: np.ndarray) -> np.ndarray:
    """For each frequency `w`, the weights at the nodes that integrate `exp(i u w) g(u)`."""
    degree, w = np.arange(len(_POINTS)), frequency[:, None, None]
    # The Legendre series of `g` on a panel, whose terms integrate to spherical Bessel functions.
    series = (2 * degree[:, None] + 1) * legendre.legvander(_POINTS, degree[-1]).T * _WEIGHTS
    moments = (1j * np.sign(w)) ** degree * spherical_jn(degree, abs(w) * _RADII[:, None])
    weights = _RADII[:, None] * np.exp(1j * w * _CENTRES[:, None]) * (moments @ series)
    return weights.reshape(len(frequency), -1)
