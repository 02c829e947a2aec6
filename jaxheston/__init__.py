"""Fast, differentiable prices of American options under the Heston model."""

from jaxheston._greeks import Greeks, greeks
from jaxheston._implied_vol import implied_vol
from jaxheston._inputs import Bermudan, Curve, Dividends, Heston, Market, Option
from jaxheston._methods import PDE, Fourier
from jaxheston._price import early_exercise_premium, price
from jaxheston._solution import Solution, solve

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
