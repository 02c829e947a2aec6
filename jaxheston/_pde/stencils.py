"""Finite-difference stencils along one axis of an uneven mesh."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxheston._jax.kernel import stored_padded
from jaxheston._pde.interpolate import root

Grid = Float[Array, "spot variance"]
Solve = Callable[[Grid], Grid]
_HALO = 2


def _offsets(count: int) -> list[int]:
    return [k for k in range(-count // 2, count // 2 + 1) if k != 0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stencil:
    """The banded operator `(A u)[i] = sum_k weights[k, i] (u[i + k] - u[i]) + growth[i] u[i]`.

    Working on differences keeps constants exact, which matters in float32.

    Attributes:
        weights: For the offsets (-1, 1) or (-2, -1, 1, 2), weights that broadcast against `u`.
            They vanish where the neighbour is off the mesh.
        axis: The axis of `u` that the offsets move along.
        growth: The undifferentiated term, if any.
    """

    weights: Float[Array, "offsets #spot #variance"]
    axis: int = dataclasses.field(metadata={"static": True})
    growth: Array | None = None

    def __call__(self, u: Grid) -> Grid:
        # With the same padding for every stencil, XLA makes one padded copy for a whole operator.
        result = self._inside(_trim(_pad(u), 0, 1 - self.axis))
        return result if self.growth is None else result + self.growth * u

    def _inside(self, padded: Array) -> Array:
        """The weighted differences, of values that are padded along this axis."""
        centre, offsets = _trim(padded, 0, self.axis), _offsets(len(self.weights))
        terms = [
            self.weights[i] * (_trim(padded, k, self.axis) - centre) for i, k in enumerate(offsets)
        ]
        return sum(terms[1:], terms[0])

    def __mul__(self, factor: ArrayLike) -> "Stencil":
        return jax.tree.map(lambda weight: weight * factor, self)

    def __add__(self, other: "Stencil") -> "Stencil":
        return jax.tree.map(jnp.add, self, other)

    def widened(self) -> "Stencil":
        """The same stencil, with zero weights for one more neighbour on each side."""
        return dataclasses.replace(self, weights=jnp.pad(self.weights, [(1, 1), (0, 0), (0, 0)]))

    def growing(self, growth: Array) -> "Stencil":
        return dataclasses.replace(self, growth=growth)

    def bands(self) -> list[Float[Array, "#spot #variance"]]:
        """The diagonals of the matrix, from the lowest to the highest."""
        weights, middle = list(self.weights), len(self.weights) // 2
        main = jnp.asarray((0 if self.growth is None else self.growth) - sum(weights))
        return list(jnp.broadcast_arrays(*weights[:middle], main, *weights[middle:]))


def _pad(u: Grid) -> Array:
    return stored_padded(u, (_HALO, _HALO))


def _trim(padded: Array, offset: int, axis: int) -> Array:
    """Each node's neighbour at an offset, without the padding along that axis."""
    return lax.slice_in_dim(padded, _HALO + offset, padded.shape[axis] - _HALO + offset, axis=axis)


def shift(x: Array, offset: int) -> Array:
    """`x[i + offset]` along the first axis, with zeros beyond the ends."""
    padding = [(-offset, offset, 0), *[(0, 0, 0)] * (x.ndim - 1)]
    return lax.pad(x, np.zeros((), x.dtype), padding)


def along(weights: Float[Array, "offsets n"], axis: int) -> Stencil:
    """The stencil that has the same weights on every line."""
    return Stencil(jnp.expand_dims(weights, 2 - axis), axis)


def derivatives(
    mesh: Float[Array, " n"], axis: int, *choices: list[Bool[np.ndarray, " n"]], roots: int = 0
) -> list[tuple[Stencil, Stencil]]:
    """The first and second derivative of the polynomial through each node and its neighbours.

    Args:
        mesh: The nodes.
        axis: The axis of the grid that the mesh lies along.
        *choices: For each offset, which nodes use the neighbour there. Each gives one result.
        roots: Differentiates in the mesh's square root, taken so many times.
    """
    used = np.array(choices)
    offsets, index = np.array(_offsets(used.shape[1]))[:, None], np.arange(len(mesh))
    neighbours = np.clip(index + offsets, 0, len(mesh) - 1)
    gap = mesh[neighbours] - mesh
    for _ in range(roots):
        # In float32, a difference of rounded roots would lose a narrow cell's digits.
        mesh = root(mesh)
        gap /= jnp.where(used, mesh[neighbours] + mesh, 1)
    gap = jnp.where(used, gap, 1)
    pair = used[:, :, None] & used[:, None] & (offsets[:, None] != offsets)
    own, other = gap[:, None], gap[:, :, None]
    ratios = jnp.where(pair, other / jnp.where(pair, other - own, 1), 1)
    slope = jnp.where(used, jnp.prod(ratios, axis=1) / gap, 0)
    bend = -2 * slope * jnp.sum(jnp.where(pair, 1 / other, 0), axis=1)
    return [
        (along(first, axis), along(second, axis)) for first, second in zip(slope, bend, strict=True)
    ]


def interior(size: int) -> Bool[np.ndarray, " size"]:
    return (np.arange(size) > 0) & (np.arange(size) < size - 1)


def central(mesh: Float[Array, " n"], axis: int, roots: int = 0) -> tuple[Stencil, Stencil]:
    """Three-point first and second derivatives, zero at both ends."""
    return derivatives(mesh, axis, [interior(len(mesh))] * 2, roots=roots)[0]


def chord(mesh: Float[Array, " n"], axis: int) -> Stencil:
    """The slope between a node's two neighbours, zero at both ends.

    Unlike the three-point slope, it keeps the mixed term stable beside a much wider cell.
    """
    weight = jnp.pad(1 / (mesh[2:] - mesh[:-2]), 1)
    return along(jnp.stack([-weight, weight]), axis)
