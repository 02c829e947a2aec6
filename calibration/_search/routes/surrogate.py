"""A cheap surrogate for the solver: European prices by Fourier, shifted and scaled to match it.

Lewis's integral is taken on fixed panels by Filon's rule, which integrates the strike's oscillation
exactly. So a chain's prices are one fixed matrix for each expiry times the characteristic function,
and so is their Jacobian. They are good to about 1e-6 of the strike.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from calibration._quotes.black import Black
from calibration._search.loss.objective import Jacobian, PerQuote, padded
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import Space, Unknowns
from calibration._search.parameters.widening import Widening
from jaxheston._internal import Stored, log_characteristic, on_host

_EDGES = np.append(0, 0.5 * 3.0 ** np.arange(10))
_CENTRES, _RADII = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_POINTS, _WEIGHTS = legendre.leggauss(10)
_NODES = (_CENTRES[:, None] + _RADII[:, None] * _POINTS).ravel()
# Rounding up the number of expiries lets chains share compiled code.
_EXPIRIES_STEP = 32
# So many of an expiry's strikes are integrated at a time, and the padding not at all.
_BLOCK = 32


class Surrogate(NamedTuple):
    """Each price is `base + ratio * integral + slopes @ parameters`, or else the floor.

    Attributes:
        times: The maturities, and then padding.
        offsets: The rows of the kernel at which each maturity begins, and the last one ends.
        kernel: Turns the real and imaginary parts of the characteristic function into integrals.
        slots: Each quote's row. A put and a call of one strike and maturity share theirs.
    """

    family: Family
    times: Float[np.ndarray, " expiries"]
    offsets: np.ndarray
    kernel: Float[Array, "rows nodes"]
    slots: np.ndarray
    base: np.ndarray
    ratio: np.ndarray
    slopes: Float[np.ndarray, "quotes parameters"]
    floor: np.ndarray

    def __call__(self, unknowns: Unknowns) -> tuple[PerQuote, Jacobian]:
        # It is analytic in the parameters, so one complex pass in reverse gives all the slopes.
        with_slopes = jax.value_and_grad(self._characteristic, holomorphic=True)
        columns = self._integrated(
            with_slopes, jax.tree.map(lambda x: x + 0j, unknowns), 1 + self.slopes.shape[1]
        )
        prices = self.base + self.ratio * columns[:, 0] + self.slopes @ ravel_pytree(unknowns)[0]
        jacobian = self.ratio[:, None] * columns[:, 1:] + self.slopes
        return jnp.maximum(prices, self.floor), jacobian * (prices >= self.floor)[:, None]

    def widened(self, like: Unknowns) -> tuple[Self, Widening]:
        family = self.family.with_spare_pieces()
        wide = Widening.of(like, {name: len(x) + 1 for name, x in family.times.items()})
        return self._replace(family=family, slopes=wide.columns(self.slopes)), wide

    def on_its_device(self) -> AbstractContextManager:
        return on_host()

    def integrals(self, space: Space, values: np.ndarray) -> np.ndarray:
        """By a kept program."""
        pricer, wide = self.widened(space.like)
        with on_host():
            return np.array(_integrals(pricer, wide.space(space).unknowns(values[wide.source])))

    def _characteristic(self, unknowns: Unknowns, time: Array, z: Array) -> Array:
        return jnp.exp(log_characteristic(self.family.model(unknowns), time, z))

    def _integrated(self, function: Callable[..., Any], unknowns: Unknowns, count: int) -> Jacobian:
        """A column for each of the `count` numbers that `function(unknowns, time, z)` gives."""

        def with_expiry(index: Array, rows: Array) -> Array:
            at_nodes = jax.vmap(function, (None, None, 0))
            found = at_nodes(unknowns, jnp.asarray(self.times)[index], _NODES - 0.5j)
            columns = jnp.column_stack(jax.tree.leaves(found))
            parts = jnp.concatenate([columns.real, columns.imag])
            first, end = lax.dynamic_slice_in_dim(self.offsets, index, 2)

            # The last block runs on into the next expiry's rows, which that one then overwrites.
            def with_block(block: Array, rows: Array) -> Array:
                row = first + _BLOCK * block
                kernel = lax.dynamic_slice_in_dim(self.kernel, row, _BLOCK)
                return lax.dynamic_update_slice_in_dim(rows, kernel @ parts, row, 0)

            return lax.fori_loop(0, -((first - end) // _BLOCK), with_block, rows)

        blank = jnp.zeros((len(self.kernel), count))
        expiries = jnp.count_nonzero(jnp.diff(self.offsets))
        return lax.fori_loop(0, expiries, with_expiry, blank)[self.slots]


@Stored
def _integrals(pricer: Surrogate, unknowns: Unknowns) -> PerQuote:
    return pricer._integrated(pricer._characteristic, unknowns, 1)[:, 0]


def european(
    family: Family, black: Black, parameters: int, like: Surrogate | None = None
) -> Surrogate:
    """The surrogate before any correction: European prices on the forwards that `black` holds.

    It takes the shapes of the one that it is `like`, if its options are one of `pieces_like`.
    """
    keys = black.maturity + 1j * black.log_moneyness
    _, first, contract = np.unique(keys, return_index=True, return_inverse=True)
    ceiling, slots = (
        padded(x) if like is None else np.pad(x, (0, len(like.slots) - len(x)))
        for x in (black.most, contract)
    )
    times, counts = np.unique(black.maturity[first], return_counts=True)
    spare = -len(times) % _EXPIRIES_STEP if like is None else len(like.times) - len(times)
    times, offsets = np.pad(times, (0, spare)), np.cumsum(np.pad(counts, (1, spare)))

    scale = np.sqrt(black.stock * black.cash)[first, None] / np.pi
    rule = scale * _filon(black.log_moneyness[first]) / (_NODES**2 + 1 / 4)
    kernel = np.zeros((len(slots) + _BLOCK, 2 * len(_NODES)))
    kernel[: len(first)] = np.hstack([-rule.real, rule.imag])

    ones = np.ones_like(ceiling)
    corrections = ones, np.zeros((len(ones), parameters)), -np.inf * ones
    with on_host():
        on_device = jax.device_put(kernel)
    return Surrogate(family, times, offsets, on_device, slots, ceiling, *corrections)


def pieces_like(like: Surrogate, maturity: np.ndarray) -> list[np.ndarray]:
    """The options of these maturities, by number, in groups that its shapes can hold."""
    group = np.unique(maturity, return_inverse=True)[1] // len(like.times)
    groups, most = (np.flatnonzero(group == x) for x in np.unique(group)), len(like.slots)
    return [piece for x in groups for piece in np.array_split(x, -(-len(x) // most))]


def _filon(frequency: np.ndarray) -> np.ndarray:
    """For each frequency `w`, the weights at the nodes that integrate `exp(i u w) g(u)`."""
    degree, w = np.arange(len(_POINTS)), frequency[:, None, None]
    # The Legendre series of `g` on a panel, whose terms integrate to spherical Bessel functions.
    series = (2 * degree[:, None] + 1) * legendre.legvander(_POINTS, degree[-1]).T * _WEIGHTS
    moments = (1j * np.sign(w)) ** degree * spherical_jn(degree, abs(w) * _RADII[:, None])
    weights = _RADII[:, None] * np.exp(1j * w * _CENTRES[:, None]) * (moments @ series)
    return weights.reshape(len(frequency), -1)
