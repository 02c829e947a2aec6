"""The model, the market, the contract and the method, with their checks and their saved form."""

# Pickles made by earlier releases look for the classes here.
from jaxheston._inputs.contracts import Bermudan, Option
from jaxheston._inputs.market import Curve, Dividends, Market
from jaxheston._inputs.models import Heston

__all__ = ["Bermudan", "Curve", "Dividends", "Heston", "Market", "Option"]
