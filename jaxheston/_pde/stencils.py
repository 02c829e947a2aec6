"""Finite-difference stencils on an uneven mesh."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxheston._pde.grids import Haloed, Rows, trimmed
from jaxheston._pde.interpolate import root

# Ratios of neighbouring cells, between which five points give way to three.
_EVEN, _UNEVEN = 1.6, 2.2


def _offsets(count: int) -> list[int]:
    return [k for k in range(-count // 2, count // 2 + 1) if k != 0]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stencil:
    """The banded matrix `(A u)[i] = sum_k weights[k, i] (u[i + k] - u[i]) + growth[i] u[i]`.

    Working on differences keeps constants exact, which matters in float32, and saves a load.

    Attributes:
        weights: For the offsets (-1, 1) or (-2, -1, 1, 2). They vanish where the neighbour is off
            the mesh.
        growth: The undifferentiated term, if any.
    """

    weights: Float[Array, "offsets nodes"]
    growth: Float[Array, " nodes"] | None = None

    def along(self, axis: int, u: Haloed) -> Rows:
        return self.on_padded(axis, trimmed(u.padded, 1 - axis))

    def on_padded(self, axis: int, x: Array) -> Array:
        """`along`, for values that have a halo along that axis alone."""
        centre, weights = trimmed(x, axis), jnp.expand_dims(self.weights, 2 - axis)
        offsets = _offsets(len(weights))
        terms = [weights[i] * (trimmed(x, axis, k) - centre) for i, k in enumerate(offsets)]
        if self.growth is not None:
            terms.append(jnp.expand_dims(self.growth, 1 - axis) * centre)
        return sum(terms[1:], terms[0])

    def __mul__(self, factor: ArrayLike) -> "Stencil":
        """By a number, or by one for each node."""
        return jax.tree.map(lambda weight: weight * factor, self)

    def __add__(self, other: "Stencil") -> "Stencil":
        narrow, wide = sorted((self.weights, other.weights), key=len)
        if margin := (len(wide) - len(narrow)) // 2:
            narrow = jnp.pad(narrow, [(margin, margin), (0, 0)])
        growths = [x for x in (self.growth, other.growth) if x is not None]
        return Stencil(wide + narrow, sum(growths[1:], growths[0]) if growths else None)

    def __sub__(self, other: "Stencil") -> "Stencil":
        return self + other * -1

    def growing(self, growth: Array) -> "Stencil":
        return Stencil(self.weights, growth)

    def bands(self) -> list[Float[Array, " nodes"]]:
        """The diagonals of the matrix, from the lowest to the highest."""
        weights, middle = list(self.weights), len(self.weights) // 2
        main = jnp.asarray((0 if self.growth is None else self.growth) - sum(weights))
        return [*weights[:middle], main, *weights[middle:]]


def derivatives(
    mesh: Float[Array, " n"], *choices: list[Bool[np.ndarray, " n"]], roots: int = 0
) -> list[tuple[Stencil, Stencil]]:
    """The first and second derivative of the polynomial through each node and its neighbours.

    Args:
        mesh: The nodes.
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
    if not pair.any():  # XLA would fold the constants below, slowly, for each member of a batch.
        return [(Stencil(x), Stencil(0 * x)) for x in jnp.where(used, 1 / gap, 0)]
    own, other = gap[:, None], gap[:, :, None]
    ratios = jnp.where(pair, other / jnp.where(pair, other - own, 1), 1)
    slope = jnp.where(used, jnp.prod(ratios, axis=1) / gap, 0)
    bend = -2 * slope * jnp.sum(jnp.where(pair, 1 / other, 0), axis=1)
    return [(Stencil(x), Stencil(y)) for x, y in zip(slope, bend, strict=True)]


def interior(size: int) -> Bool[np.ndarray, " size"]:
    return (np.arange(size) > 0) & (np.arange(size) < size - 1)


def central(mesh: Float[Array, " n"], roots: int = 0) -> tuple[Stencil, Stencil]:
    """Three-point first and second derivatives, zero at both ends."""
    return derivatives(mesh, [interior(len(mesh))] * 2, roots=roots)[0]


def chord(mesh: Float[Array, " n"]) -> Stencil:
    """The slope between a node's two neighbours, zero at both ends.

    Unlike the three-point slope, it keeps the mixed term stable beside a much wider cell.
    """
    weight = jnp.pad(1 / (mesh[2:] - mesh[:-2]), 1)
    return Stencil(jnp.stack([-weight, weight]))


def evenness(mesh: Float[Array, " n"]) -> Array:
    """One where five points may be used, falling to zero where neighbouring cells differ too much.

    There the wide stencils lose their sign, and no longer outweigh the mixed term. Three points
    with a chord for the slope are stable on any mesh.
    """
    cells = jnp.pad(abs(jnp.diff(lax.stop_gradient(mesh))), 2, mode="edge")
    ratios = jnp.maximum(cells[1:] / cells[:-1], cells[:-1] / cells[1:])
    worst = jnp.maximum(jnp.maximum(ratios[:-2], ratios[2:]), ratios[1:-1])
    return jnp.where(worst < _UNEVEN, jnp.minimum((_UNEVEN - worst) / (_UNEVEN - _EVEN), 1), 0)


def blended(share: Array, first: Stencil, second: Stencil) -> Stencil:
    """At each node, this share of the first and the rest of the second."""
    return first * share + second * (1 - share)
