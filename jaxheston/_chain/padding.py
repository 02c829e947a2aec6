"""Pads a plain call's chain and schedules to a few lengths, which share compiled code."""

import math
from typing import Any, TypeVar

import jax
import numpy as np

from jaxheston._chain.pricers import Inputs, pricer_of
from jaxheston._inputs import Barrier, Bermudan, Curve, Dividends, Piecewise
from jaxheston._inputs.contracts import Kinds, with_amounts
from jaxheston._inputs.methods import Method
from jaxheston._inputs.pytree import Input, replaced
from jaxheston._inputs.validation import LONGEST_MATURITY

T = TypeVar("T", bound=Input)
_SMALLEST = 1024
# The least room in each kind of schedule. Dates cost next to nothing, and pieces the most.
_DATES, _PILLARS, _PIECES = 64, 32, 16


def padded_length(size: int, method: Method | None = None) -> int:
    """The first of a few lengths that holds so many options."""
    # Fourier's cost is in the options, not the solves, so it is padded less.
    length = _SMALLEST if method is None or pricer_of(method).has_grid else 8
    while length < size:
        length *= 4 if length == _SMALLEST else 2
    return length


def with_padded_schedules(inputs: T) -> T:
    """Lengthens every schedule of a model, a market or an option, to no effect."""
    return replaced(inputs, **{name: _padded(name, x) for name, x in vars(inputs).items()})


def _padded(name: str, x: Any) -> Any:
    if isinstance(x, tuple):
        return tuple(_padded(name, each) for each in x)
    if not isinstance(x, Input) or (times := vars(x)["times"]) is None:
        return x
    if isinstance(x, Bermudan | Barrier):
        return replaced(x, times=np.append(times, np.full(_spare(times, _DATES), -1, times.dtype)))
    if isinstance(x, Dividends):
        nothing = np.zeros(_spare(times, _PILLARS), times.dtype)
        return replaced(x, times=np.append(times, nothing), amounts=np.append(x.amounts, nothing))
    if isinstance(x, Curve):
        times, rates = continued(times, x.zero_rates, _spare(times, _PILLARS))
        return replaced(x, times=times, zero_rates=rates)
    assert isinstance(x, Piecewise)
    if len(times) == 0:
        return x  # It is a constant, with which expiries share their solves.
    spare = _spare(times, _PILLARS if name == "speed" else _PIECES)
    return Piecewise(*continued(times, x.values, spare))


def _spare(times: np.ndarray, room: int) -> int:
    while room < len(times):
        room *= 4
    return room - len(times)


def continued(times: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """With so many more times, beyond any maturity, and the last value for each."""
    later = max(times[-1], LONGEST_MATURITY) * np.arange(2, count + 2, dtype=times.dtype)
    return np.append(times, later), np.append(values, values[-1:].repeat(count))


def padded(inputs: Inputs, shape: tuple[int, ...], columns: tuple[Any, ...]) -> tuple[Any, ...]:
    """The inputs and the columns, with a flat chain. The padding has expired, so is not solved."""
    model, market = with_padded_schedules(inputs.model), with_padded_schedules(inputs.market)
    option, method, size = with_padded_schedules(inputs.option), inputs.method, math.prod(shape)
    length = padded_length(size, method)

    def flat(x: np.ndarray, filler: float | None = None) -> np.ndarray:
        if size == 1:
            return x.reshape(())
        result = np.full(length, x.flat[0] if filler is None else filler, x.dtype)
        result[:size].reshape(shape)[...] = x
        return result

    v0, maturity = model.v0, option.maturity
    v0 = v0.reshape(()) if v0.size == 1 else flat(v0)
    # Arrays of both would keep the whole grid after every step.
    maturity = maturity.reshape(()) if v0.ndim > 0 and maturity.size == 1 else flat(maturity, 0)
    kind, option = Kinds(flat(option.kind.sign)), with_amounts(flat, option)
    option = replaced(option, strike=flat(option.strike), maturity=maturity, kind=kind)
    model, market = replaced(model, v0=v0), replaced(market, spot=flat(market.spot))
    return Inputs(model, market, option, jax.tree.map(flat, method)), *map(flat, columns)
