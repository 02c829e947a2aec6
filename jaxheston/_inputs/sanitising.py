"""A bad traced number cannot raise. It is replaced, and the results that depend on it are NaN."""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Curve, Dynamics, Market, Option, Piecewise
from jaxheston._inputs.fields import flat
from jaxheston._inputs.numeric_fields import BROADCAST, increases, map_numbers, rule_of
from jaxheston._inputs.pytree import replaced


class Sanitised(NamedTuple):
    """Inputs that are safe to compute with, and where the originals were valid."""

    model: Dynamics
    market: Market
    option: Option
    valid: Array
    # Zero where valid and NaN elsewhere, as are its derivatives in the inputs at fault.
    poison: Array
    # Where all that a solve depends on was valid: the spot may not have been.
    solvable: Array

    def mark(self, result: Array) -> Array:
        return jnp.where(self.valid, result, 0) + self.poison


def sanitised(model: Dynamics, market: Market, option: Option, allowed: Any = True) -> Sanitised:
    """The traced counterpart of `checked`. `allowed` adds a method's own limits."""
    each: list[Array] = []
    shared, on_reading = [], [jnp.asarray(allowed)]
    arrays, scalars = [], []

    def replace(owner: type, name: str, value: Array) -> Array:
        rule = rule_of(owner, name)
        holds = rule.holds(value)
        if name in BROADCAST:
            (on_reading if name == "spot" else each).append(holds)
            arrays.append((value, holds))
        else:
            shared.append(jnp.all(holds))
            scalars.append(jnp.sum(value))
        return jnp.where(holds, value, rule.harmless)

    model, market, option = (map_numbers(replace, x) for x in (model, market, option))  # type: ignore[assignment]
    fields = flat(vars(model)) | vars(market)
    shared += [jnp.all(increases(x)) for x in fields.values() if isinstance(x, Curve | Piecewise)]
    if (barrier := option.barrier) and barrier.lower is not None and barrier.upper is not None:
        each.append(barrier.lower < barrier.upper)
        upper = jnp.where(each[-1], barrier.upper, 2 * barrier.lower)
        option = replaced(option, barrier=replaced(barrier, upper=upper))

    sound = functools.reduce(operator.and_, shared)
    solvable = functools.reduce(operator.and_, each, sound)
    valid = functools.reduce(operator.and_, on_reading, solvable)

    def nan_unless(ok: Array) -> Array:
        return jnp.where(ok, 0, jnp.nan).astype(market.spot.dtype)

    # Tying a good input to a bad element would spoil its derivative for the good elements too.
    at_fault = [x * nan_unless(ok & sound) for x, ok in [*arrays, (sum(scalars), sound)]]
    return Sanitised(model, market, option, valid, sum(at_fault, nan_unless(valid)), solvable)
