"""The internal interface: all that `calibration` may use besides the public names. Keep it short.

Its command alone may also import `_cli.flags` and `_cli.terminal`.
"""

# ruff: noqa: F401
from jaxheston._api.greeks import price_and_jacobian
from jaxheston._api.implied_vol import rough_flat_prices
from jaxheston._chain.hedging import Shocks, todays_shocks
from jaxheston._chain.ladder import compiled_prices, prices_and_errors
from jaxheston._chain.padding import continued, padded_length, with_padded_schedules
from jaxheston._chain.pricers import prepare
from jaxheston._chain.sharing import solves_by_expiry
from jaxheston._inputs.contracts import with_chain
from jaxheston._inputs.extended import log_characteristic
from jaxheston._inputs.fields import JUMP_NAMES, Key, flat
from jaxheston._inputs.market import delivered, is_due, zero_rate
from jaxheston._inputs.methods import Method, stated_error, tolerance_of
from jaxheston._inputs.models import FITTED, HESTON_NAMES, Model, fields_of, with_fields
from jaxheston._inputs.rules import Parameter
from jaxheston._inputs.saved import ENVELOPE, model_from, read_saved, with_nulls
from jaxheston._inputs.unit_errors import idle_dates, unit_errors, unit_errors_by_name
from jaxheston._inputs.validation import checked_market
from jaxheston._jax.devices import on_host
from jaxheston._jax.moved import enable_x64
from jaxheston._jax.stored import Stored
from jaxheston._jax.threads import in_background, in_parallel
from jaxheston._messages import Code, Note, code_of, flag, named
from jaxheston._output import check_writable, printable, replacing
from jaxheston._pickles import settle_names
