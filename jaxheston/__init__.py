"""Fast, differentiable prices of American options under the Heston model."""

from jaxheston._api.greeks import Greeks, greeks
from jaxheston._api.implied_vol import implied_vol
from jaxheston._api.price import early_exercise_premium, price
from jaxheston._api.solution import Solution, solve
from jaxheston._inputs import Bermudan, Curve, Dividends, Heston, Market, Option
from jaxheston._inputs.methods import PDE, Fourier

__all__ = [
    "PDE",
    "Bermudan",
    "Curve",
    "Dividends",
    "Fourier",
    "Greeks",
    "Heston",
    "Market",
    "Option",
    "Solution",
    "early_exercise_premium",
    "greeks",
    "implied_vol",
    "price",
    "solve",
]
