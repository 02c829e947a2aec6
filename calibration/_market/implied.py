"""Fits the market to call less put at equal strikes, by Gauss-Newton steps on the solver's prices.

The smile cancels in that difference, so a rough model will do, and early exercise stays in.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jaxheston as jh
from calibration._market.coordinates import FORWARDS, RATE, SPOT, Coordinates, Priors
from calibration._market.given import TYPICAL_RATE
from calibration._market.pairs import Pairs, call_less_put
from calibration._market.smile import Smile
from calibration._market.spot import hidden_dividend, without_lump
from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import FREEDOM, influence
from calibration._search.loss.weights import by_spread
from jaxheston._internal import zero_rate

_MOST_ROUNDS = 14
_EARLY = 15 / DAYS_PER_YEAR
_NU = FREEDOM["robust"]
# The share of an early-exercise premium by which a rough model may be off.
PREMIUM_STD = 0.1
# A yield that stands for cash dividends misjudges early exercise, and with it the rate, by about
# this share of itself, or of the rate if that is less.
_CASH_STD = 0.7
# As a share of the spread.
_USUAL_NOISE = 0.15
# The yields up to the first expiry, less the rate, that are tried in a search for the spot.
_EXCESS_YIELDS = -0.1, -0.05, -0.025, 0.025, 0.05, 0.1
# From the spot that the pairs give, and its relative error, to the one to go on with.
ChooseSpot = Callable[[float, float], float]


class Implied(NamedTuple):
    """A market with a yield for each expiry, and the standard errors of its coordinates.

    Attributes:
        rate: Up to the last expiry. If the market's was held, a first step from that.
        spot: What the pairs alone give, even if the market's was held.
        errors: What it leaves of each pair's call less put.
    """

    market: jh.Market
    pairs: Pairs
    rate: float
    spot: float
    spot_error: float
    rate_error: float
    forward_errors: np.ndarray
    converged: bool
    errors: np.ndarray


class _Pricer(NamedTuple):
    """Call less put under one model, at any point of the coordinates."""

    pairs: Pairs
    coordinates: Coordinates
    terms: Terms
    model: jh.Heston

    def __call__(self, z: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        rows = np.arange(len(self.pairs.legs)).reshape(2, -1)[:, which].ravel()
        terms = self.terms._replace(market=self.coordinates.market(z))
        return call_less_put(terms.prices(self.model, self.pairs.legs.iloc[rows]))


def imply(
    pairs: Pairs,
    terms: Terms,
    rate_is_known: bool,
    choose_spot: ChooseSpot,
    by_mids: tuple[float, float],
) -> Implied:
    """Of the market of `terms`, this keeps only the cash dividends, and the rate if it is known.

    `by_mids` are the spots between which no mid price is below its payoff.
    """
    may_be_cash = terms.exercise == "american" and terms.market.dividends is None
    if not rate_is_known and abs(zero_rate(terms.market.rate, pairs.maturities[-1])) > 0.5:
        terms = terms.with_market(rate=TYPICAL_RATE)
    coordinates, smile = Coordinates(pairs.maturities, terms.market), Smile(pairs.legs)
    z, given = coordinates.likeliest(pairs.forwards), coordinates.of_origin()
    # The guess ignores early exercise, so a market that is given and near it is the better start.
    z = given if np.all(abs(given - z)[FORWARDS] < 0.1 * pairs.deviations) else z
    terms._replace(market=coordinates.market(z)).compile_ahead(jh.Heston(*[0.0] * 5), pairs.legs)
    quoted = call_less_put(pairs.legs["price"].to_numpy(float))
    slopes_at, has_searched = z + np.inf, terms.exercise == "european"
    held, own_spot = np.array([RATE] * rate_is_known, int), None
    for done in range(_MOST_ROUNDS):
        model, prices = smile.refit(terms._replace(market=coordinates.market(z)))
        price, gaps = _Pricer(pairs, coordinates, terms, model), call_less_put(prices)
        if not _is_short((z - slopes_at) / 3, pairs):
            slopes, slopes_at = _slopes(price, z, gaps), z
        std = PREMIUM_STD * call_less_put(smile.premium)
        step_from = functools.partial(regress, quoted - gaps, std, coordinates.priors(z), pairs)
        step, errors, noise = free = step_from(slopes, held[:0])
        if len(held):
            step, errors, noise = step_from(slopes, held)
        left = quoted - gaps - slopes @ step
        # Early exercise sets in with a kink, across which full steps could go to and fro.
        step = step / max(1, abs(step[RATE]) / 0.05, abs(step[SPOT]) / 0.02, done - 6)
        z = z + step
        if (converged := done > 0 and _is_short(step, pairs)) and not has_searched:
            found, has_searched = _with_best_spot(price, z, quoted, noise), True
            z, converged = found, found is z
        if own_spot is None and (converged or done == _MOST_ROUNDS - 4):
            own_spot = (here := float(np.exp(z[SPOT]))), float(errors[SPOT])
            if may_be_cash and z[FORWARDS][0] < z[SPOT]:  # So calls are exercised early.
                evened = float(np.exp(coordinates.evened(z)[SPOT]))
                own_spot = without_lump(*own_spot, evened, by_mids)
            if (chosen := choose_spot(*own_spot)) != here or not converged:
                move = np.eye(len(z))[SPOT] * (np.log(chosen) - z[SPOT])
                z, held, has_searched = z + move, np.append(held, SPOT), True
                converged = converged and _is_short(move, pairs)
        if converged:
            break
    assert own_spot is not None
    market = coordinates.market(z)
    if SPOT in held:
        market = dataclasses.replace(market, spot=chosen)  # To the last digit.
    rate = float(zero_rate(market.rate, pairs.maturities[-1]) + rate_is_known * free[0][RATE])
    rate_error = float(free[1][RATE])
    if may_be_cash:
        own_spot = own_spot[0], math.hypot(own_spot[1], hidden_dividend(market.dividend_yield))
        # The yield that goes with this rate, whichever was held.
        income = market.dividend_yield.zero_rates[-1] + rate_is_known * free[0][RATE]
        rate_error = math.hypot(rate_error, _CASH_STD * np.clip(income, 0, max(rate, 0) + 0.01))
    return Implied(market, pairs, rate, *own_spot, rate_error, errors[FORWARDS], converged, left)


def _is_short(step: np.ndarray, pairs: Pairs) -> bool:
    """Whether call less put is nearly linear over it."""
    forwards = 0.01 * pairs.deviations + 2e-4
    return bool(np.all(abs(step) < np.array([forwards[0], 0.004, *forwards])))


def _slopes(price: _Pricer, z: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The Jacobian, as if each pair felt only its own expiry's forward."""
    each, times, expiry = np.eye(len(z)), price.pairs.maturities, price.pairs.expiry

    def along(direction: np.ndarray, bump: float) -> np.ndarray:
        return (price(z + bump * direction) - gaps) / bump

    slopes = np.zeros((len(gaps), len(z)))
    # Later pairs would mislead, since their yields may stand for cash dividends.
    early, bump = times[expiry] <= max(times[0], _EARLY), 0.005 * min(times[0], 0.1) + 1e-4
    slopes[early, SPOT] = (price(z + bump * each[SPOT], early) - gaps[early]) / bump
    slopes[:, RATE] = along(each[RATE], 0.003)
    by_forward = along(times @ each[FORWARDS], 0.003) / times[expiry]
    slopes[:, FORWARDS][np.arange(len(gaps)), expiry] = by_forward
    return slopes


