"""The search with few solves: fit the surrogate, correct it with the solver, and repeat."""

import itertools

import numpy as np

from calibration._search.loss.objective import evaluated, held_near
from calibration._search.optimisers.minimise import Minimum, Report, minimise
from calibration._search.routes.corrections import Corrections, Prices, corrected_at
from jaxheston._internal import solves_by_expiry

# The next solve will move a surrogate's minimum, so this share of the gain is left to it.
LEFT_OVER = 0.03
# How many solves may fail to improve on the best.
_PATIENCE = 3
# Without probes: the fall in the error that is worth a solve, the most that roughness hides, and
# the least damping, in loss for each squared unit.
_WORTH, _ROUGH, _DAMPING = 6e-3, 1e-2, 1e-5
# How far the surrogate is fitted between two solves. Along a flat valley it could crawl for ever.
_TOLERANCE, STEPS_PER_SOLVE = 5e-5, 100
# A rich model's valleys curve so sharply that this many steps may fail for their length alone.
_TOO_LONG = 6


def _tolerances(prices: Prices) -> tuple[float, float]:
    """The relative fall in the error that is worth a solve, and the most that roughness hides."""
    model = prices.european.pricer.family.model(prices.european.space.like)
    return 1e-4 if solves_by_expiry(model, prices.terms.market) else 1e-5, 1e-3


def with_few_solves(prices: Prices, start: np.ndarray, most_steps: int, report: Report) -> Minimum:
    """Steps until the surrogate, corrected at the best point, promises next to nothing more."""
    if not prices.can_probe:
        return _by_secants(prices, start, most_steps, report)
    x, steps, failures, best, promised = start, 0, 0, None, np.inf
    known, (tolerance, rough) = Corrections.none(prices), _tolerances(prices)
    for solves in itertools.count():
        known, objective, at = corrected_at(x, known)
        if best is None and not np.isfinite(at.value):
            raise ValueError("the quotes cannot be priced at the start; try another `initial`")
        failures += best is not None and not at.value < best.value - tolerance / 10
        if improved := best is None or at.value < best.value:
            best, promised = at, float(at.gain)
        assert best is not None
        report(steps, best)
        # Each failure shows the solver to be rougher than the gain. A start may be an earlier
        # result, whose ratios were measured elsewhere.
        enough = min(tolerance * 10**failures, rough) if solves else rough / 3
        enough += best.resolution / 20
        if promised < enough or steps >= most_steps or failures > _PATIENCE:
            break
        # Fresh probes may point away from the best point too, so they are followed from here.
        if not (improved or known.probed_at is x):
            # In a curved valley, halfway back lies high on its side. A near miss is a better start.
            halfway, is_near_miss = (best.x + x) / 2, at.value < best.value + 3 * rough
            if not (is_near_miss and evaluated(halfway, objective).value > at.value):
                x, steps = halfway, steps + 1
                continue
        found = minimise(
            objective,
            x,
            most_steps - steps,
            tolerance=tolerance / 10,
            near_enough=LEFT_OVER * float(at.gain),
            at_start=at,
        )
        x, steps = np.asarray(found.best.x), steps + max(found.steps, 1)
        # Beside a bound, one Gauss-Newton step can promise more than there is.
        if found.converged and (promised := float(best.value - found.best.value)) < enough:
            break
    assert best is not None
    return Minimum(best, bool(promised < enough), steps)


def _by_secants(prices: Prices, start: np.ndarray, most_steps: int, report: Report) -> Minimum:
    """The surrogate is sound only near its solves, so each move is damped by how the last fared."""
    known, objective, best = corrected_at(start, Corrections.none(prices))
    if not np.isfinite(best.value):
        raise ValueError("the quotes cannot be priced at the start; try another `initial`")
    steps, damping, enough, units = 0, _DAMPING, _WORTH, objective.space.units(1.0)
    while True:
        report(steps, best)
        damped = held_near(objective, best.parameters, units / np.sqrt(damping))
        near_enough = LEFT_OVER * float(best.gain)
        allowed = min(most_steps - steps, STEPS_PER_SOLVE)
        found = minimise(
            damped,
            best.x,
            allowed,
            tolerance=_TOLERANCE,
            near_enough=near_enough,
            patience=_TOO_LONG,
        )
        promised = float(best.value - found.best.value)
        converged = bool(promised + found.best.gain < enough + best.resolution / 20)
        if converged or steps >= most_steps:
            return Minimum(best, converged, steps)
        steps += max(found.steps, 1)
        if not promised > 0:  # The best point has been solved already.
            damping, enough = 2 * damping, _ROUGH
            continue
        known, objective, at = corrected_at(found.best.x, known)
        missed, length = float(at.value - found.best.value), np.linalg.norm(at.x - best.x)
        if at.value < best.value:
            best = at
            if missed < promised / 2:
                damping, enough = max(damping / 4, _DAMPING), _WORTH
            continue
        # The failure has taught the slopes along its step, so the best point aims anew.
        damping = np.fmax(2 * damping, min(missed, promised) / (length**2 + 1e-12))
        known, objective, best = corrected_at(best.x, known, best.prices)
        enough = _ROUGH
