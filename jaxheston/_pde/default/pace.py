"""How many time steps the default discretisation takes, and the dates that interrupt them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs import Bermudan, Dynamics, Market, Option
from jaxheston._inputs.extensions import Extended
from jaxheston._inputs.market import is_due
from jaxheston._inputs.methods import PDE, step_range
from jaxheston._inputs.models import Jumps, Steady
from jaxheston._pde import timeline
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.default.scales import Scales


def choose_pace(
    steady: Steady, scales: Scales, coverage: Coverage, method: PDE, eventful: bool
) -> timeline.Pace:
    """Chooses enough steps to keep their error in hand, and how to spread them.

    The error falls with the square of their number, so the needs of its causes add in squares. The
    constants were fitted like those of the meshes.
    """
    model, (shortest, horizon, _, _) = steady.diffusion, lax.stop_gradient(coverage)
    deviation, noise = jnp.minimum(scales.deviation, 3), jnp.minimum(scales.noise, 30)
    # A sweep is read after any step, so it cannot save its short steps for the end.
    spread = jnp.log(horizon / shortest)
    sweeping = jnp.minimum(4 * spread, 1)

    # The splitting by direction is worst where the mixed term all but cancels the other two.
    cancelling = 1 / (1.02 - steady.strongest_rho**2)
    turnover = horizon / model._memory(horizon)
    splitting = jnp.sqrt(scales.wildness) * (1 + noise) * cancelling**2.4 * turnover**0.6
    diffusion = deviation**0.8 * (1.6 + 1.6 * deviation**3 + (1.3 + 0.7 * sweeping) * splitting)

    at_stake = scales.binds * horizon * jnp.maximum(scales.gain - jnp.minimum(scales.cost, 0), 0)
    moving_boundary = jnp.sqrt(at_stake * cancelling) * deviation**1.8 / (1 + noise) ** 2
    thin_layer = noise * jnp.minimum(0.25 * noise**2 * turnover**1.5 * cancelling**2.75, 100)
    exercise = (70 + 60 * spread) * moving_boundary + (20 + 120 * spread) * at_stake**2
    exercise += (7 + 2 * spread + (0.1 + 1.3 * sweeping) * thin_layer) * at_stake
    # Where variance falls as the option goes into the money, the boundary crosses the mesh lines.
    crossing = jnp.maximum(-scales.sign * scales.correlation, 0) * scales.wildness
    exercise += (45 + 100 * deviation) * (1 + 1.5 * spread) * crossing * jnp.sqrt(at_stake)
    # The shortest maturity needs enough steps of its own to smooth the kink.
    kink = 1.4 * spread**2 * (deviation + 0.05) ** 0.6

    jumping = 0 if scales.jumps is None else _for_jumps(scales.jumps)
    # The drift between jumps carries the spot across the exercise boundary.
    jumping += 150 * at_stake * jnp.minimum(scales.between_jumps**2 / deviation**2, 1)

    fewest, most = step_range(method)
    # Events bring steps of their own.
    steps = fewest * jnp.sqrt(diffusion + exercise + kink + jumping) * (0.5 if eventful else 0.6)
    return timeline.Pace(
        jnp.clip(steps, fewest, most),
        fewest,
        most,
        power=1.2 + 0.18 * spread,
        finish=1.2 * (1 - sweeping),
    )


def _for_jumps(jumps: Jumps) -> Array:
    """They are explicit, so a step should expect only a fraction of one."""
    size = jnp.hypot(jumps.mean, jumps.std)
    return (jumps.rate / 3) ** 2 + 10 * jumps.rate * size + 30 * (jumps.rate * size) ** 2


def widest_sweep(steady: Steady, v0: Array, horizon: Array) -> Array:
    """The largest ratio of maturities that one solve should serve.

    The ridge of a strongly correlated, noisy variance is narrow, and moves with the maturity.
    """
    model, v0 = steady.diffusion, steady.speed * v0
    noise = model._volatility_noise(horizon) ** 2
    ridge = model._correlation() ** 2 * noise / (noise + model._mean_variance(v0, horizon) + 1e-12)
    return 6 ** (1 - jnp.clip(1.7 * (ridge - 0.38), 0, 0.72))


def events(model: Dynamics, market: Market, option: Option, horizon: Array) -> timeline.Events:
    """Dividends, exercise dates and changes in the model. On a shared date, in that order."""
    none = jnp.zeros(0, horizon.dtype)
    paid = market.dividends
    paid_on, amounts = (none, none) if paid is None else (paid.times, paid.amounts)
    exercisable_on = option.exercise.times if isinstance(option.exercise, Bermudan) else none
    if paid is not None and isinstance(option.exercise, Bermudan):
        # Maturity is an exercise date too, which matters if a dividend falls on it.
        exercisable_on = jnp.append(exercisable_on, horizon)
    dates = jnp.concatenate([paid_on, exercisable_on])
    due, exercises = is_due(dates, horizon), jnp.arange(len(dates)) >= len(amounts)
    if isinstance(model, Extended):
        dates, due = map(jnp.append, (dates, due), model._breaks(horizon))
    dividends, exercises = (jnp.pad(x, (0, len(dates) - len(x))) for x in (amounts, exercises))
    return timeline.Events(dates, due, dividends, exercises)
