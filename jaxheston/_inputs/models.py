"""The Heston model, which states all that the pricers and the search need to know of it.

That is: its parameters, the coefficients of its equation, the scales from which meshes and
contours are sized, and its characteristic function. These members are private to the project,
not to this module.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxheston._inputs.pytree import Input, Numbers, pytree
from jaxheston._inputs.rules import NON_NEGATIVE, WITHIN_ONE, Parameter


class Coefficients(NamedTuple):
    """How the spot's return `dS / S` and the variance `v` move, per year.

    Without rates, the pricing equation in the time to expiry is then

        u_t = spot_variance / 2 s^2 u_ss + covariance s u_sv + noise / 2 u_vv + drift u_v
    """

    spot_variance: Array
    covariance: Array
    noise: Array
    drift: Array


class Jumps(NamedTuple):
    """How often the spot jumps by a factor `Y`, and the mean and deviation of `log Y`."""

    rate: Any
    mean: Any
    std: Any

    @property
    def drift(self) -> Array:
        """What jumps add to the spot's return, which its drift makes up for."""
        return self.rate * jnp.expm1(self.mean + self.std**2 / 2)

    def exponent(self, z: Array) -> Array:
        """Their part of the log characteristic function, per year."""
        each = jnp.expm1(1j * z * self.mean - (self.std * z) ** 2 / 2)
        return self.rate * each - 1j * z * self.drift


class Steady(NamedTuple):
    """Constant parameters, on the calendar, that are much like a model's up to some time.

    Attributes:
        speed: The clock's mean. The variances here are the model's own times this.
        carried: The factor on `v0` with which `diffusion` has the model's mean variance.
        highest_level: The highest variance that it drifts towards.
        strongest_rho: The correlation that is furthest from zero, without its sign.
    """

    diffusion: "Heston"
    speed: Any
    carried: Any
    highest_level: Array
    strongest_rho: Array
    jumps: Jumps | None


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

    _parameters: ClassVar[dict[str, Parameter]] = {
        "v0": Parameter(NON_NEGATIVE, bounds=(1e-4, 9.0)),
        "kappa": Parameter(NON_NEGATIVE, bounds=(0.01, 50.0)),
        "theta": Parameter(NON_NEGATIVE, bounds=(1e-4, 9.0)),
        "sigma": Parameter(NON_NEGATIVE, bounds=(0.01, 10.0)),
        "rho": Parameter(WITHIN_ONE, bounds=(-0.999, 0.999), unit=0.5, tolerance=0.3),
    }

    def _coefficients(self, v: Array) -> Coefficients:
        return Coefficients(
            spot_variance=v,
            covariance=self.rho * self.sigma * v,
            noise=self.sigma**2 * v,
            drift=self.kappa * (self.theta - v),
        )

    def _jumps(self) -> Jumps | None:
        return None

    def _varies(self) -> bool:
        """Whether the calendar matters. With a `Piecewise`, the pricers see an `Extended`."""
        return False

    def _steady(self, time: Array) -> Steady:
        return Steady(self, 1, 1, self.theta, abs(self.rho), None)

    def _memory(self, time: Array) -> Array:
        """`(1 - exp(-kappa t)) / kappa`: for how long today's variance counts."""
        decay = jnp.maximum(self.kappa * time, 1e-12)
        return -jnp.expm1(-decay) / decay * time

    def _mean_variance(self, v0: Array, time: Array) -> Array:
        """The expected variance, averaged from today to `time`."""
        weight = jnp.minimum(self._memory(time) / time, 1)
        return weight * v0 + (1 - weight) * self.theta

    def _volatility_noise(self, time: Array) -> Array:
        """Roughly the standard deviation of `sqrt(v)` at `time`."""
        return self.sigma / 2 * jnp.sqrt(self._memory(time))

    def _correlation(self) -> Array:
        return self.rho

    def _spot_bound(self, v0: Array, time: Array) -> Array:
        """How far the log spot could move against the variance, were the correlation perfect."""
        return (v0 + self.kappa * self.theta * time) / (self.sigma + 1e-12)

    def _tail_lengths(self, time: Array) -> Array:
        """Roughly the scales of the log spot's exponential tails: the upper one, and the lower."""
        lean = 1 + self.rho * jnp.array([0.8, -0.8], self.rho.dtype)
        return 2 / 3 * self.sigma * self._memory(time / 2) * lean

    def _log_characteristic(self, v0: Array, start: Array, end: Array, z: Array) -> Array:
        """`log E exp(i z log(S_end / F))`, given the variance `v0` at the start.

        A fit differentiates it in complex parameters, so it must stay analytic in them.
        """
        level, per_variance = self._riccati(0.0, end - start, z)
        return level + v0 * per_variance

    def _riccati(self, D: Array | float, time: Array, z: Array) -> tuple[Array, Array]:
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

    def _tail(self, w: Array, v0: Array, time: Array) -> tuple[Array, Array]:
        """The frequency and the rate of decay of `exp(i z w) phi(z)` at large `z`, in any one unit.

        They are `w - rho c` and `c sqrt(1 - rho^2)`, with `c = (v0 + kappa theta T) / sigma`.
        Both are multiplied by `sigma`, which keeps them finite where it is zero.
        """
        scale = v0 + self.kappa * self.theta * time
        return self.sigma * w - self.rho * scale, scale * jnp.sqrt(1 - self.rho**2)


def constant_variance(variance: Numbers) -> Heston:
    """The model of Black and Scholes."""
    return Heston(v0=variance, kappa=0.0, theta=0.0, sigma=0.0, rho=0.0)


def _ratio_to(function: Callable[[Array], Array], x: Array, series: tuple[float, ...]) -> Array:
    """`function(x) / x`, by its series near zero."""
    small = abs(x) < jnp.finfo(x.dtype).eps ** 0.25
    near, away = jnp.where(small, x, 0), jnp.where(small, 1, x)
    return jnp.where(
        small, jnp.polyval(jnp.array(series[::-1], x.dtype), near), function(away) / away
    )
