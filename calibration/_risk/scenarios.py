"""A book's value after the spot, the market's volatility and the date have moved."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black, spots_of
from calibration._quotes.book import Book
from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._record import Record, rows_used, terms_as_fitted
from calibration._risk import function
from calibration._risk.positions import positions_of
from calibration._risk.repricing import Repricer
from calibration._risk.response import Response
from calibration._search.loss.objective import padded
from calibration._search.optimisers.minimise import minimise
from calibration._search.routes.corrected import with_few_solves
from calibration._search.routes.corrections import Prices
from calibration._search.routes.recipe import european_loss, with_prior
from jaxheston._internal import Model

# Each move: what it must satisfy, and that in words.
_RULES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "spot": (lambda x: (x > -1) & (x < 5), "relative moves from -1 to 5, as 0.05 for 5% up"),
    "volatility": (lambda x: abs(x) < 1, "moves within -1 and 1, as 0.05 for five points up"),
    "days": (lambda x: (x >= 0) & (x < np.inf), "calendar days from now"),
}
# No quote's volatility falls below this share of itself.
_LEAST_SHARE = 0.1
_MOST_STEPS = 500
# From a model, a market, factors on the spot and years, to a value for each factor.
Valuation = Callable[[Model, jh.Market, np.ndarray, float], np.ndarray]


def scenarios_of(
    book: Any, quantity: Any, fit: Record, response: Callable[[], Response], **moves: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and warnings. Only a move in volatility asks for the response."""
    spot, volatility, days = (_checked(name, moves[name]) for name in _RULES)
    value_of, warnings = _valuation(book, quantity, fit, any(days))
    fits = {0.0: (fit.model, fit.market)}
    for shift in dict.fromkeys(x for x in volatility if x):
        fits[shift] = _fitted_again(fit, response(), shift, warnings)
    spots = list(dict.fromkeys([0.0, *spot]))
    values: dict[tuple[float, float, float], float] = {}
    for shift, day in dict.fromkeys([(0.0, 0.0), *itertools.product(volatility, days)]):
        found = value_of(*fits[shift], 1 + np.array(spots), day / DAYS_PER_YEAR)
        values |= {(x, shift, day): y for x, y in zip(spots, found, strict=True)}
    rows = [(*x, values[x]) for x in itertools.product(spot, volatility, days)]
    table = pd.DataFrame(rows, columns=[*_RULES, "value"], dtype=float)
    return table.assign(change=table["value"] - values[0, 0, 0]), warnings


def _checked(name: str, given: Any) -> list[float]:
    moves, (holds, allowed) = np.atleast_1d(given), _RULES[name]
    if moves.dtype.kind not in "iuf" or moves.ndim > 1 or not (moves.size and holds(moves).all()):
        raise ValueError(f"{name} must be a list of {allowed}, but is {given!r:.80}")
    return moves.astype(float).tolist()


def _valuation(book: Any, quantity: Any, fit: Record, rolls: bool) -> tuple[Valuation, list[str]]:
    if not isinstance(book, Book | jh.Option):
        value_of = function.checked(book, quantity)
        if rolls:
            raise ValueError("days need an Option or a Book: a function's dates cannot be moved")

        def of_function(model: Model, market: jh.Market, factors: np.ndarray, _: float) -> Any:
            markets = (dataclasses.replace(market, spot=market.spot * x) for x in factors.tolist())
            return np.array([value_of(model, x) for x in markets])

        return of_function, []
    held = positions_of(book, quantity, fit)
    reprice, spots = Repricer(held, fit), spots_of(held.frame, fit.market)

    def of_options(model: Model, market: jh.Market, factors: np.ndarray, years: float) -> Any:
        prices = reprice(model, market, factors[:, None] * spots, years)
        return prices @ held.quantity + held.stock * market.spot * factors

    return of_options, list(held.warnings)


def _fitted_again(
    fit: Record, response: Response, shift: float, warnings: list[str]
) -> tuple[Model, jh.Market]:
    """To quotes whose volatilities have all moved. Those that have none no longer count."""
    used, own, before = rows_used(fit), response.own.volatility, response.objective
    moved = np.maximum(own + shift, _LEAST_SHARE * own)
    if floored := np.sum(moved > own + shift):
        warnings.append(
            f"a move of {shift:g} in volatility would leave {floored} quotes under a tenth of "
            "their own, so they were held at that"
        )
    rise = response.own.rise(moved)
    counts = used["price"].to_numpy(float) + rise > 0
    if response.recipe.weights == "vol":
        counts &= np.isfinite(Black(used, fit.market).volatility(used["price"].to_numpy() + rise))
    frame = used.assign(**{x: used[x] + np.where(counts, rise, 0) for x in ("bid", "ask", "price")})
    european = european_loss(frame, fit.market, before.pricer.family, response.recipe)[0]
    european = with_prior(european, response.recipe.prior, len(used))
    european = european._replace(weights=european.weights * padded(counts))

    growth = np.nanmedian(moved / own) ** (2 * np.isin(before.space.names, ["v0", "theta"]))
    start = before.space.locate(response.at.parameters * growth)
    # The surrogate that was corrected at the fit gets most of the way without a solve.
    near = minimise(european._replace(pricer=before.pricer), start, _MOST_STEPS, tolerance=1e-3)
    prices = Prices(european, frame, terms_as_fitted(fit))
    found = with_few_solves(prices, np.asarray(near.best.x), _MOST_STEPS, lambda *_: None)
    if not found.converged:
        warnings.append(f"the fit to volatilities moved by {shift:g} did not converge")
    return response.at_values(found.best.parameters, fit)
