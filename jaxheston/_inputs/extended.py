"""Heston with jumps, a clock or piecewise parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.dynamics import Diffusion, Dynamics, Effective, Jumps
from jaxheston._inputs.fields import flat, nested
from jaxheston._inputs.models import JUMP_NAMES, PIECEWISE_NAMES, Heston, Model, fields_of
from jaxheston._inputs.piecewise import Piecewise, integral, mean, value_at
from jaxheston._inputs.pytree import Numbers, pytree, replaced
from jaxheston._jax.tracing import is_differentiated

# A smaller change in the log of the speed, or of a jump rate, is averaged over a block of steps.
_SUDDEN = 0.3


class _Pieces(NamedTuple):
    """Stretches of constant parameters along the first axis, and the clock's ticks in each.

    Attributes:
        reached: Whether each begins by the last of the ends.
    """

    model: Diffusion
    ticks: Array
    reached: Array


@pytree
@dataclasses.dataclass(frozen=True)
class Extended(Dynamics):
    """Any model but plain Heston.

    Attributes:
        dates: `"shared"` promises that the piecewise parameters all change on the same dates, so
            that one set of pieces serves them.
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

    _tuples: ClassVar[tuple[str, ...]] = JUMP_NAMES

    def _kinds(self) -> list[Jumps]:
        """Each on its own, with its rate as it was given."""
        if isinstance(self.jump_rate, tuple):
            return list(map(Jumps, *(getattr(self, name) for name in JUMP_NAMES)))
        return [Jumps(self.jump_rate, self.jump_mean, self.jump_std)] * self.has_jumps()

    def _with_rates(self, rate_of: Callable[[Any], Array]) -> Jumps | None:
        kinds = [kind._replace(rate=rate_of(kind.rate)) for kind in self._kinds()]
        return Jumps(*(jnp.stack(x, -1) for x in zip(*kinds, strict=True))) if kinds else None

    def has_jumps(self) -> bool:
        return self.jump_rate is not None

    def jumps(self, start: Array, end: Array) -> Jumps | None:
        return self._with_rates(lambda x: mean(x, start, end) if isinstance(x, Piecewise) else x)

    def _count(self, rate: Piecewise | Array, start: Array, end: Array) -> Array:
        """How many jumps to expect between two times."""
        first, last = self._ticks(start)[..., None], self._ticks(end)[..., None]
        if not isinstance(rate, Piecewise):
            return rate * (last - first)[..., 0]
        dates = self._ticks(jnp.asarray(rate.times))
        since = last - jnp.where(dates <= first, first, jnp.where(dates < last, dates, last))
        return rate.values[0] * (last - first)[..., 0] + jnp.sum(jnp.diff(rate.values) * since, -1)

    def _schedules(self) -> dict[str, Piecewise]:
        return {name: x for name, x in flat(vars(self)).items() if isinstance(x, Piecewise)}

    def _piecewise(self) -> dict[str, Piecewise]:
        return {
            name: x for name in PIECEWISE_NAMES if isinstance(x := getattr(self, name), Piecewise)
        }

    def is_piecewise(self) -> bool:
        return bool(self._piecewise())

    def varies(self) -> bool:
        return any(len(x.times) for x in self._schedules().values())

    def _ticks(self, time: Array) -> Array:
        """What the clock shows at a time."""
        return integral(self.speed, time)

    def activity(self, time: Array) -> Array:
        """The clock's ticks and, if piecewise, the jumps and the variance's own dynamics."""
        measures = [self._ticks(time)]
        if self._piecewise():
            pieces, ticks, _ = self._pieces(0 * time, time)
            rates = pieces.kappa, pieces.kappa * pieces.theta, pieces.sigma**2
            measures += [jnp.sum(x * ticks, axis=0) for x in rates]
        if any(isinstance(kind.rate, Piecewise) for kind in self._kinds()):
            counts = [self._count(kind.rate, 0 * time, time) for kind in self._kinds()]
            measures.append(jnp.stack(counts).sum(axis=0))
        return jnp.stack(measures)

    def mean_speed(self, start: Array, end: Array) -> Array:
        return jnp.ones_like(start) if self.speed is None else mean(self.speed, start, end)

    def at(self, time: Array) -> Diffusion:
        return Diffusion(
            self.v0, **{name: value_at(getattr(self, name), time) for name in PIECEWISE_NAMES}
        )

    def breakpoints(self, horizon: Array) -> tuple[Array, Array]:
        dates, wanted = super().breakpoints(horizon)
        for name, schedule in self._schedules().items():
            times, values = schedule.times, schedule.values
            ends = jnp.ones(len(times), bool)
            if name not in PIECEWISE_NAMES:
                # Theta is read from the last steps, which must have today's value.
                ends = (abs(jnp.diff(jnp.log(values + 1e-9))) > _SUDDEN) | (
                    jnp.cumsum(times > 0) == 1
                )
            if name != "speed":
                ends &= ~jnp.any((times[:, None] == dates) & wanted, axis=1)
            dates, wanted = jnp.append(dates, times), jnp.append(wanted, ends)
        return dates, wanted & (dates > 0) & (dates < horizon)

    def with_breakpoints_apart(self, horizon: Array) -> "Extended":
        gap = lax.stop_gradient(4 * horizon * jnp.finfo(horizon.dtype).eps ** 0.5)
        moved = {
            name: replaced(x, times=x.times + i * gap * is_differentiated(x.times))
            for i, (name, x) in enumerate(self._schedules().items())
            if name != "speed"
        }
        return replaced(self, **nested(flat(vars(self)) | moved))

    def _pieces(self, start: Array, end: Array) -> _Pieces:
        piecewise, is_shared = self._piecewise(), self.dates == "shared"
        schedules = [x.times for x in piecewise.values()][: 1 if is_shared else None]
        dates = jnp.concatenate([end.ravel()[:0], *schedules])
        order, column = jnp.argsort(dates), (slice(None), *[None] * end.ndim)
        owners = np.repeat(list(piecewise)[: len(schedules)], list(map(len, schedules)))

        def values(name: str) -> Array:
            if name not in piecewise:
                return jnp.broadcast_to(getattr(self, name), len(order) + 1)[column]
            passed = jnp.cumsum(jnp.asarray((owners == name) | is_shared)[order])
            return jnp.asarray(piecewise[name].values)[jnp.pad(passed, (1, 0))][column]

        on_dates = jnp.pad(self._ticks(dates[order]), 1)[column]
        dates = jnp.pad(dates[order], 1, constant_values=(-jnp.inf, jnp.inf))[column]
        edges = jnp.where(dates < end, on_dates, self._ticks(end))
        edges = jnp.where(dates <= start, self._ticks(start), edges)
        model = Diffusion(None, **{name: values(name) for name in PIECEWISE_NAMES})
        reached = dates[:-1].ravel() <= jnp.max(end, initial=0)
        return _Pieces(model, jnp.diff(edges, axis=0), reached)

    @jax.jit  # Many ask for it, and it is traced once.
    def effective(self, time: Array) -> Effective:
        pieces, ticks, _ = self._pieces(0 * time, time)
        ticks = jnp.maximum(ticks, 0)  # A clock that stands still may round to less.
        total = ticks.sum(axis=0) + 1e-6 * time
        speed = total / time

        def average(x: Array) -> Array:
            return jnp.sum(x * ticks, axis=0) / total

        kappa, theta, carried = self.kappa, self.theta, jnp.ones_like(speed)
        if isinstance(kappa, Piecewise) or isinstance(theta, Piecewise):
            kappa, theta, carried = _effective_reversion(pieces, ticks, total)
        sigma_squared = average(pieces.sigma**2)
        rho = average(pieces.rho * pieces.sigma) / jnp.sqrt(sigma_squared + 1e-30)
        # The variance strays as far as one volatile piece takes it, however calm the others are.
        memory = replaced(pieces, kappa=kappa).memory(total)
        sigma_squared = jnp.maximum(
            sigma_squared, jnp.max(pieces.sigma**2 * pieces.memory(ticks), axis=0) / memory
        )
        diffusion = Diffusion(
            None, speed * kappa, speed * theta, speed * jnp.sqrt(sigma_squared), rho
        )
        level, strongest = (
            jnp.max(jnp.where(ticks > 0, abs(x), 0), axis=0) for x in (pieces.theta, pieces.rho)
        )
        jumps = self._with_rates(lambda rate: self._count(rate, 0 * time, time) / time)
        return Effective(diffusion, speed, speed * carried, speed * level, strongest, jumps)

    def mean_variance(self, v0: Array, time: Array) -> Array:
        effective = self.effective(time)
        return effective.diffusion.mean_variance(effective.carried * v0, time)

    def log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        def through(exponents: tuple[Array, Array], piece: _Pieces) -> tuple[Array, Array]:
            added, per_variance = piece.model.riccati(exponents[1], piece.ticks, z)
            return exponents[0] + added, per_variance

        def back(
            exponents: tuple[Array, Array], piece: _Pieces
        ) -> tuple[tuple[Array, Array], None]:
            if not self.is_piecewise():
                return through(exponents, piece), None
            # A plain call's padding then costs nothing.
            return lax.cond(piece.reached, through, lambda x, _: x, exponents, piece), None

        pieces, zero = self._pieces(start, end), jnp.zeros_like(end * z)
        (level, per_variance), _ = lax.scan(back, (zero, zero), pieces, reverse=True)
        for kind in self._kinds():
            level += self._count(kind.rate, start, end) * kind._replace(rate=1).exponent(z)
        return level + v0 * per_variance

    def tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
        pieces, ticks, _ = self._pieces(0 * time, time)
        opens = jnp.cumsum(ticks > 0, axis=0) == 1
        scale = (v0 * (opens & (ticks > 0)) + pieces.kappa * pieces.theta * ticks) / (
            pieces.sigma + 1e-9
        )
        return w - jnp.sum(pieces.rho * scale, 0), jnp.sum(scale * jnp.sqrt(1 - pieces.rho**2), 0)


