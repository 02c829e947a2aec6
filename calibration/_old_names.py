"""Where earlier releases pickled each class, if it is no longer there."""

from calibration._market.compare import Estimate
from calibration._quotes.quotes import Quotes
from calibration._result.fit import Fit

OLD_NAMES: dict[str, list[type]] = {
    "calibration._fit": [Fit],
    "calibration._quotes": [Quotes],
    "calibration._readers.quotes": [Quotes],
    "calibration._carry.compare": [Estimate],
}
