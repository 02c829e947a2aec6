"""The warnings of a plain call: of likely slips, and of an error beyond what its method states."""

import warnings

import numpy as np
from jaxtyping import ArrayLike

from jaxheston._chain import ladder, prices
from jaxheston._chain.pricers import pricer_of
from jaxheston._chain.screen import is_easy, is_usual
from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.methods import PDE, Method, stated_error, tolerance_of
from jaxheston._inputs.rungs import finer
from jaxheston._inputs.slips import suspicions
from jaxheston._jax.tracing import is_plain

_OPENING = "the stated error may not hold"
# An estimate of so many stated errors is seldom false, and is not worth a finer solve.
_BEYOND_DOUBT = 8


class AccuracyWarning(UserWarning):
    """A price may be further off than its method states, or rest on a slip in the inputs."""


def warn_of_slips(model: Dynamics, market: Market, option: Option, stacklevel: int = 4) -> None:
    for suspicion in suspicions(model, market, option):
        warnings.warn(suspicion, AccuracyWarning, stacklevel)


def checked_prices(
    model: Dynamics, market: Market, option: Option, method: Method
) -> ladder.Climb | None:
    """Gives a call's warnings. If that took prices and their errors, it returns them."""
    warn_of_slips(model, market, option, stacklevel=5)
    if not is_plain(model, market, option) or pricer_of(method).stated_error is None:
        return None
    assert isinstance(method, PDE)
    is_trusted = method.tolerance is None and is_usual(method) and is_easy(model, market, option)
    if is_trusted or (method.tolerance is None and _is_ignored()):
        return None
    found = ladder.priced(model, market, option, method)
    if not _is_cleared(found, model, market, option, method):
        warn_of_error(found.error, option, method, stacklevel=5)
    return found


def _is_cleared(
    found: ladder.Climb, model: Dynamics, market: Market, option: Option, method: PDE
) -> bool:
    """Whether a finer grid finds the doubtful prices good. The check's own grid often errs most."""
    own, estimate = np.asarray(found.result), np.asarray(found.error)
    doubtful = estimate > (allowed := stated_error(method) * option.strike)
    if not doubtful.any() or not np.all(estimate <= _BEYOND_DOUBT * allowed):
        return False
    if method.tolerance is not None or (grid := finer(method)) is None:
        return False
    grid = grid.only_for(doubtful.astype(own.dtype))
    price, error = map(np.asarray, prices.with_errors(model, market, option, grid, np.True_))
    return bool(np.all(abs(own - price) + error <= allowed, where=doubtful))


def warn_of_error(error: ArrayLike, option: Option, method: Method, stacklevel: int = 4) -> None:
    worst = np.max(np.asarray(error) / option.strike, initial=0)  # JAX would compile for this.
    stated = pricer_of(method).stated_error
    if stated is None or worst <= stated:
        return
    if tolerance_of(method) is None:
        advice = f"method=jaxheston.PDE(tolerance={stated:g}) refines the grid where it must"
    else:
        advice = "that is on the finest grid for it. price_with_error shows which prices miss it"
    warnings.warn(
        f"{_OPENING}: it is {stated:g} of the strike, but the error is estimated at {worst:.1e}; "
        + advice,
        AccuracyWarning,
        stacklevel,
    )


def _is_ignored() -> bool:
    """Whether the warning is filtered out everywhere, so that a check would be for nothing."""
    for action, message, category, module, line in warnings.filters:
        if issubclass(AccuracyWarning, category) and (message is None or message.match(_OPENING)):
            return action == "ignore" and module is None and not line
    return False
