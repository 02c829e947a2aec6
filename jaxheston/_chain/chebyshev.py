"""Interpolation in the strike, between solves with cash dividends.

Such a solve depends on dividend over strike, so it is made at Chebyshev nodes in `1 / strike`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxheston._inputs import Dynamics, Market, Option
from jaxheston._inputs.contracts import first_kink, is_call
from jaxheston._inputs.market import accrued, cash_paid, is_due
from jaxheston._inputs.methods import DEFAULT_METHOD, PDE
from jaxheston._inputs.rungs import Rung
from jaxheston._pde.default import kink_width

MOST_NODES_IN_STRIKE = 32
# Nodes for each width of a near date's kink, and their least distance in dividend over strike.
_PER_WIDTH, _CLOSEST = 0.5, 2e-4


class ChebyshevNode(NamedTuple):
    """One of the nodes for the strikes from `lowest` to `highest`."""

    lowest: Array
    highest: Array
    number: Array
    total: Array

    def strike(self) -> Array:
        return 1 / self._points()[self.number]

    def weight(self, strike: Array) -> Array:
        """Its Lagrange polynomial."""
        points, index = self._points(), jnp.arange(MOST_NODES_IN_STRIKE)
        other = (index < self.total) & (index != self.number)
        spans = jnp.where(other, points[self.number] - points, 1)
        return jnp.prod(jnp.where(other, (1 / strike[..., None] - points) / spans, 1), axis=-1)

    def _points(self) -> Array:
        low, high = 1 / self.highest, 1 / self.lowest
        centre = (low + high) / 2
        radius = jnp.maximum((high - low) / 2, centre / 100)
        index = jnp.arange(MOST_NODES_IN_STRIKE, dtype=centre.dtype)
        return centre + radius * jnp.cos(jnp.pi * (index + 0.5) / self.total.astype(centre.dtype))


def nodes_per_width(
    model: Dynamics, market: Market, option: Option, method: PDE
) -> tuple[Array, Array]:
    """How many nodes a unit of `1 / strike` needs, to be as good as the mesh.

    Returns that for each option's own strike, and the most that it can be at any.
    """
    assert market.dividends is not None
    nodes = max(method.spot_nodes, method.strike_nodes if isinstance(method, Rung) else 0)
    maturity, fineness = option.maturity, nodes / DEFAULT_METHOD.spot_nodes
    payments = jnp.sum(is_due(market.dividends.times, maturity[..., None]), axis=-1)
    volatility = jnp.sqrt(model.mean_variance(model.v0, maturity)) + 1e-6
    cash = cash_paid(market, maturity) * fineness
    smooth = 4 * cash / (volatility * jnp.sqrt(maturity))
    if option.exercise == "european":
        return smooth, smooth
    # Exercise adds a kink, which only volatility rounds off.
    kinked = 900 * cash / (jnp.maximum(payments, 1) * volatility**0.5)
    # After a near date that kink is narrow in the dividend too, until it is too narrow to matter.
    date = first_kink(market, option)
    narrow = _PER_WIDTH * (1 / kink_width(model, model.v0, date, maturity) - 1) * option.strike
    narrow = jnp.minimum(narrow * fineness, cash / _CLOSEST)
    most = jnp.maximum(smooth, jnp.maximum(kinked, narrow))
    if option.exercise != "american":
        return most, most
    ratios = _interest_over_dividends(market, option)
    distance = jnp.where(ratios > 0, jnp.maximum(ratios, 1 / ratios), 9).min(axis=-1)
    kinked *= 0.07 + 0.93 * jnp.exp(-((jnp.log(distance) / 0.35) ** 2))
    # No call is exercised for a dividend that is well below the interest.
    pays = jnp.any((market.dividends.times == date[..., None]) & (ratios < 1.3), axis=-1)
    return jnp.maximum(smooth, jnp.maximum(kinked, pays * narrow)), most


def _interest_over_dividends(market: Market, option: Option) -> Array:
    """For each dividend, the interest on the strike that it is weighed against, or else infinity.

    For a put that is the interest up to it, and for a call that after it.
    """
    assert market.dividends is not None
    times, amounts = market.dividends.times, market.dividends.amounts
    paid = (times > 0) & (amounts > 0)
    earlier, later = (times < times[:, None]) & paid, (times > times[:, None]) & paid
    before = jnp.max(jnp.where(earlier, times, 0), axis=1)
    maturity = option.maturity[..., None]
    after = jnp.minimum(jnp.min(jnp.where(later, times, jnp.inf), axis=1), maturity)
    carry = accrued(market.rate, maturity) - accrued(market.dividend_yield, maturity)
    wait = jnp.where(is_call(option)[..., None], after - times, times - before)
    ratio = option.strike[..., None] * carry / maturity * wait / amounts
    return jnp.where(paid & is_due(times, maturity), ratio, jnp.inf)
