"""A plain call's warnings: of likely unit errors, and of an error beyond the stated one."""

import warnings

import numpy as np
from jaxtyping import ArrayLike

from jaxheston._chain import ladder, prices
from jaxheston._chain.pricers import Inputs, pricer_of
from jaxheston._chain.screen import is_easy, is_usual
from jaxheston._inputs.methods import PDE, stated_error, tolerance_of
from jaxheston._inputs.rungs import finer
from jaxheston._inputs.unit_errors import unit_errors
from jaxheston._jax.tracing import is_plain
from jaxheston._messages import Note, flag

_OPENING = "the stated error may not hold"
# An estimate of so many stated errors is seldom false, and is not worth a finer solve.
_BEYOND_DOUBT = 8


class AccuracyWarning(UserWarning):
    """A price may be further off than its method states, or rest on a unit error in the inputs."""


def warn_of_unit_errors(inputs: Inputs, stacklevel: int = 4) -> None:
    for text in unit_errors(*inputs[:3]):
        warnings.warn(text, AccuracyWarning, stacklevel)


def checked_prices(inputs: Inputs) -> ladder.Climb | None:
    """Gives a call's warnings. If that took prices and their errors, it returns them."""
    warn_of_unit_errors(inputs, stacklevel=5)
    if not is_plain(inputs) or pricer_of(method := inputs.method).stated_error is None:
        return None
    assert isinstance(method, PDE)
    if method.tolerance is None and ((is_usual(method) and is_easy(*inputs[:3])) or _is_ignored()):
        return None
    found = ladder.priced(inputs)
    if not _is_cleared(found, inputs, method):
        warn_of_error(found.error, inputs, stacklevel=5)
    return found


def _is_cleared(found: ladder.Climb, inputs: Inputs, method: PDE) -> bool:
    """Whether a finer grid finds the doubtful prices good. The check's own grid often errs most."""
    own, estimate = np.asarray(found.result), np.asarray(found.error)
    doubtful = estimate > (allowed := stated_error(method) * inputs.option.strike)
    if not doubtful.any() or not np.all(estimate <= _BEYOND_DOUBT * allowed):
        return False
    if method.tolerance is not None or (grid := finer(method)) is None:
        return False
    inputs = inputs._replace(method=grid.only_for(doubtful.astype(own.dtype)))
    price, error = map(np.asarray, prices.with_errors(inputs, np.True_))
    return bool(np.all(abs(own - price) + error <= allowed, where=doubtful))


def warn_of_error(error: ArrayLike, inputs: Inputs, stacklevel: int = 4) -> None:
    worst = np.max(np.asarray(error) / inputs.option.strike, initial=0)  # JAX would compile for it.
    stated = pricer_of(inputs.method).stated_error
    if stated is None or worst <= stated:
        return
    if tolerance_of(inputs.method) is None:
        advice = "{} refines the grid where it must"
        ways = f"method=jaxheston.PDE(tolerance={stated:g})", f"{flag('tolerance')} {stated:g}"
    else:
        advice = "that is on the finest grid for it. {} shows which prices miss it"
        ways = "price_with_error", flag("error")
    cause = f"{_OPENING}: it is {stated:g} of the strike, but the error is estimated at {worst:.1e}"
    text, in_flags = (f"{cause}; {advice.format(way)}" for way in ways)
    warnings.warn(AccuracyWarning(Note(text, in_flags=in_flags)), stacklevel=stacklevel)


def _is_ignored() -> bool:
    """Whether the warning is filtered out everywhere, so that a check would be for nothing."""
    for action, message, category, module, line in warnings.filters:
        if issubclass(AccuracyWarning, category) and (message is None or message.match(_OPENING)):
            return action == "ignore" and module is None and not line
    return False
