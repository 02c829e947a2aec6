"""Greeks."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._chain.accuracy import checked_prices
from jaxheston._chain.calls import ChainFunction
from jaxheston._chain.derivatives import Coordinates, Shapes, derivatives
from jaxheston._chain.hedging import shocks_of
from jaxheston._chain.jobs import WHOLE, Part
from jaxheston._chain.ladder import on_rungs
from jaxheston._chain.pricers import Inputs, prepare, pricer_of
from jaxheston._chain.prices import prices_in_part
from jaxheston._chain.sharing import solves_by_expiry
from jaxheston._inputs import Bates, Heston, Market, Model, Option
from jaxheston._inputs.contracts import intrinsic, is_call
from jaxheston._inputs.fields import flat
from jaxheston._inputs.market import lowest
from jaxheston._inputs.methods import DEFAULT_METHOD, Method
from jaxheston._inputs.models import HESTON_NAMES, JUMP_NAMES, with_fields
from jaxheston._inputs.pytree import in_brief, replaced
from jaxheston._jax.devices import on_device_of_inputs
from jaxheston._jax.exporting import exportable

if TYPE_CHECKING:
    import pandas as pd

# What each greek is made of: derivatives in the coordinates of a solve, and in the market's fields.
_LOCAL: dict[str, list[Coordinates]] = {
    "delta": [("spot",)],
    "gamma": [("spot", "spot")],
    "vega": [("v0",)],
    "theta": [("elapsed",)],
    "vanna": [("spot", "v0")],
    "volga": [("v0",), ("v0", "v0")],
    "model": [("v0",)],
    "minimum_variance_delta": [("spot",), ("v0",)],
}
_RATES = {"rho": "rate", "dividend_rho": "dividend_yield"}


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Greeks:
    """A price and its derivatives, each shaped like the price. Those not asked for are `None`.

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
        model: The derivatives in the model's parameters, in its class or, for a `Clocked`, in that
            of the one inside. A `Piecewise` is shifted in parallel.
        minimum_variance_delta: The holding of stock that leaves the least variance. Unlike delta,
            it allows for the variance moving with the spot, and for jumps.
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
    model: Heston | Bates
    minimum_variance_delta: Array = None  # type: ignore[assignment]

    def table(self) -> "pd.DataFrame":
        """A row for each option, in C order. Columns for the model's parameters begin `d_`.

        Rows count from zero. To join them to a frame of options, use `.set_axis(frame.index)`.
        """
        import pandas as pd  # It is slow to import, and pricing does not need it.

        return pd.DataFrame({name: np.ravel(values) for name, values in by_name(self).items()})

    __repr__ = in_brief


_NAMES = [field.name for field in dataclasses.fields(Greeks)]


def by_name(result: Greeks) -> dict[str, Array]:
    """The columns of a table of greeks. Those in the model's parameters begin with `d_`."""
    table: dict[str, Array] = {}
    for name, values in vars(result).items():
        if name == "model" and values is not None:
            table |= {f"d_{x}": y for x, y in flat(vars(values)).items()}
        elif values is not None:
            table[name] = values
    return table


@on_device_of_inputs
def greeks(
    model: Model,
    market: Market,
    option: Option,
    method: Method = DEFAULT_METHOD,
    which: str | Iterable[str] | None = None,
) -> Greeks:
    """The price and its greeks, for an option or a whole chain.

    `which` names the fields of `Greeks` to compute besides the price; by default, all. Only `rho`,
    `dividend_rho` and `model` cost much more than the price. Other arguments are as for `price`.

    Examples:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> result = jh.greeks(model, jh.Market(10.0, 0.1), jh.Option(10.0, 0.25))
        >>> print(f"{result.delta:.2f} {result.model.v0:.1f}")
        -0.43 1.8
    """
    names, inputs = _checked_names(which), prepare(model, market, option, method)
    return on_rungs(_function_for(names), inputs, checked_prices(inputs))


def _checked_names(which: Any) -> tuple[str, ...]:
    """In one order, so that equal choices share a program."""
    if which is None:
        which = _NAMES
    given = list(which) if np.iterable(which) and not isinstance(which, str | bytes) else [which]
    if unknown := [x for x in given if not isinstance(x, str) or x not in _NAMES]:
        raise ValueError(f"which may name {', '.join(_NAMES)}, but has {unknown[0]!r:.80}")
    return tuple(name for name in _NAMES[1:] if name in given)