def regress(
    errors: np.ndarray,
    std: np.ndarray,
    priors: Priors,
    pairs: Pairs,
    slopes: np.ndarray,
    held: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step that best explains the errors, its standard errors, and the noise of each pair.

    Stale quotes count for little. The coordinates that are `held` stay put.
    """
    free = ~np.isin(np.arange(slopes.shape[1]), held)
    spot, left = pairs.forwards[0], errors
    spread = np.hypot(*np.split(1 / by_spread(pairs.legs, spot)[0], 2))
    spread *= 1 if pairs.legs["ask"].notna().any() else 1e-3 * spot
    # A few pairs are fitted too well to show their own noise, so the usual counts as three more.
    spare = max(len(errors) - free.sum(), 0)
    for _ in range(20):
        seen = 1.48 * np.median(abs(left) / spread)
        scale = np.sqrt((spare * seen**2 + 3 * _USUAL_NOISE**2) / (spare + 3))
        noise = np.hypot(scale * spread, np.hypot(std, 1e-5 * spot))
        weights = np.sqrt(influence((left / noise) ** 2, _NU)[0]) / noise
        matrix = np.vstack([weights[:, None] * slopes, priors.matrix]) * free
        covariance = np.linalg.inv(matrix.T @ matrix + np.diag(~free)) * free
        step = covariance @ (matrix.T @ np.append(weights * errors, priors.target))
        left = errors - slopes @ step
    return step, np.sqrt(np.diag(covariance)), noise


def _with_best_spot(
    price: _Pricer, z: np.ndarray, quoted: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """`z`, or a point with a spot that explains the first expiry far better.

    A low spot makes puts worth exercising, and a high one calls. Between the two lies a plateau,
    which no local step can cross.
    """
    first, time = price.pairs.expiry == 0, price.pairs.maturities[0]
    market = price.coordinates.market(z)
    excess_now = market.dividend_yield.zero_rates[0] - zero_rate(market.rate, time)

    def misfit(z: np.ndarray) -> float:
        errors = quoted[first] - price(z, first)
        errors -= np.average(errors, weights=noise[first] ** -2)
        surprise = price.coordinates.priors(z).target
        return (_NU + 1) * np.log1p((errors / noise[first]) ** 2 / _NU).sum() + surprise @ surprise

    trials = [z + np.eye(len(z))[SPOT] * (x - excess_now) * time for x in _EXCESS_YIELDS]
    misfits = list(map(misfit, trials))
    return trials[int(np.argmin(misfits))] if min(misfits) < misfit(z) - 4 else z
