"""What a fit to option quotes looks for, and how the solver prices it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

import jaxheston as jh
from calibration._search.space import parameters_by_name
from calibration._search.trees import names_of
from jaxheston._door import WITHIN_ONE, Parameter, described, price_and_jacobian

_YIELD = Parameter(WITHIN_ONE, bounds=(-0.5, 0.5), unit=0.02, tolerance=0.02)


class Unknowns(NamedTuple):
    """The model, and the dividend yield if that is fitted too."""

    model: jh.Heston
    dividend_yield: Any = None

    def inputs(self, market: jh.Market) -> tuple[jh.Heston, jh.Market]:
        if self.dividend_yield is not None:
            market = dataclasses.replace(market, dividend_yield=self.dividend_yield)
        return self.model, market


def describe(fit_yield: bool) -> tuple[Unknowns, Unknowns]:
    """The shape of the unknowns, and the `Parameter` for each, as `build_space` takes them."""
    parameters = Unknowns(described(jh.Heston), _YIELD if fit_yield else None)
    return jax.tree.map(lambda _: 0.0, parameters), parameters


PARAMETERS = parameters_by_name(*describe(fit_yield=True))
MODEL_NAMES = names_of(described(jh.Heston))


class SolverPricer(NamedTuple):
    """Prices chains by finite differences, and joins them end to end."""

    market: jh.Market
    options: tuple[jh.Option, ...]
    method: jh.PDE

    def __call__(self, unknowns: Unknowns) -> tuple[Array, dict[str, Array]]:
        inputs, names = unknowns.inputs(self.market), tuple(names_of(unknowns))
        parts = [price_and_jacobian(*inputs, option, self.method, names) for option in self.options]
        return jax.tree.map(lambda *x: jnp.concatenate(x), *parts)
