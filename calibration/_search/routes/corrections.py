"""Keeps a surrogate in step with the solver.

Around a point `x0` the surrogate is `P(x0) + ratio * (E(x) - E(x0))`. `P` is the solver's price,
`E` the European one, and `ratio` that of their moves when the level of variance rises. Where
quotes with much early exercise carry the fit, a probe in each parameter adds the slopes that this
misses, and each later solve brings them up to date. A rich model has too many parameters for that,
so its slopes are the secants to the earlier solves.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black, spots_of
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import Evaluation, Objective, evaluated, padded
from calibration._search.parameters.family import market_at
from calibration._search.parameters.space import with_floats
from calibration._search.routes import surrogate
from calibration._search.routes.surrogate import Surrogate
from jaxheston._internal import in_parallel

# The relative rise in variance that measures the ratios, and the length of a probe, in units.
_BUMP, _PROBE = 0.05, 0.1
MOST_PROBES = 9
# Over a step of one unit, curvature is taken to spoil this share of a secant.
_CURVED = 0.1


@dataclasses.dataclass(frozen=True)
class Prices:
    """The two ways to price the rows of a frame, at a vector of parameters."""

    european: Objective[Surrogate]
    frame: pd.DataFrame
    terms: Terms
    _known: dict[bytes, np.ndarray] = dataclasses.field(default_factory=dict, init=False)

    @property
    def can_probe(self) -> bool:
        return bool(self.european.space.free.sum() <= MOST_PROBES)

    @functools.cached_property
    def floor(self) -> np.ndarray:
        sign = np.where(self.frame["kind"] == "call", 1, -1)
        spots = spots_of(self.frame, self.terms.market)
        payoff = padded(sign * (spots - self.frame["strike"].to_numpy(float)))
        return np.where((payoff > 0) & (self.terms.exercise == "american"), payoff, -np.inf)

    def solved(self, values: np.ndarray) -> np.ndarray:
        unknowns = with_floats(self.european.space.unknowns(values))
        terms = self.terms._replace(market=market_at(unknowns, self.terms.market)).on(self.frame)
        prices = terms.prices_of(self.european.pricer.family.model(unknowns), self._option)
        return padded(prices[: len(self.frame)])

    def integrals(self, values: np.ndarray) -> np.ndarray:
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self.european.pricer.integrals(self.european.space, values)
        return self._known[key]

    def with_premium_at(self, values: np.ndarray) -> Surrogate:
        """European prices, plus all that the solver adds to them at these values."""
        return self.european.pricer._replace(base=self.solved(values) - self.integrals(values))

    def on_the_forwards_of(self, values: np.ndarray) -> "Prices":
        european = self.european
        market = market_at(with_floats(european.space.unknowns(values)), self.terms.market)
        pricer = surrogate.european(european.pricer.family, Black(self.frame, market), len(values))
        return Prices(european._replace(pricer=pricer), self.frame, self.terms)

    @functools.cached_property
    def _option(self) -> jh.Option:
        return self.terms.option(self.frame)


class Solved(NamedTuple):
    values: np.ndarray
    prices: np.ndarray


class Corrections(NamedTuple):
    """All that the solves so far have taught.

    Attributes:
        measured: The solver's prices where the ratios were measured.
        move: How far the European prices moved in that measurement.
        probed_at: The point of the last probes, if there were any since.
        solves: All so far, in order.
    """

    prices: Prices
    ratio: np.ndarray
    slopes: np.ndarray
    measured: np.ndarray | None = None
    move: np.ndarray | None = None
    probed_at: np.ndarray | None = None
    solves: tuple[Solved, ...] = ()

    @staticmethod
    def none(prices: Prices) -> "Corrections":
        return Corrections(prices, prices.european.pricer.ratio, prices.european.pricer.slopes)


def corrected_at(
    x: np.ndarray, known: Corrections, solved: np.ndarray | None = None
) -> tuple[Corrections, Objective[Surrogate], Evaluation]:
    """The objective whose prices at `x` are the solver's, which may be `solved` already."""
    values = known.prices.european.space.values(x, np)
    known.prices.integrals(values)  # The first time, this compiles while the solver does.
    here = Solved(values, known.prices.solved(values) if solved is None else solved)
    if _ratios_are_stale(known, here):
        known = _with_new_ratios(known, here)
    elif known.solves and known.probed_at is not None:
        known = _taught_by_step(known, known.solves[-1], here)
    others = [x for x in known.solves if (x.values != values).any() and np.isfinite(x.prices).all()]
    known = known._replace(solves=(*others, here))
    if others and not known.prices.can_probe:
        return known, *_through(_with_secants(known, others, here), x, here)
    objective, at = _through(known, x, here)
    if _probes_would_pay(known, x, at):
        free = np.flatnonzero(objective.space.free)
        known = _probed(known, here, free)._replace(probed_at=x)
        objective, at = _through(known, x, here)
    return known, objective, at


