"""How a fit's parameters follow its quotes, by the implicit function theorem.

At the minimum the loss `L` has no slope in the coordinates `x`. For that to last as the quotes `m`
move, `dx/dm = -L_xx^-1 L_xm`. Both second derivatives are differences of first ones, on the
corrected surrogate. So they hold all that the search saw: the loss and its scale, the weights, the
penalties and the curvature of the prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black, spots_of
from calibration._record import Record, rows_used, terms_as_fitted, terms_of
from calibration._risk.own_volatility import OwnVolatility
from calibration._search.loss import weights
from calibration._search.loss.objective import (
    Evaluation,
    Objective,
    Penalty,
    evaluated,
    influence,
    padded,
)
from calibration._search.parameters.family import Family, market_at
from calibration._search.parameters.space import Space, build_space, with_floats
from calibration._search.routes import surrogate
from calibration._search.routes.corrections import Corrections, Prices, corrected_at
from calibration._search.routes.recipe import Prior, Recipe, european_loss, with_prior
from calibration._search.routes.surrogate import Surrogate
from jaxheston._internal import Model, fields_of

# A difference moves the errors by this share of their scale, and no coordinate by more than it.
_STEP = 1e-3
_ON_A_BOUND = 1e-4
# The least curvature, as a share of Gauss-Newton's. A search stops short of the very minimum.
_FLATTEST = 0.1
# No search that converges leaves so large a relative fall in the error.
_FAR = 0.1
_SPOT_BUMP = 1e-5
_LOOSER = 10


class Response(NamedTuple):
    """A fit, linearised.

    Attributes:
        slopes: The derivative of each parameter in each used quote's mid price.
        by_log_spot: That in the log spot, if the quotes keep their implied volatilities.
        at: The loss at the fit.
        converged: Whether the fit is at a minimum. If not, the slopes are those of least squares.
        penalty: That of the `objective`, without the prior from an earlier day.
    """

    recipe: Recipe
    objective: Objective[Surrogate]
    at: Evaluation
    slopes: np.ndarray
    by_log_spot: np.ndarray
    own: OwnVolatility
    converged: bool
    penalty: Penalty | None

    @property
    def by_volatility(self) -> np.ndarray:
        """How the parameters follow a rise in every quote's implied volatility."""
        return self.slopes @ self.own.vega

    @property
    def units(self) -> np.ndarray:
        """A large move in each parameter, even in one that is fixed."""
        units = self.objective.space.units(self.at.parameters)
        return np.where(units > 0, units, 1)

    def at_values(self, values: np.ndarray, fit: Record) -> tuple[Model, jh.Market]:
        unknowns = with_floats(self.objective.space.unknowns(values))
        return self.objective.pricer.family.model(unknowns), market_at(unknowns, fit.market)


def response_of(fit: Record) -> Response:
    used, family, values = rows_used(fit), Family.of(fit.model), _values(fit)
    recipe = fit._recipe or _assumed_recipe(fit, family, values)
    european = european_loss(used, fit.market, family, recipe)[0]
    space, solved = european.space, padded(used["model_price"].to_numpy(float))
    recipe, penalty = recipe._replace(prior=_lasting(recipe.prior, values, space)), european.penalty
    european = with_prior(european, recipe.prior, len(used))
    terms, x = terms_as_fitted(fit), space.locate(values)
    known, objective, at = corrected_at(x, Corrections.none(Prices(european, used, terms)), solved)
    at = at._replace(parameters=np.array([values[name] for name in space.names]))

    black, count = Black(used, fit.market), len(used)
    log_slope = weights.log_slope(used, recipe.weights, black)

    def in_quotes(at: Evaluation) -> np.ndarray:
        """`L_m`."""
        errors = np.asarray(at.errors)[:count]
        by_error = influence((errors / at.scale) ** 2, objective.freedom)[0] * errors / at.scale**2
        return by_error * (errors * log_slope - objective.weights[:count]) / count

    objective = objective._replace(pricer=_without_kinks(objective.pricer, solved, fit.market.spot))
    start, axes = evaluated(x, objective), _axes(at, space, count)
    lengths = _STEP / np.maximum(np.linalg.norm(axes, axis=0), 1)
    moved = [evaluated(x + h * axis, objective) for h, axis in zip(lengths, axes.T, strict=True)]

    def along_axes(quantity: Callable[[Evaluation], np.ndarray]) -> np.ndarray:
        here = quantity(start)
        changes = np.reshape([quantity(there) - here for there in moved], (len(moved), len(here)))
        return changes / lengths[:, None]

    premium = solved - european.pricer.base - known.prices.integrals(at.parameters)
    guess = black.volatility(used["price"].to_numpy(float) - premium[:count])
    sticky = evaluated(x, _at_higher_spot(objective, used, fit.market, guess))

    curvature = along_axes(lambda at: np.asarray(at.gradient)) @ axes
    curvatures, turn = np.linalg.eigh((curvature + curvature.T) / 2)
    # Without probes this surrogate is rougher than the search's, and cannot overrule it.
    is_far = fit._recipe is not None and at.gain > _FAR + at.resolution
    converged = fit.converged and not (is_far and known.prices.can_probe)
    if converged and not is_far and np.all(curvatures > -_FLATTEST):
        inverse = -turn / np.maximum(curvatures, _FLATTEST) @ turn.T
        steps = inverse @ along_axes(in_quotes)
        spot_step = inverse @ axes.T @ (sticky.gradient - start.gradient)
    else:
        steps = _by_least_squares(along_axes, axes, start, objective, count)
        spot_step = steps @ (start.prices - sticky.prices)[:count]
    to_parameters = along_axes(lambda at: at.parameters).T
    slopes, by_log_spot = to_parameters @ steps, to_parameters @ spot_step / _SPOT_BUMP
    own = OwnVolatility(used, terms_of(fit), guess)
    return Response(recipe, objective, at, slopes, by_log_spot, own, bool(converged), penalty)


