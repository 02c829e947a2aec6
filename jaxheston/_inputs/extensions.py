"""Heston with jumps, a clock or piecewise parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.models import Heston, Jumps, Steady
from jaxheston._inputs.piecewise import Piecewise, integral, mean, value_at
from jaxheston._inputs.pytree import Input, Numbers, pytree, replaced
from jaxheston._inputs.rules import FINITE, NON_NEGATIVE, Parameter
from jaxheston._jax.tracing import is_differentiated

STEPPED = "kappa", "theta", "sigma", "rho"
# A smaller change in the log of the speed is averaged over the steps that it falls among.
_SUDDEN = 0.3


@pytree
@dataclasses.dataclass(frozen=True)
class Bates(Input):
    """The Heston model, with lognormal jumps in the spot that leave its forward alone.

    Attributes:
        v0: As in `Heston`, like the next four.
        jump_rate: How many jumps to expect in a year.
        jump_mean: The mean of `log(S after / S before)`.
        jump_std: Its standard deviation.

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

    _parameters: ClassVar[dict[str, Parameter]] = Heston._parameters | {
        "jump_rate": Parameter(NON_NEGATIVE, bounds=(1e-3, 5.0)),
        "jump_mean": Parameter(FINITE, bounds=(-1.0, 1.0), unit=0.25, tolerance=0.2),
        "jump_std": Parameter(NON_NEGATIVE, bounds=(0.02, 0.8)),
    }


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

    _parameters: ClassVar[dict[str, Parameter]] = {
        "speed": Parameter(NON_NEGATIVE, bounds=(0.1, 30.0))
    }


Model: TypeAlias = Heston | Bates | Clocked


class _Legs(NamedTuple):
    """Stretches of constant parameters along the first axis, and the clock's ticks in each."""

    model: Heston
    ticks: Array


