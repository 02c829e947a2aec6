"""Calibrate the Heston model to American option chains."""

import gc as _gc

# Searching JAX, pandas and optax for garbage as they load would add a tenth to a command's time.
_was_collecting = _gc.isenabled()
_gc.disable()
try:
    from calibration import _old_names
    from calibration._api.calibrate import calibrate
    from calibration._api.explain import explain
    from calibration._api.implied_market import implied_market
    from calibration._batch.many import calibrate_many
    from calibration._quotes.book import Book
    from calibration._quotes.quotes import Quotes
    from calibration._readers import read_book, read_quotes
    from calibration._result.fit import Fit, load_fit
    from calibration._result.risk import Risk
    from jaxheston._internal import settle_names as _settle_names
finally:
    if _was_collecting:
        _gc.enable()

__all__ = [
    "Book",
    "Fit",
    "Quotes",
    "Risk",
    "calibrate",
    "calibrate_many",
    "explain",
    "implied_market",
    "load_fit",
    "read_book",
    "read_quotes",
]

_settle_names(__name__, _old_names.OLD_NAMES)
