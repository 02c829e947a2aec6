"""A barrier, and what it says of a spot today."""

import dataclasses
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs.pytree import Input, Numbers, pytree


@pytree
@dataclasses.dataclass(frozen=True)
class Barrier(Input):
    """Levels of the spot at which an option ends, or begins. Touching one is a hit.

    The levels and the rebate broadcast with the chain, and prices are differentiable in them.

    Attributes:
        lower: The level below the spot, if there is one.
        upper: The level above it. With both, a hit on either counts.
        knock: `"out"` ends the option at the hit. `"in"` turns it into the plain option then, and
            allows no exercise before.
        rebate: What a knock-out pays at the hit, or a knock-in at expiry if it was never hit.
        times: The dates on which the spot is compared with the levels, in years from today.
            `None` is all the time. Today and the maturity count only if they are listed.

    Examples:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.04, kappa=2.0, theta=0.04, sigma=0.5, rho=-0.6)
        >>> call = jh.Option(100.0, 1.0, "call", "european", barrier=jh.Barrier(upper=130.0))
        >>> print(f"{jh.price(model, jh.Market(100.0, 0.03), call):.1f}")
        6.0
    """

    lower: Numbers | None = None
    upper: Numbers | None = None
    knock: Literal["out", "in"] = "out"
    rebate: Numbers = 0.0
    times: Numbers | None = None


def amounts(barrier: Barrier | None) -> dict[str, Any]:
    """The fields that are in currency, and broadcast with the chain."""
    names = () if barrier is None else ("lower", "upper", "rebate")
    return {name: x for name in names if (x := getattr(barrier, name)) is not None}


def levels_today(barrier: Barrier) -> tuple[Array, Array]:
    """The lower and the upper. One that is absent, or not watched today, is out of reach."""
    watched = barrier.times is None or jnp.any(barrier.times == 0)
    lower, upper = (
        jnp.full_like(barrier.rebate, never) if level is None else jnp.where(watched, level, never)
        for level, never in ((barrier.lower, -jnp.inf), (barrier.upper, jnp.inf))
    )
    return lower, upper


def is_beyond(spot: Array, lower: Array, upper: Array) -> Array:
    return (spot <= lower) | (spot >= upper)
