"""The models as users write them, and their parameters. Pricers see them as `Dynamics`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

from jaxheston._inputs.fields import JUMP_NAMES, flat, nested
from jaxheston._inputs.piecewise import Piecewise
from jaxheston._inputs.pytree import Input, Numbers, pytree
from jaxheston._inputs.rules import FINITE, NON_NEGATIVE, WITHIN_ONE, Parameter

HESTON_NAMES = "v0", "kappa", "theta", "sigma", "rho"
PIECEWISE_NAMES = "kappa", "theta", "sigma", "rho"
PARAMETERS = {
    "v0": Parameter(NON_NEGATIVE, bounds=(1e-4, 9.0)),
    "kappa": Parameter(NON_NEGATIVE, bounds=(0.01, 50.0)),
    "theta": Parameter(NON_NEGATIVE, bounds=(1e-4, 9.0)),
    "sigma": Parameter(NON_NEGATIVE, bounds=(0.01, 10.0)),
    "rho": Parameter(WITHIN_ONE, bounds=(-0.999, 0.999), unit=0.5, tolerance=0.3),
    "jump_rate": Parameter(NON_NEGATIVE, bounds=(1e-3, 5.0)),
    "jump_mean": Parameter(FINITE, bounds=(-1.0, 1.0), unit=0.25, tolerance=0.2),
    "jump_std": Parameter(NON_NEGATIVE, bounds=(0.02, 0.8)),
    "speed": Parameter(NON_NEGATIVE, bounds=(0.1, 30.0)),
}
# A fit may look for a flat yield too.
FITTED = PARAMETERS | {
    "dividend_yield": Parameter(WITHIN_ONE, (-0.5, 0.5), unit=0.02, tolerance=0.02)
}


@pytree
@dataclasses.dataclass(frozen=True)
class Heston(Input):
    """The Heston model: `dv = kappa (theta - v) dt + sigma sqrt(v) dW`.

    Attributes:
        v0: The variance today (0.04 for a volatility of 20%). May be an array.
        kappa: The speed of mean reversion, per year.
        theta: The long-run variance.
        sigma: The volatility of the variance.
        rho: The correlation of the variance with the spot.

    Each but `v0` may be a `Piecewise`.
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers


@pytree
@dataclasses.dataclass(frozen=True)
class Bates(Input):
    """The Heston model, with lognormal jumps in the spot that leave its forward alone.

    Attributes:
        v0: As in `Heston`, like the next four.
        jump_rate: How many jumps to expect in a year.
        jump_mean: The mean of `log(S after / S before)`.
        jump_std: Its standard deviation.

    A rate may be a `Piecewise`. For several independent kinds of jumps, each of the last three is a
    tuple with one element for each kind.

    References:
        Bates, *Jumps and stochastic volatility*, 1996.
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers
    jump_rate: Numbers
    jump_mean: Numbers
    jump_std: Numbers

    _tuples: ClassVar[tuple[str, ...]] = JUMP_NAMES


@pytree
@dataclasses.dataclass(frozen=True)
class Clocked(Input):
    """A model that runs on its own clock. A fast day is an earnings release.

    The spot's diffusion, the variance and the jumps follow the clock. Rates, dividends, exercise
    and the times of any `Piecewise` stay on the calendar.

    Attributes:
        model: A `Heston` or a `Bates`.
        speed: How many times as fast as the calendar the clock ticks.
    """

    model: Heston | Bates
    speed: Piecewise


Model: TypeAlias = Heston | Bates | Clocked


def fields_of(model: Model) -> dict[str, Any]:
    """Its parameters by flat names, with those of the model inside a `Clocked`."""
    if isinstance(model, Clocked):
        return fields_of(model.model) | {"speed": model.speed}
    return flat(vars(model))


def with_fields(fields: Mapping[str, Any]) -> Model:
    """The inverse of `fields_of`."""
    cls = Heston if set(fields) <= {*HESTON_NAMES, "speed"} else Bates
    model = cls(**{name: value for name, value in nested(fields).items() if name != "speed"})
    return Clocked(model, fields["speed"]) if "speed" in fields else model
