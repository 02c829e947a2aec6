"""The model, the market and the contract: frozen dataclasses that are pytrees.

Nothing is validated here, because gradients and `vmap` axes are held in the same classes.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import jax
import numpy as np
from jax.tree_util import GetAttrKey

# A float, a list, a NumPy or JAX array or a pandas column; an array once it has been checked.
Numbers: TypeAlias = Any
T = TypeVar("T")


def _pytree(cls: type[T]) -> type[T]:
    """Registers a dataclass whose strings are static and whose other fields are children."""
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]

    def flatten(node: T) -> tuple[list[tuple[GetAttrKey, Any]], tuple[tuple[str, str], ...]]:
        fields = [(name, getattr(node, name)) for name in names]
        children = [(GetAttrKey(name), x) for name, x in fields if not isinstance(x, str)]
        return children, tuple((name, x) for name, x in fields if isinstance(x, str))

    def unflatten(static: tuple[tuple[str, str], ...], children: Sequence[Any]) -> T:
        # JAX rebuilds nodes around arbitrary objects, so `__post_init__` must not run.
        node, fields = object.__new__(cls), dict(static)
        dynamic = [name for name in names if name not in fields]
        vars(node).update(fields | dict(zip(dynamic, children, strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)  # type: ignore[arg-type]
    return cls


class _Input:
    def __post_init__(self) -> None:
        """Makes each list or pandas column one leaf, and integers differentiable."""
        fields = vars(self)
        for name, value in fields.items():
            if isinstance(value, list | tuple | range) or hasattr(value, "to_numpy"):
                fields[name] = _as_leaf(value)
        # Integers on their own may be `vmap` axes. Beside a float they can only be values.
        if any(isinstance(value, float) for value in fields.values()):
            fields.update({name: float(x) for name, x in fields.items() if type(x) is int})


def _as_leaf(values: Any) -> Any:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # Traced or ragged: left for the checks on entry.
        return values
    return array.astype(float) if array.dtype.kind in "iu" else array


@_pytree
@dataclasses.dataclass(frozen=True)
class Heston(_Input):
    """The Heston model: `dv = kappa (theta - v) dt + sigma sqrt(v) dW`.

    Attributes:
        v0: The variance today (0.04 for a volatility of 20%). May be an array.
        kappa: The speed of mean reversion, per year.
        theta: The long-run variance.
        sigma: The volatility of the variance.
        rho: The correlation of the variance with the spot.
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers


@_pytree
@dataclasses.dataclass(frozen=True)
class Curve(_Input):
    """Continuously compounded zero rates, linear between the pillars and flat outside them.

    Attributes:
        times: The pillars in years, increasing.
        zero_rates: One rate for each pillar.
    """

    times: Numbers
    zero_rates: Numbers


@_pytree
@dataclasses.dataclass(frozen=True)
class Dividends(_Input):
    """Cash dividends. The spot drops by each amount, not below zero, at times in (0, maturity].

    Attributes:
        times: The ex-dividend dates in years from today, in any order.
        amounts: The cash paid at each, in the currency of the spot.
    """

    times: Numbers
    amounts: Numbers


@_pytree
@dataclasses.dataclass(frozen=True)
class Market(_Input):
    """The underlying and its financing.

    Attributes:
        spot: The price of the underlying today. May be an array.
        rate: A continuously compounded rate (0.05 for 5%), or a `Curve`.
        dividend_yield: A continuous yield, or a `Curve`.
        dividends: Cash dividends, paid on top of the yield.
    """

    spot: Numbers
    rate: Numbers
    dividend_yield: Numbers = 0.0
    dividends: Dividends | None = None


@_pytree
@dataclasses.dataclass(frozen=True)
class Bermudan(_Input):
    """Exercise at the given times, in years from today, and at maturity."""

    times: Numbers


@_pytree
@dataclasses.dataclass(frozen=True)
class Option(_Input):
    """One option, or a chain of them.

    Attributes:
        strike: May be an array.
        maturity: In years. May be an array.
        kind: `"put"` or `"call"`.
        exercise: `"american"`, `"european"` or a `Bermudan`.
        cap: For American puts: a level below the strike. When the spot falls to it, the option
            is exercised for `strike - cap`.
    """

    strike: Numbers
    maturity: Numbers
    kind: Literal["put", "call"] = "put"
    exercise: Literal["american", "european"] | Bermudan = "american"
    cap: Numbers | None = None
