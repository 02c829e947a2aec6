"""The derivatives of a book's prices in the fit's parameters."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black
from calibration._record import Record
from calibration._risk.positions import Positions
from calibration._risk.response import Response
from calibration._search.loss.objective import evaluated
from calibration._search.routes import surrogate
from calibration._search.routes.corrections import MOST_PROBES


def by_parameters(
    held: Positions, fit: Record, response: Response, along: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A row for each option. `along` gives the solver's slopes in one direction.

    A rich model has too many parameters for a solve each. As in its fit, European slopes then stand
    in, scaled for early exercise. They are made exact for `v0`, and for a move of the whole market.
    """
    space, units = response.objective.space, response.units
    each, is_v0 = np.eye(len(units)), np.array(space.names) == "v0"
    if space.free.sum() <= MOST_PROBES or held.option.barrier is not None:
        wanted, nothing = space.free | is_v0, np.zeros(len(held.frame))
        return np.transpose([along(x) if wanted @ x else nothing for x in each])

    jacobian, direction = _european(held.frame, fit.market, response), response.by_volatility
    own, rounding = along(direction), 1e-7 * fit.market.spot
    jacobian *= np.clip(own / (abs(jacobian @ direction) + rounding), 0, 3)[:, None]
    exact = np.isin(space.names, ["v0", "dividend_yield"])
    jacobian[:, exact] = np.transpose([along(x) for x in each[exact]])
    dual = ~exact * direction / units**2
    return jacobian + np.outer(own - jacobian @ direction, dual / (dual @ direction + 1e-300))


def _european(frame: pd.DataFrame, market: jh.Market, response: Response) -> np.ndarray:
    """In pieces of the shape of the fit's own surrogate, which share its program."""
    objective, like = response.objective, response.objective.pricer
    result = np.zeros((len(frame), len(response.at.x)))
    live = np.flatnonzero(frame["maturity"] > 0)
    for rows in surrogate.pieces_like(like, frame["maturity"].to_numpy()[live]):
        black = Black(frame.iloc[live[rows]], market)
        pricer = surrogate.european(like.family, black, result.shape[1], like)
        at = evaluated(response.at.x, objective._replace(pricer=pricer))
        result[live[rows]] = at.jacobian[: len(rows)]
    return result
