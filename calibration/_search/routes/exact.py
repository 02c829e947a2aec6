"""The search on the solver's own Jacobian, which serves a user's optax optimiser."""

import contextlib
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxheston as jh
from calibration._quotes.terms import Terms
from calibration._search.loss.objective import Jacobian, Objective, PerQuote, padded
from calibration._search.optimisers.minimise import Minimum, Report, Tally, minimise
from calibration._search.parameters.family import Family, market_at
from calibration._search.parameters.space import Unknowns
from calibration._search.parameters.widening import Widening
from jaxheston._internal import (
    Method,
    padded_length,
    prepare,
    price_and_jacobian,
    solves_by_expiry,
    with_padded_schedules,
)


class SolverPricer(NamedTuple):
    family: Family
    market: jh.Market
    option: jh.Option
    method: Method
    # Where each of the objective's quotes lies among the options, which may be padded less.
    slots: np.ndarray

    def __call__(self, unknowns: Unknowns) -> tuple[PerQuote, Jacobian]:
        inputs = self.family.model(unknowns), market_at(unknowns, self.market), self.option
        shapes = {name: jnp.shape(value) for name, value in unknowns.items()}
        prices, columns = price_and_jacobian(prepare(*inputs, self.method), shapes)
        return prices[self.slots], jnp.column_stack([columns[x] for x in unknowns])[self.slots]

    def widened(self, like: Unknowns) -> tuple[Self, Widening]:
        """Each spare piece would carry a tangent through the march, so there are none."""
        return self, Widening.of(like, {})

    def on_its_device(self) -> contextlib.AbstractContextManager:
        return contextlib.nullcontext()


def on_the_solver(
    objective: Objective,
    frame: pd.DataFrame,
    terms: Terms,
    starts: list[np.ndarray],
    optimizer: optax.GradientTransformation | None,
    most_steps: int,
    report: Report,
) -> Minimum:
    """The best of the minima from all the starts. The objective's pricer gives only the family."""
    terms = terms._replace(length=padded_length(len(frame), terms.method)).on(frame)
    market = with_padded_schedules(jax.tree.map(lambda x: np.asarray(x, float), terms.market))
    option = terms.option(frame)
    slots, tally = padded(np.arange(len(frame))), Tally(report)

    def best_from(starts: list[np.ndarray], method: Method, steps: int) -> Minimum:
        exact = objective._replace(
            pricer=SolverPricer(objective.pricer.family, market, option, method, slots)
        )
        found = (minimise(exact, x, steps, optimizer=optimizer, report=tally) for x in starts)
        return tally.best(list(map(tally.add, found)))

    method, coarse = terms.method, jh.PDE.fast()
    if (
        solves_by_expiry(objective.pricer.family.model(objective.space.like), market)
        and isinstance(method, jh.PDE)
        and (method.tolerance is not None or method.spot_nodes > coarse.spot_nodes)
    ):
        # Here a pricing costs more than a compilation, so most of the way is gone on a coarse grid.
        rough = best_from(starts, coarse, most_steps)
        starts, most_steps = [np.asarray(rough.best.x)], most_steps if rough.converged else 0
    return best_from(starts, method, most_steps)