def _effective_reversion(
    pieces: Diffusion, ticks: Array, total: Array
) -> tuple[Array, Array, Array]:
    """A `kappa` under which shocks last as long as in the pieces, and the `theta` and the factor on
    `v0` that then give their mean variance."""

    def back(later: tuple[Array, Array], piece: tuple) -> tuple[tuple[Array, Array], None]:
        """What the variance adds up to by the end: for each unit now, and from none."""
        (memory, inflow), model, ticks = later, *piece
        own, decay = model.memory(ticks), jnp.exp(-model.kappa * ticks)
        inflow += model.theta * (ticks - own + (1 - decay) * memory)
        return (own + decay * memory, inflow), None

    memory, inflow = lax.scan(back, (0 * total, 0 * total), (pieces, ticks), reverse=True)[0]
    lasting = jnp.sum(pieces.memory(total) * ticks, axis=0) / total**2
    # Within 6%, this inverts `(1 - exp(-x)) / x`.
    decay = jnp.maximum(1 / (lasting + 1e-9) - lasting, 1e-2)
    lasting = -jnp.expm1(-decay) / decay
    return decay / total, jnp.maximum(inflow, 0) / total / (1 - lasting), memory / total / lasting


def dynamics_of(model: Model | Dynamics) -> Dynamics:
    """Plain Heston pays nothing for the extensions."""
    if isinstance(model, Dynamics):
        return model
    fields = fields_of(model)
    is_piecewise = any(isinstance(x, Piecewise) for x in fields.values())
    cls = Diffusion if isinstance(model, Heston) and not is_piecewise else Extended
    return cls(**nested(fields))


def log_characteristic(model: Model, time: Array, z: Array) -> Array:
    """From today, for a model whose piecewise parameters all change on the same dates."""
    dynamics = dynamics_of(model)
    if isinstance(dynamics, Extended):
        dynamics = replaced(dynamics, dates="shared")
    return dynamics.log_characteristic(dynamics.v0, 0 * time, time, z)
