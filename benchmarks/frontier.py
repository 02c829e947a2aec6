"""Error against time, and time against size: `python -m benchmarks.frontier PICTURE`."""

import itertools
import sys
import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import QuantLib as ql
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxheston as jh
from benchmarks.peer import setting
from benchmarks.timing import seconds
from tests import quantlib, reference

# Out of, at and in the money, at three months and at a year.
PUTS = reference.table("amd_chain_prices").query(
    "strike in (80, 105, 130) and (0.24 < maturity < 0.26 or 1 < maturity < 1.1)"
)
INPUTS = [
    (reference.AMD_MODEL, reference.AMD_MARKET, jh.Option(x.strike, x.maturity))
    for x in PUTS.itertuples()
]
SCHEMES = "Hundsdorfer", "ModifiedCraigSneyd", "CraigSneyd", "Douglas"


def point(price: Callable, *, compiled: bool = True) -> tuple[float, float]:
    """Milliseconds for each option, and the worst error over the strike."""
    start = time.perf_counter()
    prices = np.array([price(*inputs) for inputs in INPUTS])
    elapsed = time.perf_counter() - start
    if compiled:
        (elapsed,) = seconds(lambda: [price(*inputs) for inputs in INPUTS], rounds=3)
    return 1e3 * elapsed / len(INPUTS), (abs(prices - PUTS["price"]) / PUTS["strike"]).max()


def draw_frontier(axes: Axes) -> None:
    grids = itertools.product((25, 100, 400, 1600), (50, 100, 200, 400), (12, 25, 50))
    rivals = sorted(
        (
            *point(
                partial(
                    quantlib.finite_differences, grid=grid, scheme=getattr(ql.FdmSchemeDesc, name)()
                ),
                compiled=False,
            ),
            name,
            grid,
        )
        for grid in grids
        for name in SCHEMES
        if np.prod(grid) <= 4e6
    )
    best = [x for i, x in enumerate(rivals) if all(x[1] < cheaper[1] for cheaper in rivals[:i])]
    axes.loglog(
        *zip(*(x[:2] for x in rivals), strict=True),
        ".",
        color="lightgrey",
        label="QuantLib, all tried",
    )
    curves = {
        "QuantLib, best scheme and grid": best,
        "PDE.paper": [
            (*point(partial(jh.price, method=jh.PDE.paper(m, m // 2))), m)
            for m in (25, 50, 100, 200)
        ],
        "PDE.fast(), PDE(), PDE.fine()": [
            point(partial(jh.price, method=x)) for x in (jh.PDE.fast(), jh.PDE(), jh.PDE.fine())
        ],
    }
    for label, points in curves.items():
        axes.loglog(*zip(*(x[:2] for x in points), strict=True), "o-", label=label)
        print(label, *(f"{x[0]:9.2f} ms {x[1]:.1e} {x[2:]}" for x in points), sep="\n")
    axes.set(xlabel="milliseconds for one option", ylabel="worst error / strike", ylim=(None, 1e-2))
    axes.legend(fontsize="small")


def draw_scaling(axes: Axes) -> None:
    base = {"spot_nodes": 128, "variance_nodes": 32, "steps": 64}
    factors = np.array([1, 2, 4, 8])
    for name, size in base.items():
        methods = [jh.PDE(**base | {name: int(size * factor)}) for factor in factors]
        times = 1e3 * np.array(seconds(*(partial(jh.price, *INPUTS[0], x) for x in methods)))
        slope = np.polyfit(np.log(factors), np.log(times), 1)[0]
        axes.loglog(factors, times, "o-", label=f"{name}: slope {slope:.2f}")
        print(name, times.round(1), f"slope {slope:.2f}")
    axes.set(xlabel="size, as a multiple of 128 x 32 x 64", ylabel="milliseconds")
    axes.set_xticks(factors, map(str, factors))
    axes.set_xticks([], minor=True)
    axes.legend(fontsize="small")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(setting())
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    draw_frontier(left)
    draw_scaling(right)
    figure.savefig(sys.argv[1], dpi=90)
