"""The search with few solves: fit the stand-in, correct it with the solver, and repeat.

Around a point `x0` the stand-in is `P(x0) + ratio * (E(x) - E(x0))`. `P` is the solver's price, `E`
the European one, and `ratio` that of their moves when the level of variance rises. Where quotes
with much early exercise carry the fit, a probe in each parameter adds the slopes that this misses,
and each later solve brings them up to date.
"""

import itertools

import jax
import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import Evaluation, Objective, padded, stored_evaluate
from calibration._search.optimisers.minimise import Minimum, Report, minimise
from calibration._search.parameters.family import market_at
from calibration._search.parameters.trees import with_floats
from calibration._search.routes import stand_in
from calibration._search.routes.stand_in import StandIn
from jaxheston._door import in_parallel, solves_by_expiry

_BUMP, _PROBE = 0.05, 0.1
# The ratios are measured again once prices have moved by this many bumps.
_STALE = 3
# A solve is worth making for this relative fall in the error, or for a tenth of it if it is cheap.
_WORTHWHILE = 1e-4
_ROUGH, _PATIENCE = 1e-3, 3
# Probes wait until the gain is this small. They are made only if the ratios, weighted by each
# quote's pull on the fit, are this far from one, and made again after a move this long.
_NEAR, _AMERICAN, _REACH = 1e-2, 0.03, 0.5
_MOST_PROBES = 9
# The next solve will move a stand-in's minimum, so this share of the gain is left to it.
_LEFT_OVER = 0.03


class Corrector:
    """Keeps a stand-in in step with the solver, for the rows of a frame."""

    def __init__(self, european: Objective[StandIn], frame: pd.DataFrame, terms: Terms) -> None:
        self._european, self._frame, self._terms = european, frame, terms
        self._space, self._option = european.space, terms.option(frame)
        self._known: dict[bytes, np.ndarray] = {}
        self._ratio, self._slopes = european.pricer.ratio, european.pricer.slopes
        self._measured_at = self._move = np.full_like(self._ratio, np.nan)
        self._probed_at = np.full(len(self._space.free), np.inf)
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        is_dear = solves_by_expiry(european.pricer.family.model(self._space.like), terms.market)
        # With too many parameters to probe, the stand-in's slopes stay rough.
        self.can_probe = self._space.free.sum() <= _MOST_PROBES
        self.tolerance = _WORTHWHILE * (10 if not self.can_probe else 1 if is_dear else 0.1)
        self.roughness = _ROUGH * (1 if self.can_probe else 10)
        sign = np.where(frame["kind"] == "call", 1, -1)
        payoff = padded(sign * (terms.market.spot - frame["strike"].to_numpy(float)))
        self._floor = np.where((payoff > 0) & (terms.exercise == "american"), payoff, -np.inf)

    def around(self, x: np.ndarray) -> tuple[Objective[StandIn], Evaluation]:
        """The objective whose prices at `x` are the solver's, and its value there."""
        values = self._space.values(x, np)
        prices = self._solved(values)
        settled = abs(prices - self._measured_at) <= _STALE * abs(self._move) + 1e-6 * prices.max()
        if settled[: len(self._frame)].mean() < 0.75:
            self._measure_ratios(values, prices)
        elif self._last is not None and np.isfinite(self._probed_at).all():
            self._learn_from_step(*self._last, values, prices)
        self._last = values, prices
        objective, at = self._through(x, values, prices)
        if at.gain < _NEAR and abs(x - self._probed_at).max() > _REACH and self._needs_probes(at):
            self._probed_at, free = x, np.flatnonzero(self._space.free).tolist()
            in_parallel(lambda i: self._probe(free[i], values, prices), len(free))
            objective, at = self._through(x, values, prices)
        return objective, at

    def has_probed(self, x: np.ndarray) -> bool:
        return np.array_equal(x, self._probed_at)

    def _through(
        self, x: np.ndarray, values: np.ndarray, prices: np.ndarray
    ) -> tuple[Objective[StandIn], Evaluation]:
        pricer = self._european.pricer._replace(
            base=prices - self._ratio * self._integrals(values) - self._slopes @ values,
            ratio=self._ratio,
            slopes=self._slopes,
            floor=np.minimum(self._floor, prices - 1e-12 * self._terms.market.spot),
        )
        objective = self._european._replace(pricer=pricer)
        return objective, _evaluate(x, objective)._replace(parameters=values, prices=prices)

    def _solved(self, values: np.ndarray) -> np.ndarray:
        unknowns = with_floats(self._space.tree(values))
        terms = self._terms._replace(market=market_at(unknowns, self._terms.market))
        prices = terms.prices_of(self._european.pricer.family.model(unknowns), self._option)
        return padded(prices[: len(self._frame)])

    def _integrals(self, values: np.ndarray) -> np.ndarray:
        if (key := values.tobytes()) not in self._known:
            unknowns = self._space.tree(values)
            self._known[key] = np.array(stand_in.stored_integrals(self._european.pricer, unknowns))
        return self._known[key]

    def _measure_ratios(self, values: np.ndarray, prices: np.ndarray) -> None:
        names, family = self._space.names, self._european.pricer.family
        self._slopes, self._probed_at = 0 * self._slopes, self._probed_at + np.inf
        if "dividend_yield" in names:
            # The stand-in holds its forwards still, so all of the yield's effect is a slope.
            market = market_at(with_floats(self._space.tree(values)), self._terms.market)
            pricer = stand_in.european(family, Black(self._frame, market), len(names))
            self._european, self._known = self._european._replace(pricer=pricer), {}
            self._probe(names.index("dividend_yield"), values, prices)
        bumped = values * (1 + _BUMP * np.isin(names, ["v0", "theta"]))
        self._measured_at, self._move = prices, self._integrals(bumped) - self._integrals(values)
        if not isinstance(self._terms.method, jh.Fourier):
            # Where neither price moves, the ratio is one, or zero if the option is exercised.
            noise = 1e-7 * self._terms.market.spot
            move = self._solved(bumped) - prices + noise * (prices > self._floor + noise)
            self._ratio = np.clip(move / (abs(self._move) + noise), 0, 3)

    def _learn_from_step(
        self, before: np.ndarray, prices_before: np.ndarray, values: np.ndarray, prices: np.ndarray
    ) -> None:
        """Broyden's update: the slopes take up what they failed to foresee since the last solve."""
        units = np.where(self._space.free, self._space.units(values), np.inf)
        step = (values - before) / units
        foreseen = self._ratio * (self._integrals(values) - self._integrals(before))
        missed = prices - prices_before - foreseen - self._slopes @ (values - before)
        # Prices are rough over short spans, so a short step teaches little.
        self._slopes += np.outer(missed, step / units) / (step @ step + (_PROBE / 3) ** 2)

    def _needs_probes(self, at: Evaluation) -> bool:
        free = self._space.free
        if not (self.can_probe and free.any()):
            return False
        slopes = at.weights[:, None] * at.jacobian[:, free]
        leverage = np.sum(np.linalg.qr(slopes)[0] ** 2, axis=1)
        return bool(leverage @ abs(1 - self._ratio) > _AMERICAN * free.sum())

    def _probe(self, index: int, values: np.ndarray, prices: np.ndarray) -> None:
        """Differences over long spans, since prices are rough over short ones."""
        space, along = self._space, np.eye(len(values))[index]
        span = _PROBE * space.units(values)[index] or 1e-3
        low, high = space.lower[index] - values[index], space.upper[index] - values[index]
        bump = next((x for x in (span, -span) if low <= x <= high), (low + high) / 2 or span)
        moved = values + bump * along
        change = self._ratio * (self._integrals(moved) - self._integrals(values))
        self._slopes[:, index] = (self._solved(moved) - prices - change) / bump


