"""All that `calibration` may use besides the public names. Keep it short.

Its command alone may also import `_cli.flags` and `_cli.terminal`.
"""

from jaxheston import _output as output
from jaxheston import _pickles as pickles
from jaxheston._api.greeks import price_and_jacobian
from jaxheston._api.implied_vol import vega_at_implied_vol
from jaxheston._chain.hedging import minimum_variance_delta
from jaxheston._chain.ladder import chain_prices, compiled_prices, on_rungs, prices_and_errors
from jaxheston._chain.padding import continued, padded_length, with_padded_schedules
from jaxheston._chain.pricers import prepare
from jaxheston._chain.prices import prices_in_part
from jaxheston._chain.sharing import solves_by_expiry
from jaxheston._inputs import Model, models, saved, slips
from jaxheston._inputs.extended import log_characteristic
from jaxheston._inputs.market import is_due
from jaxheston._inputs.methods import Method, tolerance_of
from jaxheston._inputs.validation import checked_market
from jaxheston._jax import threads
from jaxheston._jax.devices import on_host
from jaxheston._jax.moved import enable_x64
from jaxheston._jax.stored import Stored

__all__ = [
    "Method",
    "Model",
    "Stored",
    "chain_prices",
    "checked_market",
    "compiled_prices",
    "continued",
    "enable_x64",
    "is_due",
    "log_characteristic",
    "minimum_variance_delta",
    "models",
    "on_host",
    "on_rungs",
    "output",
    "padded_length",
    "pickles",
    "prepare",
    "price_and_jacobian",
    "prices_and_errors",
    "prices_in_part",
    "saved",
    "slips",
    "solves_by_expiry",
    "threads",
    "tolerance_of",
    "vega_at_implied_vol",
    "with_padded_schedules",
]
