"""A model as the pricers see it: the interface, and Heston's with constant parameters."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.pytree import Input, Numbers, pytree


class Coefficients(NamedTuple):
    """How the spot's return `dS / S` and the variance `v` move, per year.

    Without rates, the pricing equation in the time to expiry is then

        u_t = spot_variance / 2 s^2 u_ss + covariance s u_sv + v_variance / 2 u_vv + drift u_v
    """

    spot_variance: Array
    covariance: Array
    v_variance: Array
    drift: Array


class Jumps(NamedTuple):
    """How often the spot jumps by a factor `Y`, and the mean and deviation of `log Y`.

    Each has a last axis over the kinds of jumps.
    """

    rate: Any
    mean: Any
    std: Any

    @property
    def drift(self) -> Array:
        """What jumps add to the spot's return, which its drift makes up for."""
        return self.rate * jnp.expm1(self.mean + self.std**2 / 2)

    @property
    def variance(self) -> Array:
        """What they add to that of the log spot."""
        return self.rate * (self.mean**2 + self.std**2)

    @property
    def rate_of_like(self) -> Array:
        """Each kind's rate with those of its like, so that halving a kind changes nothing."""
        gaps = (self.mean - self.mean[:, None]) ** 2 + (self.std - self.std[:, None]) ** 2
        return jnp.sum(self.rate * jnp.exp(-gaps / (self.std * self.std[:, None] + 1e-4)), axis=-1)

    def exponent(self, z: Array) -> Array:
        """Their part of the log characteristic function, per year."""
        each = jnp.expm1(1j * z * self.mean - (self.std * z) ** 2 / 2)
        return self.rate * each - 1j * z * self.drift


class Effective(NamedTuple):
    """Constant parameters, on the calendar, that are much like a model's up to some time.

    Attributes:
        speed: The clock's mean. The variances here are the model's own times this.
        carried: The factor on `v0` with which `diffusion` has the model's mean variance.
        highest_level: The highest variance that it drifts towards.
        strongest_rho: The correlation that is furthest from zero, without its sign.
    """

    diffusion: "Diffusion"
    speed: Any
    carried: Any
    highest_level: Array
    strongest_rho: Array
    jumps: Jumps | None


class Dynamics(Input, abc.ABC):
    """All that a pricer may ask of a model. Times are in calendar years from today.

    Each is a flat pytree, whose fields have the names of the parameters. The defaults below are
    those of a model without jumps, to which the calendar does not matter.
    """

    v0: Numbers

    @abc.abstractmethod
    def at(self, time: Array) -> "Diffusion":
        """The parameters in force at a time, which give the pricing equation on the clock."""

    @abc.abstractmethod
    def effective(self, time: Array) -> Effective:
        """What meshes, steps and contours are sized for."""

    @abc.abstractmethod
    def mean_variance(self, v0: Array, time: Array) -> Array:
        """The expected variance, without that of jumps, averaged from today to `time`."""

    @abc.abstractmethod
    def log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        """`log E exp(i z log(S_end / F))`, given the variance `v0` at the start.

        A fit differentiates it in complex parameters, so it must stay analytic in them.
        """

    @abc.abstractmethod
    def tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
        """The frequency and the decay of `exp(i z w) phi(z)` at large `z`, in any one unit."""

    def has_jumps(self) -> bool:
        return False

    def jumps(self, start: Array, end: Array) -> Jumps | None:
        """With their mean rates, on the clock, between two times. These may be equal."""
        return None

    def varies(self) -> bool:
        """Whether the calendar matters, so that each expiry needs a solve of its own."""
        return False

    def is_piecewise(self) -> bool:
        """Whether `at` depends on the time."""
        return False

    def mean_speed(self, start: Array, end: Array) -> Array:
        """Of the clock."""
        return jnp.ones_like(start)

    def breakpoints(self, horizon: Array) -> tuple[Array, Array]:
        """The dates on which something changes, and whether a time step should end on each."""
        return jnp.zeros_like(horizon, shape=0), jnp.zeros(0, bool)

    def with_breakpoints_apart(self, horizon: Array) -> "Dynamics":
        """Parts dates that are differentiated, since those that share a step share a derivative."""
        return self

    def activity(self, time: Array) -> Array:
        """A few measures of how much has happened by a time. Steps follow the busiest."""
        return time[None]


