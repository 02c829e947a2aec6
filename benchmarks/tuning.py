"""Fits the numbers in `jaxheston/_pde/default/fitted.py`: `python -m benchmarks.tuning FOLDER`.

The loss is the default method's error on simulated cases, in units of what is aimed at, plus a
charge for its steps. Its gradient is estimated by moving all the numbers at once, at random and
anew for each case. No reference file takes part. The folder keeps the cases and their converged
prices, which take longest. `--add` draws more, and `--finds` adds those of `benchmarks.worst_case`.
"""

import argparse
import dataclasses
import json
import pickle
import re
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np

import jaxheston as jh
from jaxheston._chain import surface
from jaxheston._chain.pricers import Inputs, prepare
from jaxheston._inputs.contracts import bounds
from jaxheston._jax.targets import Target
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default import fitted
from tests import drawn, genomes, reference

NAMES = [name for name in vars(fitted) if name.isupper()]
CURRENT = np.array([getattr(fitted, name) for name in NAMES])
# How many cases of each family one `--add` draws, and the error that they should stay within.
DRAWN = {"plain": 200, "maturities": 60, "jumps": 60, "dividends": 160, "bermudan": 160}
DRAWN |= dict.fromkeys(genomes.BARRIERS, 60)
ALLOWED, ALLOWED_ON_MARKET_PUTS = 7e-5, 1.7e-5
# The loss of the fewest steps, which grows with their root. An error at its limit costs 1.
STEP_CHARGE = 0.4
POOL, TRACING = ThreadPoolExecutor(2), threading.Lock()


class Case(NamedTuple):
    inputs: tuple
    exact: np.ndarray
    allowed: np.ndarray


@partial(jax.jit, static_argnums=1)
def solved(numbers: np.ndarray, method: jh.PDE, *inputs) -> tuple[jax.Array, jax.Array]:
    """The prices from one solve, and its steps. The numbers are traced, so it compiles once."""
    model, market, option = inputs
    times = option.maturity
    one = dataclasses.replace(option, maturity=times.max())
    coverage = Coverage(times.min(), times.max(), model.v0, model.v0)
    with TRACING, mock.patch.multiple(fitted, **dict(zip(NAMES, numbers, strict=True))):
        problem, layout = surface.discretise(Inputs(model, market, one, method), coverage)
        read = surface.solve_surface(
            problem, layout, method, Target(False), all_times=times.size > 1, one_v0=model.v0
        )
    prices = read(*jax.numpy.broadcast_arrays(market.spot, model.v0, times))
    return prices.clip(*bounds(market, option)), (problem.time_grid.times > 0).sum()


def as_case(inputs: tuple, allowed: float) -> Case:
    inputs = prepare(*inputs, jh.PDE())[:3]
    exact = np.asarray(solved(CURRENT, jh.PDE.fine(), *inputs)[0])
    # Far options must keep their value too.
    return Case(inputs, exact, np.minimum(allowed, 1e-5 + 0.05 * exact))


def is_within_reach(inputs: tuple) -> bool:
    """Cases far beyond the default's sizes warn anyway, and would only distort the fit."""
    return bool(np.max(jh.price_with_error(*inputs).error) < 10 * ALLOWED)


def new_cases(seed: int) -> Iterator[tuple[tuple, float]]:
    random = np.random.default_rng([seed, 2])
    for name, count in DRAWN.items():
        draws = (
            genomes.case(genomes.FAMILIES[name], x) for x in random.random((count, genomes.GENES))
        )
        yield from ((x, ALLOWED) for x in draws if is_within_reach(x))
    for model, market, option in drawn.strongly_correlated(120, 1000 + seed):
        yield genomes.at_all_spots(model, market, option), ALLOWED
    for model, market, option in drawn.market_puts(150, 1000 + seed):
        spots = 1 / np.geomspace(option.strike[0], option.strike[-1], genomes.POINTS)
        one = jh.Option(1.0, np.reshape(option.maturity, (1, 1)))
        yield (model, dataclasses.replace(market, spot=spots), one), ALLOWED_ON_MARKET_PUTS


def measured(numbers: np.ndarray, case: Case) -> tuple[float, float]:
    """The worst error over what is allowed, and the steps over the fewest."""
    prices, steps = solved(numbers, jh.PDE(), *case.inputs)
    excess = np.nan_to_num(abs(np.asarray(prices) - case.exact) / case.allowed, nan=1e3)
    return excess.max(), int(steps) / jh.PDE().steps[0]