def _ratios_are_stale(known: Corrections, here: Solved) -> bool:
    """Once a quarter of the prices have moved three times as far as in their measurement."""
    if known.measured is None or known.move is None:
        return True
    near = abs(here.prices - known.measured) <= 3 * abs(known.move) + 1e-6 * here.prices.max()
    return near[: len(known.prices.frame)].mean() < 0.75


def _probes_would_pay(known: Corrections, x: np.ndarray, at: Evaluation) -> bool:
    """Near a minimum, away from the last probes, and if early exercise carries the fit."""
    is_probed = known.probed_at is not None and abs(x - known.probed_at).max() <= 0.5
    free = known.prices.european.space.free
    if is_probed or not (known.prices.can_probe and free.any() and at.gain < 0.01):
        return False
    leverage = np.sum(np.linalg.qr(at.weights[:, None] * at.jacobian[:, free])[0] ** 2, axis=1)
    return bool(leverage @ abs(1 - known.ratio) / free.sum() > 0.03)


def _through(
    known: Corrections, x: np.ndarray, here: Solved
) -> tuple[Objective[Surrogate], Evaluation]:
    prices, ratio, slopes = known[:3]
    pricer = prices.european.pricer._replace(
        base=here.prices - ratio * prices.integrals(here.values) - slopes @ here.values,
        ratio=ratio,
        slopes=slopes,
        floor=np.minimum(prices.floor, here.prices - 1e-12 * prices.terms.market.spot),
    )
    objective = prices.european._replace(pricer=pricer)
    return objective, evaluated(x, objective)._replace(parameters=here.values, prices=here.prices)


def _with_new_ratios(known: Corrections, here: Solved) -> Corrections:
    names = known.prices.european.space.names
    known = known._replace(slopes=0 * known.slopes, probed_at=None)
    if "dividend_yield" in names:
        # The surrogate holds its forwards still, so all of the yield's effect is a slope.
        known = known._replace(prices=known.prices.on_the_forwards_of(here.values))
        known = _probed(known, here, np.array([names.index("dividend_yield")]))
    prices, bumped = known.prices, here.values * (1 + _BUMP * np.isin(names, ["v0", "theta"]))
    move, ratio = prices.integrals(bumped) - prices.integrals(here.values), known.ratio
    if prices.terms.has_grid:
        # Where neither price moves, the ratio is one, or zero if the option is exercised.
        rounding = 1e-7 * prices.terms.market.spot
        own = (
            prices.solved(bumped) - here.prices + rounding * (here.prices > prices.floor + rounding)
        )
        ratio = np.clip(own / (abs(move) + rounding), 0, 3)
    return known._replace(ratio=ratio, measured=here.prices, move=move)


def _unforeseen(known: Corrections, before: Solved, after: Solved) -> np.ndarray:
    """What the solver's prices moved by, beyond the European ones times the ratios."""
    european = known.prices.integrals(after.values) - known.prices.integrals(before.values)
    return after.prices - before.prices - known.ratio * european


def _taught_by_step(known: Corrections, before: Solved, here: Solved) -> Corrections:
    """Broyden's update: the slopes take up what they failed to foresee since the last solve."""
    space, change = known.prices.european.space, here.values - before.values
    units = np.where(space.free, space.units(here.values), np.inf)
    step, missed = change / units, _unforeseen(known, before, here) - known.slopes @ change
    # Prices are rough over short spans, so a short step teaches little.
    taught = np.outer(missed, step / units) / (step @ step + (_PROBE / 3) ** 2)
    return known._replace(slopes=known.slopes + taught)


def _with_secants(known: Corrections, others: list[Solved], here: Solved) -> Corrections:
    """The least change in the slopes that foresees the other solves, and the nearest best."""
    space = known.prices.european.space
    units = np.where(space.free, space.units(here.values), np.inf)
    changes = np.array([each.values - here.values for each in others])
    missed = np.transpose([_unforeseen(known, here, each) for each in others])
    steps = changes / units
    errors = (_PROBE / 3) ** 2 + (_CURVED * np.sum(steps**2, axis=1)) ** 2
    weights = np.linalg.solve(steps @ steps.T + np.diag(errors), steps / units)
    return known._replace(slopes=known.slopes + (missed - known.slopes @ changes.T) @ weights)


def _probed(known: Corrections, here: Solved, indices: np.ndarray) -> Corrections:
    """Differences over long spans, since prices are rough over short ones."""
    space, values = known.prices.european.space, here.values

    def slope(index: int) -> np.ndarray:
        span = _PROBE * space.units(values)[index] or 1e-3
        low, high = space.lower[index] - values[index], space.upper[index] - values[index]
        bump = next((x for x in (span, -span) if low <= x <= high), (low + high) / 2 or span)
        moved = values + bump * np.eye(len(values))[index]
        return _unforeseen(known, here, Solved(moved, known.prices.solved(moved))) / bump

    slopes = known.slopes.copy()
    slopes[:, indices] = np.transpose(in_parallel(lambda i: slope(indices[i]), len(indices)))
    return known._replace(slopes=slopes)
