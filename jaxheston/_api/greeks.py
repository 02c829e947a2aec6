"""Greeks."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxheston._chain.calls import ChainFunction
from jaxheston._chain.derivatives import derivatives
from jaxheston._chain.engine import WHOLE, Part
from jaxheston._chain.limits import prepare
from jaxheston._chain.sharing import solves_by_expiry
from jaxheston._chain.stated_range import warn_outside_stated_range
from jaxheston._inputs import Bates, Curve, Dynamics, Heston, Market, Model, Option
from jaxheston._inputs.contracts import is_call
from jaxheston._inputs.extensions import class_of
from jaxheston._inputs.methods import DEFAULT_METHOD, Method, PaperPDE
from jaxheston._inputs.pytree import in_brief

if TYPE_CHECKING:
    import pandas as pd

_RATES = ("rate", "dividend_yield")
_LOCAL = ("spot",), ("v0",), ("elapsed",), ("spot", "spot"), ("spot", "v0"), ("v0", "v0")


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
        model: The derivatives in the model's parameters, in its class or, for a `Clocked`, in that
            of the one inside. A `Piecewise` is shifted in parallel.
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

    def table(self) -> "pd.DataFrame":
        """A row for each option, in C order. Columns for the model's parameters begin `d_`.

        Rows count from zero. To join them to a frame of options, use `.set_axis(frame.index)`.
        """
        import pandas as pd  # It is slow to import, and pricing does not need it.

        return pd.DataFrame({name: np.ravel(values) for name, values in by_name(self).items()})

    __repr__ = in_brief


def by_name(result: Greeks) -> dict[str, Array]:
    """The columns of a table of greeks. Those in the model's parameters begin with `d_`."""
    columns = {name: values for name, values in vars(result).items() if name != "model"}
    return columns | {f"d_{name}": values for name, values in vars(result.model).items()}


def greeks(model: Model, market: Market, option: Option, method: Method = DEFAULT_METHOD) -> Greeks:
    """The price and its greeks, for an option or a whole chain. Arguments are as for `price`.

    Example:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> result = jh.greeks(model, jh.Market(10.0, 0.1), jh.Option(10.0, 0.25))
        >>> print(f"{result.delta:.2f} {result.model.v0:.1f}")
        -0.43 1.8
    """
    inputs = prepare(model, market, option, method)
    warn_outside_stated_range(*inputs)
    return _greeks(*inputs)


@ChainFunction
def _greeks(
    model: Dynamics, market: Market, option: Option, method: Method, part: Part | None
) -> Greeks:
    cls = class_of(model)
    fields = {name: () for name in (*cls._parameters, *_RATES) if name != "v0"}
    d = derivatives(model, market, option, method, part, _LOCAL, fields)
    delta, theta = d["spot"], d["elapsed"]
    if not isinstance(method, PaperPDE):
        delta, theta = _free_of_arbitrage(delta, theta, model, market, option)
    # The chain rule from the variance to its square root.
    twice_volatility = 2 * jnp.sqrt(model.v0)
    return Greeks(
        price=d["price"],
        delta=delta,
        gamma=d["spot spot"],
        vega=twice_volatility * d["v0"],
        theta=theta,
        rho=d["rate"],
        dividend_rho=d["dividend_yield"],
        vanna=twice_volatility * d["spot v0"],
        volga=2 * d["v0"] + 4 * model.v0 * d["v0 v0"],
        model=cls(**{name: d[name] for name in cls._parameters}),
    )


def _free_of_arbitrage(
    delta: Array, theta: Array, model: Dynamics, market: Market, option: Option
) -> tuple[Array, Array]:
    """Like the floor under a price, these bounds can only take error away."""
    income = market.dividend_yield
    income = jnp.min(income.zero_rates) if isinstance(income, Curve) else income
    most = jnp.where(income >= 0, 1, jnp.inf)
    sign = jnp.where(is_call(option), 1, -1)
    delta = jnp.where(sign * delta < 0, 0, jnp.where(sign * delta > most, sign, delta))
    if option.exercise == "american" and not solves_by_expiry(model, market):
        theta = jnp.where(theta > 0, 0, theta)  # More time is never worth less.
    return delta, theta


def price_and_jacobian(
    model: Model,
    market: Market,
    option: Option,
    method: Method,
    shapes: dict[str, tuple[int, ...]],
) -> tuple[Array, dict[str, Array]]:
    """Prices, and their derivatives in each value of the named fields, which have these shapes.

    Unlike `jacfwd(price)`, this is for forward mode alone, and so compiles sooner.
    """
    fields = {name: shape for name, shape in shapes.items() if name != "v0"}
    d = derivatives(*prepare(model, market, option, method), WHOLE, (("v0",),), fields)
    return d.pop("price"), d
