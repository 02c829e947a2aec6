"""Calibrate the Heston model to American option chains."""

from calibration._api.calibrate import calibrate
from calibration._batch.many import calibrate_many
from calibration._market.settle import implied_market
from calibration._quotes.quotes import Quotes
from calibration._readers import read_quotes
from calibration._result.fit import Fit, load_fit

__all__ = [
    "Fit",
    "Quotes",
    "calibrate",
    "calibrate_many",
    "implied_market",
    "load_fit",
    "read_quotes",
]
