"""Searches for the largest error that comes with no warning: `python -m benchmarks.worst_case`.

In each family of inputs, differential evolution maximises the gap to a somewhat finer grid, of
`PDE()` and of the first grid for a tolerance of 1e-4. Each spot is a call of its own, and counts
for less if its estimate passes 1e-4. The best are then measured against `PDE.fine()`, or Fourier
where that applies. Those beyond 1.5e-4 are printed, for `tests/data/worst_cases.json`.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np

import jaxheston as jh
from jaxheston._chain import screen
from jaxheston._chain.pricers import prepare
from jaxheston._inputs.contracts import may_exercise_early
from jaxheston._inputs.pytree import replaced
from jaxheston._inputs.rungs import rungs
from tests import drawn, genomes, reference

STATED, SHOWN = 1e-4, 1.5e-4
METHODS = {"PDE()": jh.PDE(), "tolerance": rungs(jh.PDE(tolerance=STATED))[0]}
FINER = jh.PDE(spot_nodes=192, variance_nodes=54, steps=(30, 360))
POPULATION, CONFIRMED = 40, 6


def unchecked(model: jh.Heston, market: jh.Market, option: jh.Option) -> np.ndarray:
    """The spots for which the screen vouches."""
    model, market, option, _ = prepare(model, market, option, jh.PDE())
    # It vouches for an interval of them, if any.
    tried = np.geomspace(*np.quantile(market.spot, [0, 1]), 24)
    easy = [x for x in tried if screen.is_easy(model, replaced(market, spot=x), option)]
    return (min(easy, default=np.inf) <= market.spot) & (market.spot <= max(easy, default=0))


def errors(inputs: tuple, exact: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """At each spot: the error, and the estimate that a plain call would go by."""
    price, estimate = map(np.asarray, jh.price_with_error(*inputs, METHODS[name]))
    if name == "PDE()":
        estimate = np.where(unchecked(*inputs), 0, estimate)
    return abs(price - exact), estimate


def fitness(family: genomes.Family, genome: np.ndarray) -> float:
    inputs = genomes.case(family, genome)
    finer = np.asarray(jh.price(*inputs, FINER))
    found = (errors(inputs, finer, name) for name in METHODS)
    scores = [error / np.maximum(estimate / STATED, 1) ** 2 for error, estimate in found]
    return float(np.nan_to_num(np.max(scores), nan=np.inf))


def exact_prices(model: jh.Heston, market: jh.Market, option: jh.Option) -> np.ndarray:
    exact = model, market, option, jh.PDE.fine()
    is_plain = market.dividends is None and option.barrier is None
    if is_plain and not may_exercise_early(*prepare(*exact)[1:3]).any():
        exact = model, market, drawn.european(option), jh.Fourier()
    return np.asarray(jh.price(*exact))


def evolved(
    fitness: Callable[[np.ndarray], float], random: np.random.Generator, seconds: float
) -> tuple[np.ndarray, int]:
    """The last population, fittest first, and how many genomes were tried."""
    fitness(random.random(genomes.GENES))  # It compiles, which is no part of the search.
    deadline = time.monotonic() + seconds
    with ThreadPoolExecutor(2) as pool:
        members = random.random((5 * POPULATION, genomes.GENES))
        scores, tried = np.array(list(pool.map(fitness, members))), len(members)
        best = np.argsort(-scores)[:POPULATION]
        members, scores = members[best], scores[best]
        while time.monotonic() < deadline:
            # Each meets only its own child, so that one fault does not crowd out the others.
            first, second = (random.permutation(members) for _ in range(2))
            moved = members + random.uniform(0.1, 0.8, (POPULATION, 1)) * (first - second)
            children = np.where(random.random(members.shape) < 0.35, moved.clip(0, 1), members)
            found = np.array(list(pool.map(fitness, children)))
            members = np.where((found > scores)[:, None], children, members)
            scores, tried = np.maximum(found, scores), tried + POPULATION
    return members[np.argsort(-scores)], tried


def report(family: str, cases: list[tuple], tried: int) -> None:
    exact = [exact_prices(*x) for x in cases]
    for name in METHODS:
        found = (errors(*x, name) for x in zip(cases, exact, strict=True))
        silent = [np.where(estimate > STATED, 0, error) for error, estimate in found]
        print(f"{family}, {name}: the worst of {tried} is {np.max(silent):.1e}", flush=True)
        for (model, market, option), error, right in zip(cases, silent, exact, strict=True):
            if not error.max() <= SHOWN:
                i, j = np.unravel_index(error.argmax(), error.shape)
                row = reference.as_row(model, market, option) | {"spot": market.spot[j]}
                row |= {"maturity": option.maturity[i, 0], "right": right[i, j]}
                print(json.dumps(row | {"highest": market.spot.max(), "error": error.max()}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"of {list(genomes.FAMILIES)}; all by default")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=120, help="for each family")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jh.AccuracyWarning)
    for name in arguments.families or genomes.FAMILIES:
        family, random = genomes.FAMILIES[name], np.random.default_rng(arguments.seed)
        members, tried = evolved(partial(fitness, family), random, arguments.seconds)
        report(name, [genomes.case(family, x) for x in members[:CONFIRMED]], tried)


if __name__ == "__main__":
    main()
