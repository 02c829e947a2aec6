"""Each option's greeks, by differences on the fit's own program, so that nothing compiles.

Most bumps are tiny. Over a longer one, the count of time steps or a choice of solves may change,
and the price then jumps by a part of its error. Those in the rates are long, since the default mesh
follows their logarithms: near zero, a tiny bump would measure only how the error moves.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import jaxheston as jh
from calibration._quotes.black import spots_of
from calibration._record import Record
from calibration._risk.jacobian import by_parameters
from calibration._risk.positions import Positions
from calibration._risk.repricing import Repricer
from calibration._risk.response import Response
from jaxheston._internal import Shocks, is_due, prepare, stated_error, todays_shocks, unit_errors

_SPOT_BUMP, _BUMP = 3e-4, 1e-7
# Round inputs sit on those jumps, so the differences start this far beside them.
_NUDGE = 2e-6
_RATE_BUMPS = 5e-4, 5e-3
_FEWEST_KNOTS = 17
# As a share of the strike, a time value that is only the solver's error.
_NO_TIME_VALUE = 1e-6


class Sensitivities(NamedTuple):
    """For one share of each option.

    Attributes:
        greeks: `price`, and the greeks that hold the model still.
        jacobian: The derivatives in the fit's parameters.
    """

    greeks: pd.DataFrame
    jacobian: np.ndarray
    warnings: tuple[str, ...] = ()


class Nearby:
    """The slopes of the options' prices beside the fit."""

    def __init__(self, held: Positions, fit: Record, response: Response) -> None:
        self._reprice, self._fit, self._response = Repricer(held, fit), fit, response
        self._spots = spots_of(held.frame, fit.market)[None]
        self._nudge = _NUDGE * isinstance(held.method, jh.PDE)
        self._is_default = type(held.method) is jh.PDE
        self._base = self._prices()

    def _prices(
        self, years: float = 0.0, rate: float = 0.0, income: float = 0.0, move: Any = 0.0
    ) -> np.ndarray:
        model, market = self._response.at_values(self._response.at.parameters + move, self._fit)
        # The paper's method needs a rate of at least the yield.
        apart = 0.0 if self._is_default else self._nudge
        market = shifted(market, rate + 2 * apart, income + apart)
        return self._reprice(model, market, self._spots, years + self._nudge)[0]

    def theta(self) -> np.ndarray:
        return (self._prices(years=_BUMP) - self._base) / _BUMP

    def by_rates(self, rate: float, income: float) -> np.ndarray:
        bump = _rate_bump(self._fit.market) if self._is_default else _BUMP
        up, down = (self._prices(rate=h * rate, income=h * income) for h in (bump, -bump))
        return (up - down) / (2 * bump)

    @functools.cached_property
    def by_yield(self) -> np.ndarray:
        return self.by_rates(0, 1)

    def along(self, direction: np.ndarray) -> np.ndarray:
        """In the parameters, of which the yield may be one."""
        space, values = self._response.objective.space, self._response.at.parameters
        is_yield = np.array(space.names) == "dividend_yield"
        in_yield, direction = direction @ is_yield, direction * ~is_yield
        slopes = in_yield * self.by_yield if in_yield else 0 * self._base
        if not direction.any():
            return slopes
        bump = 10 * _BUMP / abs(direction / self._response.units).max()
        bump *= -1 if np.any((values + bump * direction > space.upper) & (values > 0)) else 1
        return slopes + (self._prices(move=bump * direction) - self._base) / bump


def _rate_bump(market: jh.Market) -> float:
    """It keeps clear of the kink in American prices where the rate and the yield are both zero."""
    both = market.rate, market.dividend_yield
    rates = (np.asarray(x.zero_rates if isinstance(x, jh.Curve) else x) for x in both)
    return float(np.clip(max(np.abs(x).min() for x in rates) / 10, *_RATE_BUMPS))


