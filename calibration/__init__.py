"""Calibrate the Heston model to American option chains."""

from calibration._batch import calibrate_many
from calibration._calibrate import calibrate
from calibration._fit import Fit, load_fit
from calibration._quotes import Quotes
from calibration._readers import read_quotes

__all__ = ["Fit", "Quotes", "calibrate", "calibrate_many", "load_fit", "read_quotes"]