def without_solves(
    european: Objective[StandIn], black: Black, start: np.ndarray, most_steps: int
) -> Minimum:
    """A European fit to the quotes out of the money, where early exercise adds least."""
    outside = black.sign * black.log_moneyness < 0
    if outside.sum() >= 2 * european.space.free.sum():
        european = european._replace(weights=european.weights * padded(outside))
    # The stages of an extended model build on one another, and so must each go further.
    near_enough = _LEFT_OVER if european.penalty is None else 0.0
    return minimise(european, start, None, most_steps, None, 10 * _WORTHWHILE, near_enough)


def is_near(european: Objective[StandIn], x: np.ndarray) -> bool:
    """Whether the prices at `x` are already so like the quotes that a solve there is of use."""
    used = european.weights > 0
    return bool(
        np.median(abs(_evaluate(x, european).prices[used] / european.quotes[used] - 1)) < 0.1
    )


def with_few_solves(
    corrector: Corrector, start: np.ndarray, most_steps: int, report: Report
) -> Minimum:
    """Steps until the stand-in, corrected at the best point, promises next to nothing more."""
    x, steps, failures, best, promised = start, 0, 0, None, np.inf
    rough = corrector.roughness
    for solves in itertools.count():
        objective, at = corrector.around(x)
        if best is None and not np.isfinite(at.value):
            raise ValueError("the quotes cannot be priced at the start; try another `initial`")
        failures += best is not None and not at.value < best.value - corrector.tolerance / 10
        if improved := best is None or at.value < best.value:
            best, promised = at, float(at.gain)
        assert best is not None
        report(steps, best)
        # Each failure shows the solver to be rougher than the gain. A start may be an earlier
        # result, whose ratios were measured elsewhere.
        enough = min(corrector.tolerance * 10**failures, rough) if solves else rough / 3
        enough += best.noise / 20
        if promised < enough or steps >= most_steps or failures > _PATIENCE:
            break
        # Fresh probes may point away from the best point too, so they are followed from here.
        if not (improved or corrector.has_probed(x)):
            x, steps = (best.x + x) / 2, steps + 1
            continue
        limits = corrector.tolerance / 10, _LEFT_OVER * float(at.gain)
        found = minimise(objective, x, None, most_steps - steps, None, *limits, at)
        x, steps = np.asarray(found.best.x), steps + max(found.steps, 1)
        # Beside a bound, one Gauss-Newton step can promise more than there is.
        if found.converged and (promised := float(best.value - found.best.value)) < enough:
            break
    assert best is not None
    return Minimum(best, bool(promised < enough), steps)


def _evaluate(x: np.ndarray, objective: Objective[StandIn]) -> Evaluation:
    return jax.device_get(stored_evaluate(x, objective))
