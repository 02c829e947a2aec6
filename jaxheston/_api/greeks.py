"""Greeks by forward-mode differentiation.

Spot, `v0` and time are coordinates of a solve, so their derivatives come from the interpolant,
almost for free. Each other input carries one tangent through the march.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._chain.engine import Measured, Reader, Solver, evaluate, prepare
from jaxheston._inputs import Curve, Heston, Market, Option
from jaxheston._inputs.methods import DEFAULT_METHOD, Method

T = TypeVar("T", Heston, Market)
_RATES = ("rate", "dividend_yield")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Greeks:
    """A price and its derivatives, each shaped like the price.

    Attributes:
        price: The price.
        delta: Per unit of spot.
        gamma: The derivative of delta in the spot.
        vega: Per unit of `sqrt(v0)`.
        theta: Per year of calendar time: expiry, dividends and exercise dates all draw nearer.
        rho: Per unit of rate; for a curve, of a parallel shift.
        dividend_rho: Likewise, per unit of dividend yield.
        vanna: The derivative of vega in the spot.
        volga: The derivative of vega in `sqrt(v0)`.
        model: The derivatives in the model's parameters.
    """

    price: Array
    delta: Array
    gamma: Array
    vega: Array
    theta: Array
    rho: Array
    dividend_rho: Array
    vanna: Array
    volga: Array
    model: Heston


def by_name(result: Greeks) -> dict[str, Array]:
    """The columns of a table of greeks. Those in the model's parameters begin with `d_`."""
    columns = {name: values for name, values in vars(result).items() if name != "model"}
    return columns | {f"d_{name}": values for name, values in vars(result.model).items()}


def greeks(
    model: Heston, market: Market, option: Option, method: Method = DEFAULT_METHOD
) -> Greeks:
    """The price and its greeks, for an option or a whole chain. Arguments are as for `price`.

    Example:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> result = jh.greeks(model, jh.Market(10.0, 0.1), jh.Option(10.0, 0.25))
        >>> print(f"{result.delta:.2f} {result.model.v0:.1f}")
        -0.43 1.8
    """
    return _greeks(*prepare(model, market, option, method))


@jax.jit
def _greeks(model: Heston, market: Market, option: Option, method: Method) -> Greeks:
    price, d = evaluate(_measure_greeks, model, market, option, method)
    # The chain rule from the variance to its square root.
    twice_volatility = 2 * jnp.sqrt(model.v0)
    return Greeks(
        price=price,
        delta=d["spot"],
        gamma=d["spot spot"],
        vega=twice_volatility * d["v0"],
        theta=d["time"],
        rho=d["rate"],
        dividend_rho=d["dividend_yield"],
        vanna=twice_volatility * d["spot v0"],
        volga=2 * d["v0"] + 4 * model.v0 * d["v0 v0"],
        model=type(model)(**{name: d[name] for name in model._parameters}),
    )


@functools.partial(jax.jit, static_argnames="names")
def price_and_jacobian(
    model: Heston, market: Market, option: Option, method: Method, names: tuple[str, ...]
) -> tuple[Array, dict[str, Array]]:
    """Prices and their derivatives in `v0` and any other named scalars, for checked inputs.

    Unlike `jacfwd(price)`, this carries no idle tangent for `v0` through the march.
    """

    def measure(solver: Solver, model: Heston, market: Market) -> Measured:
        derivatives, read = _through_the_march(solver, model, market, names)
        at = _today(model, market)
        return Measured(read(*at), derivatives | {"v0": _partial(read, 1)(*at)})

    price, derivatives = evaluate(measure, model, market, option, method)
    return price, derivatives


def _measure_greeks(solver: Solver, model: Heston, market: Market) -> Measured:
    derivatives, read = _through_the_march(solver, model, market, (*model._parameters, *_RATES))
    delta, by_v0 = _partial(read, 0), _partial(read, 1)
    local = {
        "spot": delta,
        "v0": by_v0,
        "time": _partial(read, 2),
        "spot spot": _partial(delta, 0),
        "spot v0": _partial(delta, 1),
        "v0 v0": _partial(by_v0, 1),
    }
    at = _today(model, market)
    return Measured(read(*at), derivatives | {name: f(*at) for name, f in local.items()})


def _through_the_march(
    solver: Solver, model: Heston, market: Market, names: tuple[str, ...]
) -> tuple[dict[str, Array], Reader]:
    """The derivatives in the named scalars but `v0`, and the reader of the solve that gave them."""
    names = tuple(name for name in names if name != "v0")

    def shifted_price(shifts: dict[str, Array]) -> tuple[Array, Reader]:
        read = solver(_shifted(model, shifts), _shifted(market, shifts))
        return read(*_today(model, market)), read

    if not names:
        return {}, solver(model, market)
    no_shifts = dict.fromkeys(names, jnp.zeros((), model.v0.dtype))
    return jax.jacfwd(shifted_price, has_aux=True)(no_shifts)


def _shifted(inputs: T, shifts: dict[str, Array]) -> T:
    def shift(value: Array | Curve, by: Array) -> Array | Curve:
        return Curve(value.times, value.zero_rates + by) if isinstance(value, Curve) else value + by

    changes: dict[str, Any] = {
        name: shift(x, shifts[name]) for name, x in vars(inputs).items() if name in shifts
    }
    return dataclasses.replace(inputs, **changes)


def _today(model: Heston, market: Market) -> tuple[Array, Array, Array]:
    return market.spot, model.v0, jnp.zeros((), model.v0.dtype)


def _partial(function: Callable[..., Array], position: int) -> Callable[..., Array]:
    """The derivative of an elementwise function in one of its arguments."""

    def derivative(*args: Array) -> Array:
        def along(x: Array) -> Array:
            return function(*args[:position], x, *args[position + 1 :])

        return jax.jvp(along, (args[position],), (jnp.ones_like(args[position]),))[1]

    return derivative