def _lasting(prior: Prior | None, values: dict[str, float], space: Space) -> Prior | None:
    """A far looser prior with the same pull, since its centre would follow a move that lasts."""
    geometric = dict(zip(space.names, space.geometric, strict=True))

    def further(name: str, centre: float) -> float:
        x, times = values[name], _LOOSER**2
        if geometric[name]:
            return x * np.exp(np.clip(times * np.log(centre / x), -600, 600))
        return x + times * (centre - x)

    return prior and {name: (further(name, x), _LOOSER * std) for name, (x, std) in prior.items()}


def _at_higher_spot(
    objective: Objective[Surrogate], used: pd.DataFrame, market: jh.Market, volatility: np.ndarray
) -> Objective[Surrogate]:
    """The quotes keep these volatilities. What they move by is taken off the model's prices."""
    pricer, count = objective.pricer, len(objective.space.names)
    higher = used.assign(future=spots_of(used, market) * (1 + _SPOT_BUMP))
    before, after = Black(used, market), Black(higher, market)
    moved = surrogate.european(pricer.family, after, count)
    volatility = np.nan_to_num(volatility, nan=1e-3)
    gap = after.most - before.most - after.price(volatility) + before.price(volatility)
    base = pricer.base + pricer.ratio * padded(gap)
    pricer = pricer._replace(offsets=moved.offsets, kernel=moved.kernel, slots=moved.slots)
    return objective._replace(pricer=pricer._replace(base=base))


def _by_least_squares(
    along_axes: Callable[[Callable[[Evaluation], np.ndarray]], np.ndarray],
    axes: np.ndarray,
    at: Evaluation,
    objective: Objective,
    count: int,
) -> np.ndarray:
    """The steps along the axes that best follow each quote, with the loss's weights held still.

    Away from a minimum the theorem fails, and the loss's own curvature can give any sign.
    """
    errors = along_axes(lambda at: np.asarray(at.errors)[:count])
    squares = (np.asarray(at.errors)[:count] / at.scale) ** 2
    weighted = errors * influence(squares, objective.freedom)[0] / at.scale**2 / count
    curvature = weighted @ errors.T + axes.T @ axes / count
    if (penalty := objective.penalty) is not None:
        rows = along_axes(lambda at: penalty.at(at.parameters, objective.space.geometric, np)[0])
        curvature += rows @ rows.T
    return np.linalg.solve(curvature, weighted * objective.weights[:count])


def _without_kinks(pricer: Surrogate, prices: np.ndarray, spot: float) -> Surrogate:
    """What is exercised stays so, and nothing else is. A difference across a kink is far off."""
    held = prices > pricer.floor + 1e-7 * spot
    return pricer._replace(
        base=np.where(held, pricer.base, prices),
        ratio=held * pricer.ratio,
        slopes=held[:, None] * pricer.slopes,
        floor=np.full_like(prices, -np.inf),
    )


def on_bounds(x: np.ndarray, space: Space) -> np.ndarray:
    return (x <= _ON_A_BOUND) | (x >= space.extent - _ON_A_BOUND)


def _axes(at: Evaluation, space: Space, count: int) -> np.ndarray:
    """Columns that span the free coordinates, and on which Gauss-Newton's curvature is one.

    On the coordinates themselves, the errors of differences would swamp the flat directions.
    """
    moves = ~on_bounds(at.x, space)
    curvatures, directions = np.linalg.eigh(np.asarray(at.curvature)[np.ix_(moves, moves)])
    # The search's own ridge, which holds what the quotes leave open.
    return np.eye(len(moves))[:, moves] @ directions / np.sqrt(abs(curvatures) + 1 / count)


def _values(fit: Record) -> dict[str, float]:
    return Family.of(fit.model).by_element(
        fields_of(fit.model) | {"dividend_yield": fit.market.dividend_yield}
    )


def _assumed_recipe(fit: Record, family: Family, values: dict[str, float]) -> Recipe:
    """The defaults, but for what the fit itself shows: what was free, and beyond which bounds."""
    free = list(fit.correlation.columns)
    recipe = Recipe("spread", "robust", {}, {}, False, "dividend_yield" in free)
    usual = recipe.spelt_out(build_space(*family.describe(recipe.fits_yield), {}, {}, False)).bounds
    return recipe._replace(
        fixed={name: values[name] for name in usual if name not in free},
        bounds={x: (min(usual[x][0], values[x]), max(usual[x][1], values[x])) for x in free},
    )
