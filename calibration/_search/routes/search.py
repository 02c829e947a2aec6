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
from calibration._search.routes import corrected
from calibration._search.routes.exact import on_the_solver
from calibration._search.routes.stages import in_stages
from calibration._search.routes.stand_in import StandIn
from calibration._search.routes.starts import scattered


class Plan(NamedTuple):
    """How to search. `is_chosen` if the user gave the start."""

    optimizer: optax.GradientTransformation | None
    starts: int
    most_steps: int
    is_chosen: bool


def search(
    european: Objective[StandIn],
    frame: pd.DataFrame,
    terms: Terms,
    start: np.ndarray,
    plan: Plan,
    report: Report,
) -> Minimum:
    """The best minimum, with the steps from all the starts."""
    starts = scattered(start, european.space, plan.starts)
    exactly = functools.partial(on_the_solver, european, frame, terms)
    if plan.optimizer is not None:
        return exactly(starts, plan.optimizer, plan.most_steps, report)

    black, tally, found, seen = Black(frame, terms.market), Tally(report), [], [start + np.inf]
    for x in starts:
        last = tally.steps + plan.most_steps
        if not (plan.is_chosen and corrected.is_near(european, x)):
            x, steps = in_stages(european, black, x, plan.most_steps)
            tally.steps += steps
        if min(np.linalg.norm(x - other) for other in seen) < 0.1:
            continue
        seen.append(x)
        corrector = corrected.Corrector(european, frame, terms)
        minimum = tally.add(corrected.with_few_solves(corrector, x, last - tally.steps, tally))
        if not minimum.converged and tally.steps < last and corrector.can_probe:
            # The stand-in's slopes are too far from the solver's to go any further.
            onward = [np.asarray(minimum.best.x)]
            minimum = tally.add(exactly(onward, None, last - tally.steps, tally))
        found.append(minimum)
    return tally.best(found)