def shifted(market: jh.Market, rate: Any, income: Any) -> jh.Market:
    def plus(x: Any, shift: Any) -> Any:
        return jh.Curve(x.times, x.zero_rates + shift) if isinstance(x, jh.Curve) else x + shift

    return dataclasses.replace(
        market, rate=plus(market.rate, rate), dividend_yield=plus(market.dividend_yield, income)
    )


def sensitivities(held: Positions, fit: Record, response: Response) -> Sensitivities:
    reprice, spots = Repricer(held, fit), spots_of(held.frame, fit.market)
    shocks = todays_shocks(fit.model)
    knots = _knots(shocks, reprice.length // max(len(spots), 1) - 3)
    factors = np.array([1 - _SPOT_BUMP, 1 + _SPOT_BUMP, 1, *knots])
    prices, errors = reprice.with_errors(fit.model, fit.market, factors[:, None] * spots)
    (down, up, price), bump = prices[:3], _SPOT_BUMP * spots
    delta, gamma = (up - down) / (2 * bump), (up - 2 * price + down) / bump**2
    nearby = Nearby(held, fit, response)
    jacobian = by_parameters(held, fit, response, nearby.along)

    def after_jumps(wanted: np.ndarray) -> np.ndarray:
        order = 2 + np.argsort(factors[2:])
        return CubicSpline(factors[order], prices[order])(wanted)

    by_v0 = jacobian[:, response.objective.space.names.index("v0")]
    greeks = {
        "price": price,
        "delta": delta,
        "gamma": gamma * (held.option.maturity > 0),
        "theta": nearby.theta(),
        # A future's yield is the rate.
        "rho": nearby.by_rates(1, fit.futures is not None),
        "dividend_rho": nearby.by_yield if fit.futures is None else 0 * price,
        "minimum_variance_delta": shocks.hedge(spots, price, delta, by_v0, after_jumps),
    }
    warnings = list(unit_errors(*prepare(fit.model, fit.market, held.option, held.method)[:3]))
    # An estimate is mostly a few times the true error.
    worst = np.max(errors[2] / held.option.strike, initial=0)
    if worst > 0 and worst > 2 * (stated := stated_error(held.method)):  # type: ignore[arg-type]
        warnings.append(
            f"the stated error may not hold: it is {stated:g} of the strike, but that of an option "
            f"in the book is estimated at {worst:.1e}"
        )
    return Sensitivities(pd.DataFrame(greeks, held.frame.index), jacobian, tuple(warnings))


def _knots(shocks: Shocks, room: int) -> np.ndarray:
    """The factors on the spot at which to price. A long book has room for only the likeliest."""
    if shocks.moves is None:
        return np.zeros(0)
    factors, first = np.unique(np.round(1 + shocks.moves, 6), return_index=True)
    if len(factors) > (count := max(room, _FEWEST_KNOTS)):
        density = np.cumsum(abs(shocks.weighted[first]) ** 0.25 + 1e-9)
        places = np.searchsorted(density, np.linspace(density[0], density[-1], count))
        factors = factors[np.unique(places)]
    return factors[(factors != 1) & (factors > 0)]


def should_exercise(held: Positions, fit: Record, price: np.ndarray) -> np.ndarray:
    """Today, or on the eve of the next cash dividend at today's spot."""
    option, spots, paid = held.option, spots_of(held.frame, fit.market), fit.market.dividends
    payoff = option.kind.sign * (spots - option.strike)
    may = (payoff > 0) & (option.exercise == "american")
    today = may & (abs(price - payoff) <= _NO_TIME_VALUE * option.strike)
    if paid is None:
        return today
    times, amounts = np.broadcast_arrays(np.atleast_1d(paid.times), paid.amounts)
    date = np.min(times[(times > 0) & (amounts > 0)], initial=np.inf)
    # A put gains by waiting for the drop.
    if (calls := may & (option.kind.sign > 0) & is_due(date, option.maturity)).any():
        after = np.maximum(spots[calls] - amounts[times == date].sum(), 1e-9 * spots[calls])
        kept = Repricer(held.rows(calls), fit)(fit.model, fit.market, after[None], date)[0]
        calls[calls] = payoff[calls] > kept
    return today | calls