@functools.cache
def _function_for(names: tuple[str, ...]) -> ChainFunction[Greeks]:
    return ChainFunction(_greeks, names=names)


def _greeks(inputs: Inputs, part: Part | None, names: tuple[str, ...]) -> Greeks:
    model, market, option, method = inputs
    own = HESTON_NAMES + JUMP_NAMES * model.has_jumps()
    parameters = list(flat({name: getattr(model, name) for name in own}))
    is_verbatim = pricer_of(method).is_verbatim
    # More time is then never worth less. Beside most barriers, theta can have either sign.
    is_timeless = not (is_verbatim or solves_by_expiry(model, market))
    is_decaying = _is_monotonic(option) & (is_timeless and option.exercise == "american")
    local = tuple(dict.fromkeys(x for name in names for x in _LOCAL.get(name, [])))
    moving = [name for name in parameters if name != "v0" and "model" in names]
    moving += [field for name, field in _RATES.items() if name in names]
    d = derivatives(inputs, part, local, dict.fromkeys(moving, ()))

    def after_jumps(factors: Array) -> Array:
        spots = market.spot * jnp.expand_dims(factors, range(1, 1 + d["price"].ndim))
        return prices_in_part(inputs._replace(market=replaced(market, spot=spots)), part)

    # The chain rule from the variance to its square root.
    twice_volatility = 2 * jnp.sqrt(model.v0)
    formulas: dict[str, Callable[[], Any]] = {
        "delta": lambda: d["spot"] if is_verbatim else _bounded_delta(d["spot"], market, option),
        "gamma": lambda: d["spot spot"],
        "vega": lambda: twice_volatility * d["v0"],
        "theta": lambda: jnp.where(is_decaying & (d["elapsed"] > 0), 0, d["elapsed"]),
        "rho": lambda: d["rate"],
        "dividend_rho": lambda: d["dividend_yield"],
        "vanna": lambda: twice_volatility * d["spot v0"],
        "volga": lambda: 2 * d["v0"] + 4 * model.v0 * d["v0 v0"],
        "model": lambda: with_fields({name: d[name] for name in parameters}),
        "minimum_variance_delta": lambda: shocks_of(model).hedge(
            market.spot, d["price"], formulas["delta"](), d["v0"], after_jumps
        ),
    }
    fields: dict[str, Any] = {x: formulas[x]() if x in names else None for x in formulas}
    return Greeks(d["price"], **fields)


def _bounded_delta(delta: Array, market: Market, option: Option) -> Array:
    """Like the floor under a price, the bounds that rule out arbitrage can only take error away."""
    most = jnp.where(lowest(market.dividend_yield) >= 0, 1, jnp.inf)
    sign, least = jnp.where(is_call(option), 1, -1), jnp.where(_is_monotonic(option), 0, -jnp.inf)
    if option.barrier is not None:
        most = jnp.where(_gains_only_the_payoff(option), most, jnp.inf)
    return jnp.where(sign * delta < least, 0, jnp.where(sign * delta > most, sign, delta))


def _is_monotonic(option: Option) -> Array | bool:
    """Whether it has no barrier, or is a capped put."""
    if (barrier := option.barrier) is None or barrier.lower is None or barrier.times is not None:
        return barrier is None
    return _gains_only_the_payoff(option) & (barrier.rebate == option.strike - barrier.lower)


def _gains_only_the_payoff(option: Option) -> Array:
    """Whether only a move into the money hits its barrier, and pays no more than exercise would."""
    barrier, call = option.barrier, is_call(option)
    assert barrier is not None
    levels = [x for x in (barrier.lower, barrier.upper) if x is not None]
    if option.exercise != "american" or barrier.knock == "in" or len(levels) > 1:
        return jnp.asarray(False)
    payoff = jnp.maximum(intrinsic(option, levels[0]), 0)
    return (call == (barrier.lower is None)) & (barrier.rebate <= payoff)


def price_and_jacobian(inputs: Inputs, shapes: Shapes) -> tuple[Array, dict[str, Array]]:
    """Prices, and their derivatives in each value of the named fields, which have these shapes.

    Unlike `jacfwd(price)`, this stays in forward mode for the values of a `Piecewise` too.
    """
    fields = {name: shape for name, shape in shapes.items() if name != "v0"}
    slopes = functools.partial(derivatives, part=WHOLE, local=(("v0",),), fields=fields)
    d = on_rungs(slopes, inputs)
    return d.pop("price"), d
