"""The choice of numerical method. Methods are static: each distinct one compiles once."""

import dataclasses
from typing import Literal, TypeAlias, TypeVar

import jax

from jaxheston._jax.exporting import exportable

SchemeName: TypeAlias = Literal["douglas", "cs", "mcs", "hv", "be", "cn"]
T = TypeVar("T", bound=type)


def _static(cls: T) -> T:
    """A pytree with no leaves."""
    jax.tree_util.register_static(cls)
    return exportable(cls, lambda x: list(vars(x).items()), lambda fields: cls(**dict(fields)))


@_static
@dataclasses.dataclass(frozen=True)
class PDE:
    """Finite differences with Ikonen-Toivanen splitting, on meshes sized from the inputs.

    The default sizes are good to 1e-4 of the strike, over the range that `docs/accuracy.md` states.

    Attributes:
        scheme: The time stepping: Douglas, Craig-Sneyd, modified Craig-Sneyd,
            Hundsdorfer-Verwer, backward Euler or Crank-Nicolson.
        spot_nodes: The size of the mesh in the spot.
        variance_nodes: The size of the mesh in the variance.
        steps: The number of time steps, or a pair `(fewest, most)` within which it grows with
            the difficulty of the inputs. Dividends and exercise dates add to it.
        theta: The scheme's implicit weight. `None` takes the paper's value.
        damping: Whether to start with two backward Euler half steps. `None` does so for
            `"douglas"`, `"cs"` and `"cn"`.

    References:
        Haentjens and in 't Hout, *ADI schemes for pricing American options under the Heston
        model*.
    """

    scheme: SchemeName = "mcs"
    _: dataclasses.KW_ONLY
    spot_nodes: int = 128
    variance_nodes: int = 36
    steps: int | tuple[int, int] = (20, 240)
    theta: float | None = None
    damping: bool | None = None

    @staticmethod
    def fast() -> "PDE":
        """Sizes good to 1e-3 of the strike."""
        return PDE(spot_nodes=72, variance_nodes=20, steps=(16, 64))

    @staticmethod
    def fine() -> "PDE":
        """Sizes good to 1e-5 of the strike."""
        return PDE(spot_nodes=352, variance_nodes=80, steps=(72, 880))

    @staticmethod
    def paper(
        m: int = 50,
        steps: int = 25,
        scheme: SchemeName = "mcs",
        *,
        theta: float | None = None,
        damping: bool | None = None,
    ) -> "PDE":
        """The discretisation of the paper, on `2 m` by `m` cells with even steps.

        It reproduces the paper's tables, and is far less accurate per node than the default.
        """
        return PaperPDE(
            scheme,
            spot_nodes=2 * m + 1,
            variance_nodes=m + 1,
            steps=steps,
            theta=theta,
            damping=damping,
        )


@_static
@dataclasses.dataclass(frozen=True)
class PaperPDE(PDE):
    """What `PDE.paper` returns."""

    def __reduce__(self) -> tuple:
        return PDE.paper, (), vars(self)


@_static
@dataclasses.dataclass(frozen=True)
class FlatPDE(PDE):
    """For a constant variance, where each line of the mesh stands alone.

    Attributes:
        premium: Whether to give only what the option is worth above its European twin.
    """

    premium: bool = False


@_static
@dataclasses.dataclass(frozen=True)
class Fourier:
    """Lewis's Fourier integral, for European options without cash dividends."""


def step_range(method: PDE) -> tuple[int, int]:
    return method.steps if isinstance(method.steps, tuple) else (method.steps, method.steps)


def refined(method: PDE) -> PDE:
    """The same method on a grid twice as fine in every direction."""
    fewest, most = step_range(method)
    return dataclasses.replace(
        method,
        spot_nodes=2 * method.spot_nodes,
        variance_nodes=2 * method.variance_nodes,
        steps=(2 * fewest, 2 * most),
    )


Method: TypeAlias = PDE | Fourier
DEFAULT_METHOD = PDE()
