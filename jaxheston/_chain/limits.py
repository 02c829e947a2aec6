"""What each method can price, and the sizes beyond which it refuses."""

import numbers
from typing import Any

import numpy as np

from jaxheston._inputs import Dynamics, Heston, Market, Model, Option
from jaxheston._inputs.contracts import has_events, is_call
from jaxheston._inputs.market import has_curve
from jaxheston._inputs.methods import PDE, Fourier, Method, PaperPDE, step_range
from jaxheston._inputs.validation import checked, require
from jaxheston._jax.tracing import is_concrete
from jaxheston._pde import paper, schemes

# At these limits a price takes 1 to 2 GB in float64.
MOST_NODES = 4_000_000
MOST_STEPS = 100_000
MOST_STORED = 100_000_000
MOST_BLOCK_ENTRIES = 40_000_000
MOST_DENSE = 4000


def prepare(
    model: Model | Dynamics, market: Market, option: Option, method: Method
) -> tuple[Dynamics, Market, Option, Method]:
    """The user's arguments as arrays. Raises `ValueError` unless the method can price them."""
    dynamics, market, option = checked(model, market, option)
    _check_method(dynamics, market, option, method)
    return dynamics, market, option, method


def _check_method(model: Dynamics, market: Market, option: Option, method: Method) -> None:
    if isinstance(method, Fourier):
        if option.exercise != "european" or market.dividends is not None:
            raise ValueError(
                "Fourier() needs exercise='european' and no cash dividends; use PDE() otherwise"
            )
        return
    if not isinstance(method, PDE):
        raise ValueError(f"method must be a PDE or Fourier(), but is {method!r:.80}")
    _check_settings(method)
    _check_memory(method, model, option)
    if isinstance(method, PaperPDE):
        if not isinstance(model, Heston):
            raise ValueError(
                "PDE.paper covers plain Heston, with no jumps, clock or Piecewise; "
                "use PDE() otherwise"
            )
        if _has_calls(option) or has_events(market, option) or has_curve(market):
            raise ValueError(
                "PDE.paper covers American and European puts with flat rates and no cash "
                "dividends; use PDE() otherwise"
            )
        for name, value, holds, allowed in _paper_domain(model, market, option):
            require(name, value, holds, f"{allowed} for PDE.paper")


def _has_calls(option: Option) -> bool:
    return is_concrete(option.kind) and bool(np.any(is_call(option)))


def within_domain(model: Dynamics, market: Market, option: Option, method: Method) -> Any:
    """The traced counterpart of `prepare`'s checks."""
    inside = True
    if isinstance(method, PaperPDE):
        for _, _, holds, _ in _paper_domain(model, market, option):
            inside &= holds
    return inside


def _paper_domain(
    model: Dynamics, market: Market, option: Option
) -> list[tuple[str, Any, Any, str]]:
    spot, rate = market.spot, market.rate
    return [
        ("kind", option.kind.sign, ~is_call(option), "'put'"),
        ("spot", spot, spot <= paper.S_MAX * option.strike, f"at most {paper.S_MAX:g} strikes"),
        ("v0", model.v0, model.v0 <= paper.V_MAX, f"at most {paper.V_MAX:g}"),
        ("theta", model.theta, model.theta <= paper.V_MAX, f"at most {paper.V_MAX:g}"),
        # Its boundary condition and its upwind direction both assume this.
        ("rate", rate, (rate >= 0) & (rate >= market.dividend_yield), "at least 0 and the yield"),
    ]


def _check_settings(method: PDE) -> None:
    if method.scheme not in schemes.SCHEMES:
        raise ValueError(f"scheme must be one of {list(schemes.SCHEMES)}, but is {method.scheme!r}")
    sizes = [("spot_nodes", method.spot_nodes, 8), ("variance_nodes", method.variance_nodes, 5)]
    if isinstance(method, PaperPDE):
        sizes = [("m", method.variance_nodes - 1, 4)]
    steps = step_range(method)
    if len(steps) != 2:
        raise ValueError(f"steps must be an integer or a pair (fewest, most), but is {steps!r}")
    for name, size, fewest in [
        *sizes,
        ("steps", steps[0], 1),
        ("the most steps", steps[1], steps[0]),
    ]:
        if not isinstance(size, numbers.Integral) or size < fewest:
            raise ValueError(f"{name} must be an integer of at least {fewest}, but is {size!r}")
    theta = method.theta
    # Below this, the scheme is unstable even for pure diffusion.
    least = 0.25 if method.scheme in ("mcs", "hv") else 0.5
    if theta is not None and not (isinstance(theta, numbers.Real) and least <= float(theta) <= 1):
        raise ValueError(f"the scheme's theta must be between {least} and 1, but is {theta!r}")
    if method.damping not in (None, True, False):
        raise ValueError(f"damping must be True, False or None, but is {method.damping!r}")


def _check_memory(method: PDE, model: Dynamics, option: Option) -> None:
    nodes, steps = method.spot_nodes * method.variance_nodes, step_range(method)[1]
    scheme = schemes.configured(method.scheme, method.theta, method.damping)
    sizes = [
        ("spot_nodes * variance_nodes", nodes, MOST_NODES),
        ("steps", steps, MOST_STEPS),
        ("spot_nodes * steps", method.spot_nodes * steps, MOST_STORED // 6),
    ]
    if model.v0.size > 1 and option.maturity.size > 1:
        sizes.append(("nodes * steps, for arrays of v0 and maturity,", nodes * steps, MOST_STORED))
    if model._jumps() is not None:
        sizes.append(("spot_nodes, for jumps,", method.spot_nodes, MOST_DENSE))
    if scheme.damped or not scheme.split:
        name = "spot_nodes * variance_nodes**2, for 'be', 'cn' or damping,"
        sizes.append((name, nodes * method.variance_nodes, MOST_BLOCK_ENTRIES))
    for name, size, most in sizes:
        if size > most:
            raise ValueError(f"{name} must be at most {most:,} to fit in memory, but is {size:,}")
