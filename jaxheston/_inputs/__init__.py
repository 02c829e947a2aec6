"""The model, the market, the contract and the method, with their checks and their saved form."""

# Pickles made by earlier releases look for the classes here.
from jaxheston._inputs.contracts import Bermudan, Option
from jaxheston._inputs.extensions import Bates, Clocked, Dynamics, Model
from jaxheston._inputs.market import Curve, Dividends, Market
from jaxheston._inputs.models import Heston
from jaxheston._inputs.piecewise import Piecewise

__all__ = [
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
