"""The choice of numerical method. Methods are static: each distinct one compiles once."""

import dataclasses
import numbers
import operator
from typing import Literal, TypeAlias, TypeVar

import jax

from jaxheston._jax.exporting import exportable

SchemeName: TypeAlias = Literal["douglas", "cs", "mcs", "hv", "be", "cn"]
T = TypeVar("T", bound=type)


def _static(cls: T) -> T:
    """A pytree with no leaves."""
    jax.tree_util.register_static(cls)
    return exportable(cls, lambda x: list(vars(x).items()), lambda fields: cls(**dict(fields)))


class _Unsaid(int):
    """A default size, which a tolerance must tell from the same one given."""


_SIZES = "spot_nodes", "variance_nodes", "steps"


@_static
@dataclasses.dataclass(frozen=True)
class PDE:
    """Finite differences with Ikonen-Toivanen splitting, on meshes sized from the inputs.

    The default sizes are good to 1e-4 of the strike, or else a plain call warns.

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
        tolerance: The error to stay within, as a share of the strike. Each solve then gets the grid
            that it needs, so no size may be given, and all three are `None`.

    References:
        Haentjens and in 't Hout, *ADI schemes for pricing American options under the Heston
        model*.
    """

    scheme: SchemeName = "mcs"
    _: dataclasses.KW_ONLY
    spot_nodes: int = _Unsaid(128)
    variance_nodes: int = _Unsaid(36)
    steps: int | tuple[int, int] = (20, 240)
    theta: float | None = None
    damping: bool | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        unsaid = [name for name in _SIZES if fields[name] is getattr(PDE, name)]
        if (tolerance := self.tolerance) is None:
            fields.update({x: int(fields[x]) for x in unsaid if x != "steps"})
            return
        if not (isinstance(tolerance, numbers.Real) and 0 < tolerance < 1):
            raise ValueError(
                "tolerance must be a share of the strike, above 0 and below 1, such as 1e-5, "
                f"but is {tolerance!r:.80}"
            )
        if given := [name for name in _SIZES if name not in unsaid and fields[name] is not None]:
            raise ValueError(f"give either a tolerance or sizes, but not both: {given[0]} is given")
        fields.update(dict.fromkeys(_SIZES), tolerance=float(tolerance))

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


Method: TypeAlias = PDE | Fourier
DEFAULT_METHOD = PDE()
_STATED = {1e-5: PDE.fine(), 1e-4: PDE()}


def tolerance_of(method: Method) -> float | None:
    return method.tolerance if isinstance(method, PDE) else None


def stated_error(method: PDE) -> float:
    """Its tolerance, or else that of the finest preset which its sizes match or pass."""
    if method.tolerance is not None:
        return method.tolerance
    return next((error for error, preset in _STATED.items() if matches(method, preset)), 1e-3)


def matches(method: PDE, other: PDE) -> bool:
    """Whether none of its sizes is smaller than the other's."""
    sizes = ((x.spot_nodes, x.variance_nodes, step_range(x)[0]) for x in (method, other))
    return all(map(operator.ge, *sizes))


def flattened(method: PDE) -> FlatPDE:
    """The sizes that are as good for a constant variance, in proportion to the default's."""
    fewest, most = step_range(method)
    return FlatPDE(
        method.scheme,
        spot_nodes=round(1.25 * method.spot_nodes),
        variance_nodes=max(round(method.variance_nodes / 2.25), 12),
        steps=(round(1.6 * fewest), max(round(0.4 * most), round(1.6 * fewest))),
        theta=method.theta,
        damping=method.damping,
    )
