"""From one day's fit to the next: a prior about the last values, unless the quotes reject it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from calibration._quotes.quotes import is_inside
from calibration._search.loss.objective import Evaluation
from calibration._search.optimisers.minimise import Minimum, Report, Tally, minimise
from calibration._search.parameters.space import Space
from calibration._search.routes.corrections import Corrections, Prices, corrected_at
from calibration._search.routes.recipe import Prior, with_prior
from calibration._search.routes.search import Strategy, search

# How far each is expected to drift in a day, in units of the search. The level of volatility moves
# too much to be held, so `v0`, `theta` and the clock have no prior.
DRIFT = {
    "kappa": 0.03,
    "sigma": 0.05,
    "rho": 0.05,
    "jump_rate": 0.03,
    "jump_mean": 0.03,
    "jump_std": 0.03,
}
# The pieces of a tight fit end on expiries, so they follow each one's news, and drift further.
_BY_EXPIRY = 10
# Two fits of one day count as so many days apart.
_SAME_DAY = 0.25
# The level of the test, and a relative fall in the errors that counts however alike they are.
_LEVEL, _DECISIVE = 0.01, 0.25
# A loss in the share inside the spread that steadiness is not worth.
_POINTS = 0.015
# A model misfits a chain if its errors are more alike than this.
_MISFIT = 0.8


class Misfit(NamedTuple):
    """Of a fit to its own quotes. The share `outside` the spread is NaN if they have none."""

    outside: float
    rmse: float

    def has_doubled(self, at: Evaluation, frame: pd.DataFrame) -> bool:
        """If so, the best minimum may now be another one."""
        errors = at.prices[: len(frame)] - frame["price"].to_numpy(float)
        outside = 1 - _inside(at, frame)
        return bool(outside > 2 * self.outside + _POINTS or np.mean(errors**2) > 4 * self.rmse**2)


def prior_about(values: Mapping[str, float], days: float, space: Space) -> Prior:
    """A random walk from these values."""
    centres = np.clip([values.get(name, np.nan) for name in space.names], space.lower, space.upper)
    drift = np.array([DRIFT.get(key.field, np.nan) for key in space.keys])
    if any(key.component is not None for key in space.keys):
        drift *= [1 if key.piece is None else _BY_EXPIRY for key in space.keys]
    std = drift * space.units(1.0) * math.sqrt(max(days, _SAME_DAY))
    held = np.flatnonzero(space.free & np.isfinite(centres + std))
    return {space.names[i]: (float(centres[i]), float(std[i])) for i in held}


def steadily(
    prices: Prices,
    prior: Prior,
    last: np.ndarray,
    usual: Misfit | None,
    fresh: np.ndarray,
    strategy: Strategy,
    report: Report,
) -> tuple[Minimum, Prior | None]:
    """The minimum from the `last` point, and its prior; or from the `fresh` one, with none.

    `usual` is the last fit's misfit, if that had the same model.
    """
    european, frame, terms, tally = prices.european, prices.frame, prices.terms, Tally(report)
    objective, onward = with_prior(european, prior, len(frame)), strategy._replace(is_chosen=True)
    if not prices.can_probe:
        level = tally.add(_new_level(prices, prior, last, strategy.most_steps))
        last = european.space.locate(level.best.parameters)
        onward = onward._replace(most_steps=strategy.most_steps - level.steps)
    held = tally.add(search(objective, frame, terms, last, onward, tally))
    _, surrogate, at = corrected_at(held.best.x, Corrections.none(prices), held.best.prices)
    promise = minimise(surrogate, at.x, strategy.most_steps, tolerance=1e-3, at_start=at).best
    # Amid a chain's usual misfit only a large gain would count, and the surrogate shows those.
    is_usual = usual is not None and not usual.has_doubled(at, frame)
    is_misfit = is_usual and _alike(promise, frame) > _MISFIT
    if not is_misfit or _rejects(promise, at, frame, len(prior)):
        free = tally.add(search(european, frame, terms, fresh, strategy, tally))
        if _rejects(free.best, at, frame, len(prior)):
            return free._replace(steps=tally.steps), None
    return held._replace(steps=tally.steps), prior


def _new_level(prices: Prices, prior: Prior, last: np.ndarray, most_steps: int) -> Minimum:
    """Moves only what has no prior, or the day's move would push the rest to another minimum."""
    space = prices.european.space
    values = space.values(last, np)
    pinned = space.pinned_at(values, np.isin(space.names, list(prior)))
    level = prices.european._replace(space=pinned, pricer=prices.with_premium_at(values))
    return minimise(level, pinned.locate(values), most_steps, tolerance=1e-2)


def _rejects(free: Evaluation, held: Evaluation, frame: pd.DataFrame, constraints: int) -> bool:
    """A likelihood-ratio test. Quotes count for less the more that neighbours err alike."""
    gain, alike = held.value - free.value, _alike(free, frame)
    if_independent = chdtri(max(constraints, 1), _LEVEL) / (2 * len(frame))
    needed = if_independent * (1 + alike) / (1 - alike)
    if gain > needed and _inside(free, frame) > _inside(held, frame) + _POINTS:
        return True
    # Otherwise twice as much, since the prior's centre holds another day's noise.
    return bool(gain > np.clip(_DECISIVE, 2 * if_independent, 2 * needed))


def _alike(at: Evaluation, frame: pd.DataFrame) -> float:
    """The correlation of the errors at neighbouring strikes, with outliers tamed."""
    order = np.lexsort((frame["strike"], frame["maturity"], frame["kind"] == "call"))
    errors = np.tanh(np.asarray(at.errors)[order] / (2 * at.scale))
    return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.999))


def _inside(at: Evaluation, frame: pd.DataFrame) -> float:
    """Among the quotes that have a bid and an ask. NaN if none has."""
    return float(is_inside(frame.assign(model_price=at.prices[: len(frame)])).mean())
