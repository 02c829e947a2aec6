"""How many time steps the default discretisation takes, and the dates that interrupt them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Bermudan, Market, Option
from jaxheston._inputs.market import is_due
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._pde import timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.frame import Frame


def choose_pace(
    frame: Frame, coverage: Coverage, method: PDE, binds: Array, eventful: bool
) -> timeline.Pace:
    """Chooses the steps to keep the splitting error in hand.

    That error lies next to the exercise boundary, grows with the interest earned in a step, and
    soon diffuses away. So only the steps just before a maturity that is read must be short.
    """
    frame, (shortest, horizon, _, _) = lax.stop_gradient((frame, coverage))
    spread = jnp.log(horizon / shortest)
    sweeping = jnp.minimum(4 * spread, 1)
    interest = frame.interest(horizon)
    at_stake = jnp.maximum(abs(interest), abs(interest - frame.carry(horizon)))
    # Events bring steps of their own.
    effort = (1 if eventful else 1.6 + 0.9 * sweeping) * (at_stake / 0.11) ** 0.6 * binds
    fewest, most = step_range(method)
    steps = jnp.clip(fewest * effort, fewest, most)
    return timeline.Pace(steps, fewest, most, power=1.3 + 0.18 * spread, finish=1 - sweeping)


def events(market: Market, option: Option, horizon: Array) -> timeline.Events:
    """Dividends and exercise dates. On a shared date, the march meets the dividend first."""
    none = jnp.zeros(0, horizon.dtype)
    paid = market.dividends
    paid_on, amounts = (none, none) if paid is None else (paid.times, paid.amounts)
    exercisable_on = option.exercise.times if isinstance(option.exercise, Bermudan) else none
    if paid is not None and isinstance(option.exercise, Bermudan):
        # Maturity is an exercise date too, which matters if a dividend falls on it.
        exercisable_on = jnp.append(exercisable_on, horizon)
    dates = jnp.concatenate([paid_on, exercisable_on])
    return timeline.Events(
        dates,
        due=is_due(dates, horizon),
        dividends=jnp.pad(amounts, (0, len(exercisable_on))),
        exercises=jnp.arange(len(dates)) >= len(amounts),
    )
