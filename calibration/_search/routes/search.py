"""Chooses the route from the starts to a minimum."""

import functools
from typing import NamedTuple

import numpy as np
import optax
import pandas as pd

from calibration._quotes.black import Black
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import Objective
from calibration._search.optimisers.minimise import Minimum, Report, Tally
from calibration._search.routes.corrected import with_few_solves
from calibration._search.routes.corrections import Prices
from calibration._search.routes.exact import on_the_solver
from calibration._search.routes.stages import in_stages, is_near
from calibration._search.routes.starts import scattered
from calibration._search.routes.surrogate import Surrogate


class Strategy(NamedTuple):
    """How to search. `is_chosen` if the user gave the start."""

    optimizer: optax.GradientTransformation | None
    starts: int
    most_steps: int
    is_chosen: bool


def search(
    european: Objective[Surrogate],
    frame: pd.DataFrame,
    terms: Terms,
    start: np.ndarray,
    strategy: Strategy,
    report: Report,
) -> Minimum:
    """The best minimum, with the steps from all the starts."""
    starts = scattered(start, european.space, strategy.starts)
    exactly = functools.partial(on_the_solver, european, frame, terms)
    if strategy.optimizer is not None:
        return exactly(starts, strategy.optimizer, strategy.most_steps, report)

    black, tally, found, seen = Black(frame, terms.market), Tally(report), [], [start + np.inf]
    for x in starts:
        last, prices = tally.steps + strategy.most_steps, Prices(european, frame, terms)
        if not (strategy.is_chosen and is_near(european, x)):
            x, steps = in_stages(prices, black, x, strategy.most_steps)
            tally.steps += steps
        if min(np.linalg.norm(x - other) for other in seen) < 0.1:
            continue
        seen.append(x)
        minimum = tally.add(with_few_solves(prices, x, last - tally.steps, tally))
        if not minimum.converged and tally.steps < last and prices.can_probe:
            # The surrogate's slopes are too far from the solver's to go any further.
            onward = [np.asarray(minimum.best.x)]
            minimum = tally.add(exactly(onward, None, last - tally.steps, tally))
        found.append(minimum)
    return tally.best(found)
