"""From the user's choices to the loss."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black
from calibration._search.loss.objective import FREEDOM, Objective, held_near, padded
from calibration._search.loss.penalties import counted, penalty
from calibration._search.loss.weights import VolatilityGaps, weigh
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import Space, build_space
from calibration._search.routes import surrogate

# By name, the centre and the standard deviation, which is relative for a positive parameter.
Prior = Mapping[str, tuple[float, float]]


class Recipe(NamedTuple):
    """What, besides the quotes, the market and the family of models, decides where a fit ends."""

    weights: str
    loss: str
    fixed: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    feller: bool
    fits_yield: bool
    prior: Prior | None = None

    def spelt_out(self, space: Space) -> "Recipe":
        """With a value or bounds for every number, so that no later default can change it."""
        limits = list(zip(space.names, space.lower.tolist(), space.upper.tolist(), strict=True))
        return self._replace(
            fixed={name: low for name, low, high in limits if low == high},
            bounds={name: (low, high) for name, low, high in limits if low < high},
        )


def european_loss(
    used: pd.DataFrame, market: jh.Market, family: Family, recipe: Recipe
) -> tuple[Objective[surrogate.Surrogate], list[str]]:
    """The loss on European prices, without any `prior`, and warnings about its weights."""
    held, bounds = family.by_element(recipe.fixed), family.by_element(recipe.bounds)
    space = build_space(*family.describe(recipe.fits_yield), held, bounds, recipe.feller)
    black = Black(used, market)
    # Spreads count as at least a share of the spot. A tight fit can make use of narrower ones.
    weight, warnings = weigh(used, recipe.weights, black, market.spot / (5 if family.kinds else 1))
    objective = Objective(
        space,
        surrogate.european(family, black, len(space.names)),
        market.spot,
        padded(used["price"].to_numpy(float)),
        padded(weight),
        FREEDOM[recipe.loss],
        VolatilityGaps.of(used, black) if recipe.weights == "vol" else None,
        penalty(family, space, black.maturity),
    )
    return objective, warnings


def with_prior(objective: Objective, prior: Prior | None, quotes: int) -> Objective:
    if not prior:
        return objective
    centres, std = np.transpose([prior.get(name, (1.0, np.inf)) for name in objective.space.names])
    return held_near(objective, centres, std * np.sqrt(counted(quotes)))
