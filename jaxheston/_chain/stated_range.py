"""The inputs for which the methods' stated errors hold, and a warning for all others."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxheston._inputs import Bermudan, Curve, Dynamics, Market, Option
from jaxheston._inputs.market import is_due
from jaxheston._inputs.methods import PDE, Method, PaperPDE, refined
from jaxheston._inputs.slips import suspicions
from jaxheston._jax.tracing import is_concrete

MATURITY = 0.0, 3.0
RATES = {"rate": (-0.02, 0.1), "dividend_yield": (-0.1, 0.3)}


class AccuracyWarning(UserWarning):
    """A price may be further off than its method states, or rest on a slip in the inputs."""


def warn_of_slips(model: Dynamics, market: Market, option: Option, stacklevel: int = 4) -> None:
    for suspicion in suspicions(model, market, option):
        warnings.warn(suspicion, AccuracyWarning, stacklevel)


def warn_outside_stated_range(
    model: Dynamics, market: Market, option: Option, method: Method
) -> None:
    """For checked inputs. Traced ones cannot be seen, and are passed over."""
    warn_of_slips(model, market, option, stacklevel=5)
    advice = _better_method(market, option, method)
    if advice is not None and (found := causes(model, market, option)):
        warnings.warn(
            f"the stated error may not hold, because {' and '.join(found)}; "
            f"method={advice} would do better",
            AccuracyWarning,
            stacklevel=4,
        )


def causes(model: Dynamics, market: Market, option: Option) -> list[str]:
    """In words, each way in which the inputs leave the range."""
    return list(dict.fromkeys(_outside(model, market, option)))


def _outside(model: Dynamics, market: Market, option: Option) -> Iterator[str]:
    if is_concrete(option.maturity):
        longest = float(option.maturity.max(initial=0))
        yield from _beyond("maturity", longest, MATURITY)
        if is_concrete(model) and model.v0.size > 0:
            for name, value, limits in _of_model(model, market, option, longest):
                yield from _beyond(name, value, limits)
    for name, limits in RATES.items():
        rate = getattr(market, name)
        if is_concrete(rate):
            yield from _beyond(name, rate.zero_rates if isinstance(rate, Curve) else rate, limits)


def _of_model(
    model: Dynamics, market: Market, option: Option, time: float
) -> Iterator[tuple[str, Any, tuple[float, float]]]:
    """A noisy variance is mostly near zero, where the kinks that dates leave are never smoothed."""
    most_noise = 8.0 if isinstance(option.exercise, Bermudan) else 20.0
    if market.dividends is not None and is_concrete(market) and market.spot.size > 0:
        times, amounts = vars(market.dividends).values()
        shares = amounts[is_due(times, np.asarray(time, times.dtype))] / market.spot.min()
        yield "the dividends' sum, over the spot,", shares.sum(), (0, 0.7)
        # Each moves the strike's kink, and the mesh gathers only where that starts and ends.
        lesser = (shares.sum() - shares.max(initial=0)) / math.sqrt(model._least_variance(time))
        yield "the sum of all dividends but the largest, in deviations,", lesser, (0, 2)
        most_noise = min(most_noise, max(1 / (shares.sum() + 1e-9), 4))
    yield from model._stated_range(time, most_noise)


def _beyond(name: str, values: np.ndarray | float, limits: tuple[float, float]) -> Iterator[str]:
    low, high = limits
    values = np.ravel(values).tolist()
    # A limit is inside the range in float32 too.
    if (value := max(values)) > high + 1e-6 * abs(high):
        yield f"{name} is {value:.4g}, above {high:.3g}"
    elif (value := min(values)) < low - 1e-6 * abs(low):
        yield f"{name} is {value:.4g}, below {low:g}"


def _better_method(market: Market, option: Option, method: Method) -> str | None:
    """`None` for a method that states no error, or that is the last advice there is."""
    if not isinstance(method, PDE) or isinstance(method, PaperPDE):
        return None
    fine = PDE.fine()
    if method.spot_nodes > fine.spot_nodes and method.variance_nodes > fine.variance_nodes:
        return None
    if option.exercise == "european" and market.dividends is None:
        return "jaxheston.Fourier()"
    if method.spot_nodes < fine.spot_nodes:
        return "jaxheston.PDE.fine()"
    finer = refined(fine)
    sizes = f"spot_nodes={finer.spot_nodes}, variance_nodes={finer.variance_nodes}"
    return f"jaxheston.PDE({sizes}, steps={finer.steps})"
