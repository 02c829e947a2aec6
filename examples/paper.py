"""Redraws the seven figures of Haentjens and in 't Hout, and prints their tables beside ours.

python -m examples.paper FOLDER [--quick]
"""

import argparse
import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

import jaxheston as jh
from examples.paper_data import CASES, TABLES, Inputs, mesh_values, temporal_error

ADI = "douglas", "cs", "mcs", "hv"
MARKERS = {"be": "x", "cn": "+", "douglas": "D", "cs": "o", "mcs": ".", "hv": "s"}
UNCORRELATED = {
    name: (dataclasses.replace(x, rho=0.0), *rest) for name, (x, *rest) in CASES.items()
}
CAPPED = {x: (*CASES[x][:2], dataclasses.replace(CASES[x][2], cap=80.0)) for x in "CE"}


@dataclasses.dataclass(frozen=True)
class Effort:
    """Each number of steps compiles anew, so all cases share them, where the paper shares `dt`."""

    m: int
    steps: tuple[int, ...]
    reference_steps: int
    schemes: tuple[str, ...]


FULL = Effort(50, (10, 32, 100, 320, 1000), 20_000, tuple(MARKERS))
QUICK = Effort(8, (10, 40), 2000, ("mcs",))


def draw_errors(axes: Axes, inputs: Inputs, effort: Effort, damping: bool | None = None) -> None:
    reference = jh.PDE.paper(effort.m, effort.reference_steps)
    for scheme in effort.schemes:
        methods = [jh.PDE.paper(effort.m, n, scheme, damping=damping) for n in effort.steps]
        errors = [temporal_error(inputs, method, reference) for method in methods]
        dt = inputs[2].maturity / np.array(effort.steps)
        axes.loglog(dt, errors, marker=MARKERS[scheme], fillstyle="none", lw=0.8, label=scheme)
    axes.set(xlabel="time step", ylabel="temporal error")
    axes.legend(fontsize="x-small")


def draw_surface(axes: Axes, inputs: Inputs, effort: Effort) -> None:
    s, v, values = jax.device_get(mesh_values(*inputs, jh.PDE.paper(effort.m, effort.steps[-1])))
    s, v, values = s[s < 200], v[v < 1], values[np.ix_(s < 200, v < 1)]
    axes.plot_surface(*np.meshgrid(s, v, indexing="ij"), values, cmap="viridis")
    axes.set(xlabel="spot", ylabel="variance", zlabel="price")


def draw_boundaries(axes: Axes, inputs: Inputs, effort: Effort) -> None:
    solution = jh.solve(*inputs, jh.PDE.paper(2 * effort.m, effort.steps[-1]))
    for v in 0.002, 0.01, 0.05, 0.1, 0.24:
        axes.plot(solution.times, solution.exercise_boundary(v), label=f"v = {v}")
    axes.set(xlabel="time to expiry", ylabel="spot")
    axes.legend(fontsize="x-small")


def figures(effort: Effort) -> list[tuple[str, list[tuple[str, Inputs, functools.partial]]]]:
    """Each figure's title and panels."""
    adi = dataclasses.replace(effort, schemes=tuple(x for x in effort.schemes if x in ADI))

    def panels(cases: dict, draw: Callable, effort: Effort, **options: bool) -> list:
        return [(x, cases[x], functools.partial(draw, effort=effort, **options)) for x in cases]

    return [
        ("No correlation, no damping", panels(UNCORRELATED, draw_errors, effort, damping=False)),
        ("No correlation, all damped", panels(UNCORRELATED, draw_errors, effort, damping=True)),
        ("With correlation", panels(CASES, draw_errors, adi)),
        ("On twice the mesh", panels(CASES, draw_errors, dataclasses.replace(adi, m=2 * adi.m))),
        ("Price surfaces", panels(CASES, draw_surface, effort)),
        ("Free boundaries", panels(CASES, draw_boundaries, effort)),
        (
            "Puts capped at 80",
            panels(CAPPED, draw_surface, effort) + panels(CAPPED, draw_errors, adi),
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="one scheme, tiny meshes, two rows")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    progress = functools.partial(track, console=Console(stderr=True))

    for row in [x for x in TABLES if x.label.endswith("m=50") or not arguments.quick]:
        print(f"{row.label:16} paper", *(f"{x:8.4f}" for x in row.printed))
        print(f"{'':16}  ours", *(f"{x:8.4f}" for x in jh.price(*row.inputs, row.method)))

    for number, (title, panels) in enumerate(figures(QUICK if arguments.quick else FULL), 1):
        figure = Figure(figsize=(2 * len(panels), 7), layout="constrained")
        for i, (case, inputs, draw) in enumerate(progress(panels, f"Figure {number} of 7"), 1):
            projection = "3d" if draw.func is draw_surface else None
            axes = figure.add_subplot(2, len(panels) // 2, i, projection=projection)
            draw(axes, inputs)
            axes.set_title(f"Case {case}")
        figure.suptitle(f"Figure {number}. {title}")
        figure.savefig(arguments.folder / f"figure-{number}.png", dpi=75)
        # Thousands of compiled kernels would otherwise exhaust the process's memory maps.
        if not arguments.quick:
            jax.clear_caches()


if __name__ == "__main__":
    main()
