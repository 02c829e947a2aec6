"""The first fit, on the surrogate, which adds the extensions one at a time."""

import numpy as np

from calibration._quotes.black import Black
from calibration._search.loss.objective import Objective, evaluated, padded
from calibration._search.optimisers.minimise import Minimum, minimise
from calibration._search.parameters.family import PIECEWISE_NAMES
from calibration._search.routes.corrected import LEFT_OVER, STEPS_PER_SOLVE
from calibration._search.routes.corrections import Prices
from calibration._search.routes.surrogate import Surrogate
from jaxheston._internal import JUMP_NAMES

_TOLERANCE = 1e-3


def in_stages(
    prices: Prices, black: Black, start: np.ndarray, most_steps: int
) -> tuple[np.ndarray, int]:
    """Heston, then the clock, the jumps, the steps, and any more kinds with steps in their rates.

    Returns the point, and the steps taken.
    """
    european, space, taken = prices.european, prices.european.space, 0
    fields, components, pieces = np.array(space.keys, object).T
    is_jump, is_piece = np.isin(fields, JUMP_NAMES), np.array([x is not None for x in pieces])
    is_further = np.array([bool(x) for x in components])
    stepped, stepped_rates = (
        np.isin(fields, PIECEWISE_NAMES) & is_piece,
        is_jump & ~is_further & is_piece,
    )
    # What each stage sets free, and what it unties from its neighbouring steps.
    never = np.zeros_like(is_jump)
    fine = [x for x in [(never, stepped), (is_further, stepped_rates)] if np.any(x)]
    stages = [(x, never) for x in (fields == "speed", is_jump & ~is_further) if x.any()] + fine
    values = space.values(start, np)
    for waiting in (stages[i:] for i in range(len(stages) + 1)):
        # With several kinds of jumps, the steps would imitate the early-exercise premium, and the
        # search would stay in that minimum. It hardly depends on them, so one solve takes it out.
        if european is prices.european and is_further.any() and len(waiting) < len(fine):
            european = european._replace(pricer=prices.with_premium_at(values))
        held, tied = np.any([(never, never), *waiting], axis=0) & space.free
        # Until their turn, the steps are tied together and the jumps never come.
        penalty = european.penalty and european.penalty.stiffened(tied)
        staged = space.pinned_at(np.where(fields == "jump_rate", 0, values), held)
        objective = european._replace(space=staged, penalty=penalty)
        x, allowed = staged.locate(values), most_steps - taken
        if european is prices.european:
            found = without_solves(objective, black, x, allowed)
        else:
            found = minimise(objective, x, min(allowed, STEPS_PER_SOLVE), tolerance=_TOLERANCE)
        values, taken = np.where(held, values, found.best.parameters), taken + found.steps
    return space.locate(values), taken


def without_solves(
    european: Objective[Surrogate], black: Black, start: np.ndarray, most_steps: int
) -> Minimum:
    """A European fit to the quotes out of the money, where early exercise adds least."""
    outside = black.sign * black.log_moneyness < 0
    if outside.sum() >= 2 * european.space.free.sum():
        european = european._replace(weights=european.weights * padded(outside))
    # The stages of an extended model build on one another, and so must each go further. Left
    # rough, they would let noise in the quotes choose among the minima.
    near_enough = LEFT_OVER if european.penalty is None else 0.0
    return minimise(european, start, most_steps, tolerance=_TOLERANCE, near_enough=near_enough)


def is_near(european: Objective[Surrogate], x: np.ndarray) -> bool:
    """Whether the prices at `x` are already so like the quotes that a solve there is of use."""
    used = european.weights > 0
    return bool(
        np.median(abs(evaluated(x, european).prices[used] / european.quotes[used] - 1)) < 0.1
    )
