"""All that `calibration` may use besides the public names. Keep it short.

Its command alone may also import `_cli.flags` and `_cli.terminal`.
"""

from jaxheston._api.greeks import price_and_jacobian
from jaxheston._chain.calls import padded_length, with_padded_schedules
from jaxheston._chain.limits import prepare
from jaxheston._chain.prices import chain_prices
from jaxheston._chain.sharing import solves_by_expiry
from jaxheston._inputs import saved
from jaxheston._inputs.extensions import Model, fields_of, flattened, with_fields
from jaxheston._inputs.market import is_due
from jaxheston._inputs.methods import PRESETS, Method, PaperPDE, SchemeName, refined
from jaxheston._inputs.rules import WITHIN_ONE, Parameter
from jaxheston._inputs.slips import idle_dates, slips_by_name, suspicions
from jaxheston._inputs.validation import checked_market
from jaxheston._jax.moved import enable_x64
from jaxheston._jax.stored import Stored
from jaxheston._jax.threads import in_background, in_parallel
from jaxheston._output import check_writable, printable, replacing

__all__ = [
    "PRESETS",
    "WITHIN_ONE",
    "Method",
    "Model",
    "PaperPDE",
    "Parameter",
    "SchemeName",
    "Stored",
    "chain_prices",
    "check_writable",
    "checked_market",
    "enable_x64",
    "fields_of",
    "flattened",
    "idle_dates",
    "in_background",
    "in_parallel",
    "is_due",
    "padded_length",
    "prepare",
    "price_and_jacobian",
    "printable",
    "refined",
    "replacing",
    "saved",
    "slips_by_name",
    "solves_by_expiry",
    "suspicions",
    "with_fields",
    "with_padded_schedules",
]
