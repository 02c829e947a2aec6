"""The model, the market, the contract and the method, with their checks and their saved form."""

from jaxheston._inputs.barrier import Barrier
from jaxheston._inputs.contracts import Bermudan, Option
from jaxheston._inputs.dynamics import Dynamics
from jaxheston._inputs.market import Curve, Dividends, Market
from jaxheston._inputs.models import Bates, Clocked, Heston, Model
from jaxheston._inputs.piecewise import Piecewise

__all__ = [
    "Barrier",
    "Bates",
    "Bermudan",
    "Clocked",
    "Curve",
    "Dividends",
    "Dynamics",
    "Heston",
    "Market",
    "Model",
    "Option",
    "Piecewise",
]
