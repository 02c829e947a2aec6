"""The rough model under which pairs are priced."""

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import Black
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import FREEDOM, Evaluation, Objective, padded
from calibration._search.loss.weights import weigh
from calibration._search.parameters.family import Family
from calibration._search.parameters.space import build_space, with_floats
from calibration._search.routes import surrogate
from calibration._search.routes.stages import without_solves
from calibration._search.routes.starts import from_quotes

# These keep to where the solver is at its best.
_BOUNDS = {"kappa": (0.1, 20.0), "sigma": (0.05, 4.0), "rho": (-0.95, 0.95)}


class Smile:
    """Fits Heston to some quotes, less the early-exercise premiums that the last fit gave them."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.premium, self.frame = np.zeros(len(frame)), frame
        self._space = build_space(*Family().describe(fit_yield=False), {}, _BOUNDS, feller=False)
        self._last: Evaluation | None = None

    def refit(self, terms: Terms) -> tuple[jh.Heston, np.ndarray]:
        """The model, and the solver's prices under it."""
        frame, space, spot = self.frame, self._space, terms.market.spot
        black = Black(frame, terms.market)
        objective = Objective(
            space,
            surrogate.european(Family(), black, len(space.names)),
            spot,
            padded(frame["price"].to_numpy(float) - self.premium),
            padded(weigh(frame, "vega", black, spot)[0]),
            FREEDOM["robust"],
        )
        start = space.locate(from_quotes(frame, black)) if self._last is None else self._last.x
        self._last = without_solves(objective, black, np.asarray(start), most_steps=20).best
        model = jh.Heston(**with_floats(space.unknowns(self._last.parameters)))
        prices = terms.prices(model, frame)
        self.premium = prices - np.asarray(self._last.prices)[: len(frame)]
        return model, prices