@pytree
@dataclasses.dataclass(frozen=True)
class Extended(Input):
    """Any model but plain Heston, as pricers see it: flat, with `Heston`'s private members."""

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers
    jump_rate: Numbers | None = None
    jump_mean: Numbers | None = None
    jump_std: Numbers | None = None
    speed: Piecewise | None = None

    def _jumps(self) -> Jumps | None:
        if self.jump_rate is None:
            return None
        return Jumps(self.jump_rate, self.jump_mean, self.jump_std)

    def _steps(self) -> dict[str, Piecewise]:
        return {name: x for name in STEPPED if isinstance(x := getattr(self, name), Piecewise)}

    def _varies(self) -> bool:
        return any(isinstance(x, Piecewise) and len(x.times) for x in vars(self).values())

    def _ticks(self, time: Array) -> Array:
        """What the clock shows at a time."""
        return integral(self.speed, time)

    def _activity(self, time: Array) -> Array:
        """Up to a time: the clock's ticks and, if they step, the variance's pull and noise."""
        if not self._steps():
            return self._ticks(time)[None]
        legs, ticks = self._legs(0 * time, time)
        rates = jnp.ones_like(ticks), legs.kappa, legs.kappa * legs.theta, legs.sigma**2
        return jnp.stack([jnp.sum(x * ticks, axis=0) for x in rates])

    def _mean_speed(self, start: Array, end: Array) -> Array:
        return jnp.ones_like(start) if self.speed is None else mean(self.speed, start, end)

    def _at(self, time: Array) -> Heston:
        return Heston(self.v0, **{name: value_at(getattr(self, name), time) for name in STEPPED})

    def _breaks(self, horizon: Array) -> tuple[Array, Array]:
        """The dates on which something changes, and whether a time step should end on each."""
        dates = jnp.concatenate([horizon[None][:0], *(x.times for x in self._steps().values())])
        wanted = ~jnp.any(jnp.tril(dates == dates[:, None], -1), axis=1)
        if self.speed is not None:
            sudden = abs(jnp.diff(jnp.log(self.speed.values + 1e-9))) > _SUDDEN
            # Theta is read from the last steps, which must have today's speed.
            first = jnp.cumsum(self.speed.times > 0) == 1
            dates, wanted = jnp.append(dates, self.speed.times), jnp.append(wanted, sudden | first)
        return dates, wanted & (dates > 0) & (dates < horizon)

    def _with_breaks_apart(self, horizon: Array) -> "Extended":
        """Parts dates that are differentiated, since those that share a step share a derivative."""
        gap = lax.stop_gradient(4 * horizon * jnp.finfo(horizon.dtype).eps ** 0.5)
        moved = {
            name: replaced(x, times=x.times + i * gap * is_differentiated(x.times))
            for i, (name, x) in enumerate(self._steps().items())
        }
        return replaced(self, **moved)

    def _legs(self, start: Array, end: Array) -> _Legs:
        steps = self._steps()
        # Parameters that were given the very same times need only one set of legs.
        distinct = list({id(x.times): x.times for x in steps.values()}.values())
        dates = jnp.concatenate([end.ravel()[:0], *distinct])
        order, column = jnp.argsort(dates), (slice(None), *[None] * end.ndim)
        owners = np.repeat([id(x) for x in distinct], [len(x) for x in distinct])

        def values(x: Piecewise | Array) -> Array:
            if not isinstance(x, Piecewise):
                return jnp.broadcast_to(x, len(order) + 1)[column]
            passed = jnp.cumsum(jnp.asarray(owners == id(x.times))[order])
            return jnp.asarray(x.values)[jnp.pad(passed, (1, 0))][column]

        dates = jnp.pad(dates[order], 1, constant_values=(-jnp.inf, jnp.inf))[column]
        edges = jnp.where(dates <= start, start, jnp.where(dates < end, dates, end))
        model = Heston(None, **{name: values(getattr(self, name)) for name in STEPPED})
        return _Legs(model, jnp.diff(self._ticks(edges), axis=0))

    def _steady(self, time: Array) -> Steady:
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
        memory = replaced(legs, kappa=kappa)._memory(total)
        noise = jnp.maximum(noise, jnp.max(legs.sigma**2 * legs._memory(ticks), axis=0) / memory)
        diffusion = Heston(None, speed * kappa, speed * theta, speed * jnp.sqrt(noise), rho)
        level, strongest = (
            jnp.max(jnp.where(ticks > 0, abs(x), 0), axis=0) for x in (legs.theta, legs.rho)
        )
        if (jumps := self._jumps()) is not None:
            jumps = jumps._replace(rate=speed * jumps.rate)
        return Steady(diffusion, speed, speed * carried, speed * level, strongest, jumps)

    def _mean_variance(self, v0: Array, time: Array) -> Array:
        """Of the diffusion alone."""
        steady = self._steady(time)
        return steady.diffusion._mean_variance(steady.carried * v0, time)

    def _log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        def back(exponents: tuple[Array, Array], leg: _Legs) -> tuple[tuple[Array, Array], None]:
            added, per_variance = leg.model._riccati(exponents[1], leg.ticks, z)
            return (exponents[0] + added, per_variance), None

        legs, zero = self._legs(start, end), jnp.zeros_like(end * z)
        (level, per_variance), _ = lax.scan(back, (zero, zero), legs, reverse=True)
        if (jumps := self._jumps()) is not None:
            level += legs.ticks.sum(axis=0) * jumps.exponent(z)
        return level + v0 * per_variance

    def _tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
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
        own, decay = model._memory(ticks), jnp.exp(-model.kappa * ticks)
        inflow += model.theta * (ticks - own + (1 - decay) * memory)
        return (own + decay * memory, inflow), None

    memory, inflow = lax.scan(back, (0 * total, 0 * total), legs, reverse=True)[0]
    lasting = jnp.sum(legs.model._memory(total) * legs.ticks, axis=0) / total**2
    # Within 6%, this inverts `(1 - exp(-x)) / x`.
    decay = jnp.maximum(1 / (lasting + 1e-9) - lasting, 1e-2)
    lasting = -jnp.expm1(-decay) / decay
    return decay / total, jnp.maximum(inflow, 0) / total / (1 - lasting), memory / total / lasting


Dynamics: TypeAlias = Heston | Extended


def flattened(model: Model | Extended) -> Dynamics:
    """Plain Heston stays as it is, and so pays nothing for the extensions."""
    if isinstance(model, Extended):
        return model
    fields = fields_of(model)
    if isinstance(model, Heston) and not any(isinstance(x, Piecewise) for x in fields.values()):
        return model
    return replaced(Extended(*[None] * len(Heston._parameters)), **fields)


def class_of(model: Dynamics) -> type[Heston] | type[Bates]:
    """The class that holds its parameters, for a user."""
    return Heston if model._jumps() is None else Bates


def fields_of(model: Model) -> dict[str, Any]:
    """Its parameters by name, with those of the model inside a `Clocked`."""
    return (
        vars(model.model) | {"speed": model.speed}
        if isinstance(model, Clocked)
        else dict(vars(model))
    )


def with_fields(fields: Mapping[str, Any]) -> Model:
    """The inverse of `fields_of`."""
    cls = Heston if set(fields) <= {*Heston._parameters, "speed"} else Bates
    model = cls(**{name: value for name, value in fields.items() if name != "speed"})
    return Clocked(model, fields["speed"]) if "speed" in fields else model
