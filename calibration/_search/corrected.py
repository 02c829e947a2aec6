"""The search with few solves: fit the stand-in, correct it with the solver, and repeat.

Around a point `x0` the stand-in is `P(x0) + ratio * (E(x) - E(x0))`. `P` is the solver's price, `E`
the European one, and `ratio` that of their moves when the level of variance rises. Where quotes
with much early exercise carry the fit, a probe in each parameter adds the slopes that this misses.
"""

import itertools

import jax
import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._market.black import Black
from calibration._search import stand_in
from calibration._search.minimise import Minimum, Report, minimise
from calibration._search.objective import Evaluation, Objective, padded, stored_evaluate
from calibration._search.stand_in import StandIn
from calibration._search.terms import Terms
from calibration._search.trees import with_floats
from calibration._search.unknowns import market_at
from jaxheston._door import solves_by_expiry

_BUMP, _PROBE = 0.05, 0.1
# The ratios are measured again once prices have moved by this many bumps.
_STALE = 3
# A solve is worth making for this relative fall in the error, or for a tenth of it if it is cheap.
_WORTHWHILE = 1e-4
_ROUGH, _PATIENCE = 1e-3, 3
# Probes wait until the gain is this small. They are made only if the ratios, weighted by each
# quote's pull on the fit, are this far from one, and made again after a move this long.
_NEAR, _AMERICAN, _REACH = 3e-3, 0.03, 0.2
_MOST_PROBES = 9


class Corrector:
    """Keeps a stand-in in step with the solver, for the rows of a frame."""

    def __init__(self, european: Objective[StandIn], frame: pd.DataFrame, terms: Terms) -> None:
        self._european, self._frame, self._terms = european, frame, terms
        self._space = european.space
        self._known: dict[bytes, np.ndarray] = {}
        self._ratio, self._slopes = european.pricer.ratio, european.pricer.slopes
        self._measured_at = self._move = np.full_like(self._ratio, np.nan)
        self._probed_at = np.full(len(self._space.free), np.inf)
        self._is_dear = solves_by_expiry(
            european.pricer.family.model(self._space.like), terms.market
        )
        # With too many parameters to probe, the stand-in's slopes stay rough.
        self.can_probe = self._space.free.sum() <= _MOST_PROBES
        self.tolerance = _WORTHWHILE * (10 if not self.can_probe else 1 if self._is_dear else 0.1)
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
        objective, at = self._through(x, values, prices)
        if at.gain < _NEAR and abs(x - self._probed_at).max() > _REACH and self._needs_probes(at):
            self._probed_at = x
            for index in np.flatnonzero(self._space.free).tolist():
                self._probe(index, values, prices)
            objective, at = self._through(x, values, prices)
        return objective, at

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
        return padded(terms.prices(self._european.pricer.family.model(unknowns), self._frame))

    def _integrals(self, values: np.ndarray) -> np.ndarray:
        if (key := values.tobytes()) not in self._known:
            pinned = self._european._replace(
                space=self._space.pinned_at(values, np.ones(len(values), bool))
            )
            self._known[key] = _evaluate(0 * values, pinned).prices - pinned.pricer.base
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
        bumps = [
            x
            for x in (span, -span)
            if space.lower[index] <= values[index] + x <= space.upper[index]
        ]
        # The second side is worth its solve only where that is cheap.
        bumps = bumps[: 1 if self._is_dear else 2]
        bumps = bumps or [(space.upper[index] + space.lower[index]) / 2 - values[index] or span]

        def unexplained(bump: float) -> np.ndarray:
            moved = values + bump * along
            change = self._ratio * (self._integrals(moved) - self._integrals(values))
            return (self._solved(moved) - prices - change) / bump

        self._slopes[:, index] = np.mean([unexplained(bump) for bump in bumps], axis=0)


def without_solves(
    european: Objective[StandIn], black: Black, start: np.ndarray, most_steps: int
) -> Minimum:
    """A European fit to the quotes out of the money, where early exercise adds least."""
    outside = black.sign * black.log_moneyness < 0
    if outside.sum() >= 2 * european.space.free.sum():
        european = european._replace(weights=european.weights * padded(outside))
    return minimise(european, start, None, most_steps, tolerance=10 * _WORTHWHILE)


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
        if not improved:
            x, steps = (best.x + x) / 2, steps + 1
            continue
        found = minimise(objective, x, None, most_steps - steps, tolerance=corrector.tolerance / 10)
        x, steps = np.asarray(found.best.x), steps + max(found.steps, 1)
        # Beside a bound, one Gauss-Newton step can promise more than there is.
        if found.converged and (promised := float(at.value - found.best.value)) < enough:
            break
    assert best is not None
    return Minimum(best, bool(promised < enough), steps)


def _evaluate(x: np.ndarray, objective: Objective[StandIn]) -> Evaluation:
    return jax.device_get(stored_evaluate(x, objective))
