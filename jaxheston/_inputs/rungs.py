"""The grids that a tolerance climbs, and the coarser one that checks each."""

import dataclasses
import functools
from typing import Any

import jax

from jaxheston._inputs.methods import PDE, matches, stated_error, step_range

FEWEST_SPOT_NODES, FEWEST_VARIANCE_NODES = 8, 5
# Each is sized for this error. It is finer than the last in all three directions, since any may be
# the one that falls short.
_LADDER = {
    1e-3: PDE(spot_nodes=84, variance_nodes=20),
    1e-4: PDE(steps=(32, 380)),
    3e-5: PDE(spot_nodes=212, variance_nodes=54, steps=(46, 560)),
    1e-5: PDE.fine(),
    3e-6: PDE(spot_nodes=560, variance_nodes=112, steps=(120, 1400)),
}


@dataclasses.dataclass(frozen=True)
class Rung(PDE):
    """One of the grids for a tolerance.

    Attributes:
        strike_nodes: Strikes are interpolated as finely as on a mesh of this size, since no
            estimate sees that error.
        needed: Above zero for the options that need this grid, or `None` for all. A solve that
            serves none of them is skipped, and the others stay as they are.
    """

    strike_nodes: int = 0
    needed: Any = None

    def only_for(self, needed: Any) -> "Rung":
        return dataclasses.replace(self, needed=needed)


jax.tree_util.register_dataclass(
    Rung, ["needed"], [x.name for x in dataclasses.fields(Rung) if x.name != "needed"]
)


@functools.cache
def rungs(method: PDE) -> list[Rung]:
    """The grids for its tolerance. The sizes suit hard cases, so it starts two below its own."""
    assert method.tolerance is not None
    grids = list(_LADDER.values())
    own = min(sum(error > method.tolerance for error in _LADDER), len(grids) - 1)
    settings = {name: getattr(method, name) for name in ("scheme", "theta", "damping")}
    return [
        Rung(**vars(grid) | settings, strike_nodes=grids[own].spot_nodes)
        for grid in grids[max(own - 2, 0) :][:4]
    ]


def finer(method: PDE) -> Rung | None:
    """The first grid whose check is as fine as this one, short of the dearest."""
    grids = rungs(PDE(tolerance=stated_error(method)))[:-1]
    return next((x for x in grids if matches(coarser(x), method)), None)


def as_pde(rung: Rung) -> PDE:
    return PDE(**{x.name: getattr(rung, x.name) for x in dataclasses.fields(PDE)})


def coarser(method: PDE) -> PDE:
    """The grid to check a solve on. A size that is too small to shrink grows instead.

    The error falls more slowly with the steps than with the nodes, so they shrink further.
    """

    def other(size: int, ratio: float, least: int) -> int:
        return round(size / ratio if size >= ratio * least else size * ratio)

    fewest, most = step_range(method)
    steps = other(fewest, 2, 1)
    return dataclasses.replace(
        method,
        spot_nodes=other(method.spot_nodes, 1.4, FEWEST_SPOT_NODES),
        variance_nodes=other(method.variance_nodes, 1.4, FEWEST_VARIANCE_NODES),
        steps=(steps, round(most * steps / fewest)),
    )
