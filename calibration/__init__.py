"""Calibrate the Heston model to option chains."""

from calibration._quotes import Quotes
from calibration._readers import read_quotes

__all__ = ["Quotes", "read_quotes"]
