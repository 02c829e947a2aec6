"""Heston with jumps, a clock or piecewise parameters."""

import dataclasses
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion, Dynamics, Jumps, Steady
from jaxheston._inputs.models import STEPPED, Heston, Model, fields_of
from jaxheston._inputs.piecewise import Piecewise, integral, mean, value_at
from jaxheston._inputs.pytree import Numbers, pytree, replaced
from jaxheston._jax.tracing import is_differentiated

# A smaller change in the log of the speed is averaged over the steps that it falls among.
_SUDDEN = 0.3


class _Legs(NamedTuple):
    """Stretches of constant parameters along the first axis, and the clock's ticks in each."""

    model: Diffusion
    ticks: Array


@pytree
@dataclasses.dataclass(frozen=True)
class Extended(Dynamics):
    """Any model but plain Heston.

    Attributes:
        dates: `"shared"` promises that the stepped parameters all change on the same dates, so
            that one set of legs serves them.
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers
    jump_rate: Numbers | None = None
    jump_mean: Numbers | None = None
    jump_std: Numbers | None = None
    speed: Piecewise | None = None
    dates: Literal["own", "shared"] = "own"

    def jumps(self) -> Jumps | None:
        if self.jump_rate is None:
            return None
        return Jumps(self.jump_rate, self.jump_mean, self.jump_std)

    def _steps(self) -> dict[str, Piecewise]:
        return {name: x for name in STEPPED if isinstance(x := getattr(self, name), Piecewise)}

    def has_steps(self) -> bool:
        return bool(self._steps())

    def varies(self) -> bool:
        return any(isinstance(x, Piecewise) and len(x.times) for x in vars(self).values())

    def _ticks(self, time: Array) -> Array:
        """What the clock shows at a time."""
        return integral(self.speed, time)

    def activity(self, time: Array) -> Array:
        """The clock's ticks and, if they step, the variance's pull and noise."""
        if not self._steps():
            return self._ticks(time)[None]
        legs, ticks = self._legs(0 * time, time)
        rates = jnp.ones_like(ticks), legs.kappa, legs.kappa * legs.theta, legs.sigma**2
        return jnp.stack([jnp.sum(x * ticks, axis=0) for x in rates])

    def mean_speed(self, start: Array, end: Array) -> Array:
        return jnp.ones_like(start) if self.speed is None else mean(self.speed, start, end)

    def at(self, time: Array) -> Diffusion:
        return Diffusion(self.v0, **{name: value_at(getattr(self, name), time) for name in STEPPED})

    def breaks(self, horizon: Array) -> tuple[Array, Array]:
        dates = jnp.concatenate([horizon[None][:0], *(x.times for x in self._steps().values())])
        wanted = ~jnp.any(jnp.tril(dates == dates[:, None], -1), axis=1)
        if self.speed is not None:
            sudden = abs(jnp.diff(jnp.log(self.speed.values + 1e-9))) > _SUDDEN
            # Theta is read from the last steps, which must have today's speed.
            first = jnp.cumsum(self.speed.times > 0) == 1
            dates, wanted = jnp.append(dates, self.speed.times), jnp.append(wanted, sudden | first)
        return dates, wanted & (dates > 0) & (dates < horizon)

    def with_breaks_apart(self, horizon: Array) -> "Extended":
        gap = lax.stop_gradient(4 * horizon * jnp.finfo(horizon.dtype).eps ** 0.5)
        moved = {
            name: replaced(x, times=x.times + i * gap * is_differentiated(x.times))
            for i, (name, x) in enumerate(self._steps().items())
        }
        return replaced(self, **moved)

    def _legs(self, start: Array, end: Array) -> _Legs:
        steps, is_shared = self._steps(), self.dates == "shared"
        schedules = [x.times for x in steps.values()][: 1 if is_shared else None]
        dates = jnp.concatenate([end.ravel()[:0], *schedules])
        order, column = jnp.argsort(dates), (slice(None), *[None] * end.ndim)
        owners = np.repeat(list(steps)[: len(schedules)], list(map(len, schedules)))

        def values(name: str) -> Array:
            if name not in steps:
                return jnp.broadcast_to(getattr(self, name), len(order) + 1)[column]
            passed = jnp.cumsum(jnp.asarray((owners == name) | is_shared)[order])
            return jnp.asarray(steps[name].values)[jnp.pad(passed, (1, 0))][column]

        dates = jnp.pad(dates[order], 1, constant_values=(-jnp.inf, jnp.inf))[column]
        edges = jnp.where(dates <= start, start, jnp.where(dates < end, dates, end))
        model = Diffusion(None, **{name: values(name) for name in STEPPED})
        return _Legs(model, jnp.diff(self._ticks(edges), axis=0))

    def steady(self, time: Array) -> Steady:
        legs, ticks = self._legs(0 * time, time)
        ticks = jnp.maximum(ticks, 0)  # A clock that stands still may round to less.
        total = ticks.sum(axis=0) + 1e-6 * time
        speed = total / time

        def average(x: Array) -> Array:
            return jnp.sum(x * ticks, axis=0) / total

        kappa, theta, carried = self.kappa, self.theta, jnp.ones_like(speed)
        if isinstance(kappa, Piecewise) or isinstance(theta, Piecewise):
            kappa, theta, carried = _steady_pull(_Legs(legs, ticks), total)
        noise = average(legs.sigma**2)
        rho = average(legs.rho * legs.sigma) / jnp.sqrt(noise + 1e-30)
        # The variance strays as far as one noisy leg takes it, however calm the others are.
        memory = replaced(legs, kappa=kappa).memory(total)
        noise = jnp.maximum(noise, jnp.max(legs.sigma**2 * legs.memory(ticks), axis=0) / memory)
        diffusion = Diffusion(None, speed * kappa, speed * theta, speed * jnp.sqrt(noise), rho)
        level, strongest = (
            jnp.max(jnp.where(ticks > 0, abs(x), 0), axis=0) for x in (legs.theta, legs.rho)
        )
        if (jumps := self.jumps()) is not None:
            jumps = jumps._replace(rate=speed * jumps.rate)
        return Steady(diffusion, speed, speed * carried, speed * level, strongest, jumps)

    def mean_variance(self, v0: Array, time: Array) -> Array:
        steady = self.steady(time)
        return steady.diffusion.mean_variance(steady.carried * v0, time)

    def log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        def back(exponents: tuple[Array, Array], leg: _Legs) -> tuple[tuple[Array, Array], None]:
            added, per_variance = leg.model.riccati(exponents[1], leg.ticks, z)
            return (exponents[0] + added, per_variance), None

        legs, zero = self._legs(start, end), jnp.zeros_like(end * z)
        (level, per_variance), _ = lax.scan(back, (zero, zero), legs, reverse=True)
        if (jumps := self.jumps()) is not None:
            level += legs.ticks.sum(axis=0) * jumps.exponent(z)
        return level + v0 * per_variance

    def tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
        legs, ticks = self._legs(0 * time, time)
        opens = jnp.cumsum(ticks > 0, axis=0) == 1
        scale = (v0 * (opens & (ticks > 0)) + legs.kappa * legs.theta * ticks) / (legs.sigma + 1e-9)
        return w - jnp.sum(legs.rho * scale, 0), jnp.sum(scale * jnp.sqrt(1 - legs.rho**2), 0)


def _steady_pull(legs: _Legs, total: Array) -> tuple[Array, Array, Array]:
    """A `kappa` under which shocks last as long as in the legs, and the `theta` and the factor on
    `v0` that then give their mean variance."""

    def back(later: tuple[Array, Array], leg: _Legs) -> tuple[tuple[Array, Array], None]:
        """What the variance adds up to by the end: for each unit now, and from none."""
        (memory, inflow), model, ticks = later, *leg
        own, decay = model.memory(ticks), jnp.exp(-model.kappa * ticks)
        inflow += model.theta * (ticks - own + (1 - decay) * memory)
        return (own + decay * memory, inflow), None

    memory, inflow = lax.scan(back, (0 * total, 0 * total), legs, reverse=True)[0]
    lasting = jnp.sum(legs.model.memory(total) * legs.ticks, axis=0) / total**2
    # Within 6%, this inverts `(1 - exp(-x)) / x`.
    decay = jnp.maximum(1 / (lasting + 1e-9) - lasting, 1e-2)
    lasting = -jnp.expm1(-decay) / decay
    return decay / total, jnp.maximum(inflow, 0) / total / (1 - lasting), memory / total / lasting


def dynamics_of(model: Model | Dynamics) -> Dynamics:
    """Plain Heston pays nothing for the extensions."""
    if isinstance(model, Dynamics):
        return model
    fields = fields_of(model)
    is_stepped = any(isinstance(x, Piecewise) for x in fields.values())
    cls = Diffusion if isinstance(model, Heston) and not is_stepped else Extended
    return cls(**fields)


def log_characteristic(model: Model, time: Array, z: Array) -> Array:
    """From today, for a model whose stepped parameters all change on the same dates."""
    dynamics = dynamics_of(model)
    if isinstance(dynamics, Extended):
        dynamics = replaced(dynamics, dates="shared")
    return dynamics.log_characteristic(dynamics.v0, 0 * time, time, z)
