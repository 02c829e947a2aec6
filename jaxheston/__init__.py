"""Fast, differentiable prices of American options under the Heston model."""

from jaxheston import _old_names, _pickles
from jaxheston._api.greeks import Greeks, greeks
from jaxheston._api.implied_vol import implied_vol
from jaxheston._api.price import Estimate, early_exercise_premium, price, price_with_error
from jaxheston._api.rolled import rolled
from jaxheston._api.simulate import Paths, simulate
from jaxheston._api.solution import Solution, solve
from jaxheston._chain.accuracy import AccuracyWarning
from jaxheston._inputs import (
    Barrier,
    Bates,
    Bermudan,
    Clocked,
    Curve,
    Dividends,
    Heston,
    Market,
    Option,
    Piecewise,
)
from jaxheston._inputs.methods import PDE, Fourier
from jaxheston._version import __version__ as __version__

__all__ = [
    "PDE",
    "AccuracyWarning",
    "Barrier",
    "Bates",
    "Bermudan",
    "Clocked",
    "Curve",
    "Dividends",
    "Estimate",
    "Fourier",
    "Greeks",
    "Heston",
    "Market",
    "Option",
    "Paths",
    "Piecewise",
    "Solution",
    "early_exercise_premium",
    "greeks",
    "implied_vol",
    "price",
    "price_with_error",
    "rolled",
    "simulate",
    "solve",
]

_pickles.settle_names(__name__, _old_names.OLD_NAMES)
PDE.paper.__module__ = __name__
