"""Searches the stated range for the largest silent error: `python -m benchmarks.worst_case`.

In each family of inputs, differential evolution maximises the gap between `PDE()` and a somewhat
finer grid. Inputs that warn count for nothing. The best are then measured against `PDE.fine()`, or
against Fourier where that applies. Those beyond the stated error are printed as JSON lines, in the
form of `tests/data/worst_cases.json`.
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
from jaxheston._chain.pricers import prepare
from jaxheston._chain.stated_range import causes
from jaxheston._inputs.contracts import may_exercise_early
from tests import drawn, genomes, reference

STATED = 1e-4
FINER = jh.PDE(spot_nodes=192, variance_nodes=54, steps=(30, 360))
POPULATION, CONFIRMED = 40, 6


def gap(family: genomes.Family, genome: np.ndarray) -> float:
    inputs = genomes.case(family, genome)
    if causes(*prepare(*inputs, FINER)[:3]):
        return 0.0
    gaps = abs(np.asarray(jh.price(*inputs)) - np.asarray(jh.price(*inputs, FINER)))
    return float(np.nan_to_num(gaps.max(), nan=np.inf))


def errors(model: jh.Heston, market: jh.Market, option: jh.Option) -> np.ndarray:
    exact = model, market, option, jh.PDE.fine()
    is_plain = market.dividends is None and option.barrier is None
    if is_plain and not may_exercise_early(*prepare(*exact)[1:3]).any():
        exact = model, market, drawn.european(option), jh.Fourier()
    return np.asarray(jh.price(model, market, option)) - np.asarray(jh.price(*exact))


def evolved(
    fitness: Callable[[np.ndarray], float], random: np.random.Generator, seconds: float
) -> tuple[np.ndarray, int]:
    """The last population, fittest first, and how many genomes were tried."""
    while not fitness(random.random(genomes.GENES)):
        pass  # The first to be priced compiles, which one thread should do.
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
        members, tried = evolved(partial(gap, family), random, arguments.seconds)
        cases = [genomes.case(family, x) for x in members[:CONFIRMED]]
        found = [abs(errors(*x)) for x in cases]
        print(f"{name}: the worst of {tried} is {np.max(found):.1e} of the strike", flush=True)
        for (model, market, option), error in zip(cases, found, strict=True):
            if not error.max() <= STATED:
                spot = market.spot[error.max(axis=0).argmax()]
                row = reference.as_row(model, market, option) | {"spot": spot}
                print(
                    json.dumps(row | {"highest": market.spot.max(), "error": error.max()}),
                    flush=True,
                )


if __name__ == "__main__":
    main()
