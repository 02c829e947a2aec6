"""The two ways to discretise the variance: as Heston's, or with a constant one on each line."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion, Effective
from jaxheston._jax.kernel import fused
from jaxheston._pde.clusters import Cluster
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import differences, meshes
from jaxheston._pde.default.layout import VARIANCE_WINDOW
from jaxheston._pde.default.scales import Scales
from jaxheston._pde.grids import Grid
from jaxheston._pde.interpolate import Mesh, blend, lagrange
from jaxheston._pde.operators import Split


class Variance:
    """One that moves."""

    def tails(self, spot_nodes: int) -> float:
        """A factor on the reach in the log spot. Finer meshes need a smaller cut-off."""
        return 1 + 0.2 * math.log(max(spot_nodes / 128, 1))

    def mesh(
        self,
        effective: Effective,
        scales: Scales,
        coverage: Coverage,
        nodes: int,
        reach: meshes.Reach,
        more: Sequence[Cluster],
    ) -> Mesh:
        return fused(meshes.variance_mesh, effective, scales, coverage, nodes, reach, more)

    def operator(self, model: Diffusion, step: Array, on: differences.Nodes) -> Split:
        return fused(differences.heston_operator, model, step, on)

    def moved(self, U: Grid, old: Mesh, wanted: Mesh) -> tuple[Mesh, Grid]:
        """The mesh to go on with, and the values on it."""
        index, weights = lagrange(old, wanted, VARIANCE_WINDOW)
        return wanted, blend(U[:, index], weights)


class ConstantVariance(Variance):
    """Each line is Black and Scholes's problem, and stands alone."""

    def tails(self, spot_nodes: int) -> float:
        return 1.7  # Implied volatilities need even the tiniest prices.

    def mesh(
        self, effective: Effective, scales: Scales, coverage: Coverage, nodes: int, *_: object
    ) -> Mesh:
        """In equal ratios, a little beyond the variances that will be read."""
        low, high = lax.stop_gradient((coverage.lowest_v0, coverage.highest_v0))
        return jnp.geomspace(low / 1.05, high * 1.05, nodes)

    def operator(self, model: Diffusion, step: Array, on: differences.Nodes) -> Split:
        return fused(differences.black_scholes_operator, on.s, on.v, on.dirichlet)

    def moved(self, U: Grid, old: Mesh, wanted: Mesh) -> tuple[Mesh, Grid]:
        return old, U
