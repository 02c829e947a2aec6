"""Chooses the route from the starts to a minimum."""

import functools

import numpy as np
import optax
import pandas as pd

from calibration._market.black import Black
from calibration._search import corrected
from calibration._search.exact import on_the_solver
from calibration._search.minimise import Minimum, Report
from calibration._search.objective import Evaluation, Objective
from calibration._search.stages import in_stages
from calibration._search.stand_in import StandIn
from calibration._search.terms import Terms


def search(
    european: Objective[StandIn],
    frame: pd.DataFrame,
    terms: Terms,
    starts: list[np.ndarray],
    is_chosen: bool,
    optimizer: optax.GradientTransformation | None,
    most_steps: int,
    report: Report,
) -> Minimum:
    """The best minimum, with the steps from all the starts. `is_chosen` if the user gave those."""
    exactly = functools.partial(on_the_solver, european, frame, terms)
    if optimizer is not None:
        return exactly(starts, optimizer, most_steps, report)

    black, found, taken, seen = Black(frame, terms.market), [], 0, [starts[0] + np.inf]

    def counted(steps: int, at: Evaluation) -> None:
        report(taken + steps, at)

    for x in starts:
        last = taken + most_steps
        if not (is_chosen and corrected.is_near(european, x)):
            x, steps = in_stages(european, black, x, most_steps)
            taken += steps
        if min(np.linalg.norm(x - other) for other in seen) < 0.1:
            continue
        seen.append(x)
        corrector = corrected.Corrector(european, frame, terms)
        minimum = corrected.with_few_solves(corrector, x, last - taken, counted)
        taken += minimum.steps
        if not minimum.converged and taken < last and corrector.can_probe:
            # The stand-in's slopes are too far from the solver's to go any further.
            minimum = exactly([np.asarray(minimum.best.x)], None, last - taken, counted)
            taken += minimum.steps
        found.append(minimum)
    return min(found, key=lambda minimum: minimum.best.value)._replace(steps=taken)