@pytree
@dataclasses.dataclass(frozen=True)
class Diffusion(Dynamics):
    """Heston's model with constant parameters. It also gives the scales of any `Effective`."""

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers

    def at(self, time: Array) -> "Diffusion":
        return self

    def coefficients(self, v: Array) -> Coefficients:
        return Coefficients(
            spot_variance=v,
            covariance=self.rho * self.sigma * v,
            v_variance=self.sigma**2 * v,
            drift=self.kappa * (self.theta - v),
        )

    def effective(self, time: Array) -> Effective:
        return Effective(self, 1, 1, self.theta, abs(self.rho), None)

    def memory(self, time: Array) -> Array:
        """`(1 - exp(-kappa t)) / kappa`: for how long today's variance counts."""
        decay = jnp.maximum(self.kappa * time, 1e-12)
        return -jnp.expm1(-decay) / decay * time

    def mean_variance(self, v0: Array, time: Array) -> Array:
        weight = jnp.minimum(self.memory(time) / time, 1)
        return weight * v0 + (1 - weight) * self.theta

    def volatility_std(self, time: Array) -> Array:
        """Roughly the standard deviation of `sqrt(v)` at `time`."""
        return self.sigma / 2 * jnp.sqrt(self.memory(time))

    def spot_bound(self, v0: Array, time: Array) -> Array:
        """How far the log spot could move against the variance, were the correlation perfect."""
        return (v0 + self.kappa * self.theta * time) / (self.sigma + 1e-12)

    def tail_lengths(self, time: Array) -> Array:
        """Roughly the scales of the log spot's exponential tails: the upper one, and the lower."""
        skew = 1 + self.rho * jnp.array([0.8, -0.8], self.rho.dtype)
        return 2 / 3 * self.sigma * self.memory(time / 2) * skew

    def log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        level, per_variance = self.riccati(0.0, end - start, z)
        return level + v0 * per_variance

    def riccati(self, D: Array | float, time: Array, z: Array) -> tuple[Array, Array]:
        """Carries the exponent `C + D v` back over a time. Returns what `C` gains, and the new `D`.

        It is arranged so that nothing is divided by `sigma`.
        """
        # This keeps the square root away from its branch point.
        least = jnp.finfo(time.dtype).eps ** 0.6
        kappa = self.kappa + lax.stop_gradient(jnp.maximum(least - jnp.real(self.kappa), 0))
        a = z * (z + 1j)
        beta = kappa - 1j * self.rho * self.sigma * z
        # `beta^2 + sigma^2 a`, expanded so that its leading terms do not cancel at rho = +-1.
        linear = 1j * self.sigma * (self.sigma - 2 * kappa * self.rho)
        d = jnp.sqrt(kappa**2 + z * (linear + (1 - self.rho**2) * self.sigma**2 * z))
        memory = time * _ratio_to(lambda x: -jnp.expm1(-x), d * time, (1, -1 / 2, 1 / 6, -1 / 24))
        m, decay = -a / (beta + d), jnp.exp(-d * time)
        gap = (m - D) * memory
        log_ratio = _ratio_to(jnp.log1p, self.sigma**2 * gap / 2, (1, -1 / 2, 1 / 3, -1 / 4))
        earlier = D * (1 + decay - beta * memory) - a * memory
        earlier /= 1 + decay + (beta - self.sigma**2 * D) * memory
        return kappa * self.theta * (m * time - gap * log_ratio), earlier

    def tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
        """They are `w - rho c` and `c sqrt(1 - rho^2)`, with `c = (v0 + kappa theta T) / sigma`.

        Both are multiplied by `sigma`, which keeps them finite where it is zero.
        """
        scale = v0 + self.kappa * self.theta * time
        return self.sigma * w - self.rho * scale, scale * jnp.sqrt(1 - self.rho**2)


def constant_variance(variance: Numbers) -> Diffusion:
    """The model of Black and Scholes."""
    return Diffusion(v0=variance, kappa=0.0, theta=0.0, sigma=0.0, rho=0.0)


def _ratio_to(function: Callable[[Array], Array], x: Array, series: tuple[float, ...]) -> Array:
    """`function(x) / x`, by its series near zero."""
    small = abs(x) < jnp.finfo(x.dtype).eps ** 0.25
    near, away = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(
        small, jnp.polyval(jnp.array(series[::-1], x.dtype), near), function(away) / away
    )