def loss(excess: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (
        np.log1p(excess**3)
        + np.minimum(excess**3, 9 * np.sqrt(excess)) / 3
        + STEP_CHARGE * np.sqrt(steps)
    )


def surveyed(numbers: np.ndarray, cases: list[Case]) -> np.ndarray:
    return np.transpose(list(POOL.map(partial(measured, numbers), cases)))


def fit(
    cases: list[Case], rounds: int, free: np.ndarray, batch: int = 200, shake: float = 0.06
) -> np.ndarray:
    """Adam, on the logarithms. Cases are drawn in proportion to what they can teach."""
    random, x = np.random.default_rng(0), np.log(CURRENT)
    mean, square, excess = 0 * x, 0 * x, surveyed(CURRENT, cases)[0]
    for done in range(1, rounds + 1):
        chances = 0.1 + np.minimum(excess, 1) ** 2
        picked = random.choice(len(cases), batch, p=chances / chances.sum())
        signs = random.choice([-1, 1], (batch, len(x))) * free
        batch_cases = [cases[i] for i in picked]
        up, down = (
            np.transpose(list(POOL.map(measured, np.exp(x + side * shake * signs), batch_cases)))
            for side in (1, -1)
        )
        excess[picked] = (up[0] + down[0]) / 2
        gradient = (loss(*up) - loss(*down)) / chances[picked] @ signs
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        step = mean / (1 - 0.8**done) / np.sqrt(square / (1 - 0.95**done) + 1e-30)
        x -= 0.05 * (1 - done / rounds) ** 0.5 * step
    return np.exp(x)


def report(label: str, numbers: np.ndarray, cases: list[Case]) -> None:
    excess, steps = surveyed(numbers, cases)
    print(
        f"{label:32} loss {loss(excess, steps).mean():.4f}, {np.sum(excess > 1)} of {len(cases)} "
        f"beyond what is allowed, worst {excess.max():.1f} times, steps {steps.mean():.2f}",
        flush=True,
    )


def write(numbers: np.ndarray) -> None:
    path = Path(fitted.__file__)
    text = path.read_text(encoding="utf-8")
    for name, value in zip(NAMES, numbers, strict=True):
        text = re.sub(rf"(?m)^{name} = .*$", f"{name} = {float(f'{value:.3g}')}", text)
    path.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--add", type=int, metavar="SEED", help="draw about 1000 more cases")
    parser.add_argument("--finds", type=Path, help="JSON lines from benchmarks.worst_case")
    parser.add_argument("--rounds", type=int, default=0, help="fit, and write the result")
    parser.add_argument("--without", nargs="*", default=[], help="the loss with each name at zero")
    parser.add_argument("--barriers", action="store_true", help="their numbers, and not the rest")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jh.AccuracyWarning)

    wanted = [] if arguments.add is None else list(new_cases(arguments.add))
    if arguments.finds:
        rows = [json.loads(x) for x in arguments.finds.read_text().splitlines() if x[:1] == "{"]
        found = (genomes.at_all_spots(*reference.inputs(x), x["highest"]) for x in rows)
        wanted += [(x, ALLOWED) for x in found]
    kept = arguments.folder / "cases.pickle"
    cases = [Case(*x) for x in pickle.loads(kept.read_bytes())] if kept.exists() else []
    cases += POOL.map(lambda x: as_case(*x), wanted)
    arguments.folder.mkdir(exist_ok=True)
    kept.write_bytes(pickle.dumps(list(map(tuple, cases))))

    # A barrier's numbers are fitted last, with the others held.
    free = np.char.startswith(NAMES, "BARRIER") == arguments.barriers
    cases = [x for x in cases if (x.inputs[2].barrier is not None) == arguments.barriers]
    report("As it is", CURRENT, cases)
    for name in arguments.without:
        report(f"Without {name}", np.where(np.array(NAMES) == name, 0, CURRENT), cases)
    if arguments.rounds:
        training, held_out = [x for i, x in enumerate(cases) if i % 5], cases[::5]
        report("As it is, held out", CURRENT, held_out)
        write(numbers := fit(training, arguments.rounds, free))
        report("Fitted, held out", numbers, held_out)
        report("Fitted", numbers, cases)


if __name__ == "__main__":
    main()
