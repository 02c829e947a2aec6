"""What a fit to option quotes looks for, and the model and market that it stands for."""

import dataclasses
from collections import OrderedDict
from typing import Any, NamedTuple, TypeAlias

import jaxheston as jh
from jaxheston._door import WITHIN_ONE, Model, Parameter

# Values by name. Unlike a plain dictionary, this keeps its order as a pytree.
Unknowns: TypeAlias = OrderedDict[str, Any]
MODEL_NAMES = list(jh.Heston._parameters)
PARAMETERS = jh.Heston._parameters | {
    "dividend_yield": Parameter(WITHIN_ONE, bounds=(-0.5, 0.5), unit=0.02, tolerance=0.02)
}


class Family(NamedTuple):
    """The models among which a fit looks."""

    def describe(self, fit_yield: bool) -> tuple[Unknowns, Unknowns]:
        """The shape of the unknowns, and each one's `Parameter`, as `build_space` takes them."""
        names = [*MODEL_NAMES, *["dividend_yield"] * fit_yield]
        return OrderedDict.fromkeys(names, 0.0), OrderedDict((x, PARAMETERS[x]) for x in names)

    def model(self, unknowns: Unknowns) -> Model:
        return jh.Heston(**{name: unknowns[name] for name in MODEL_NAMES})


def market_at(unknowns: Unknowns, market: jh.Market) -> jh.Market:
    if "dividend_yield" not in unknowns:
        return market
    return dataclasses.replace(market, dividend_yield=unknowns["dividend_yield"])
