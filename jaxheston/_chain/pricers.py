"""A method as the rest of the package sees it: one interface, and a short class for each."""

import abc
import functools
import operator
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from jaxheston._chain import limits
from jaxheston._inputs import Dynamics, Market, Model, Option
from jaxheston._inputs.contracts import has_events, is_call, with_cap_as_barrier
from jaxheston._inputs.dynamics import Diffusion
from jaxheston._inputs.market import has_curve
from jaxheston._inputs.methods import PDE, FlatPDE, Fourier, Method, PaperPDE, stated_error
from jaxheston._inputs.rungs import FEWEST_SPOT_NODES, FEWEST_VARIANCE_NODES, rungs
from jaxheston._inputs.sanitising import Sanitised, sanitised
from jaxheston._inputs.validation import checked, require
from jaxheston._jax.tracing import is_concrete
from jaxheston._pde import default, paper
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.march import Problem

M = TypeVar("M")
Layout = default.Layout | paper.Layout


class Inputs(NamedTuple):
    """What a call prices, and how, as `prepare` returns it."""

    model: Dynamics
    market: Market
    option: Option
    method: Method


class Requirement(NamedTuple):
    """That a number of the inputs is one that a method allows."""

    name: str
    value: Any
    holds: Any
    allowed: str


class Pricer(abc.ABC, Generic[M]):
    """All that depends on the choice of method.

    Attributes:
        has_grid: Whether its work is in solves, which options share, and not in each option.
        is_verbatim: Whether it reproduces a publication. Its meshes are then fixed, each maturity
            has a solve of its own, and no error is clipped away.
    """

    has_grid: ClassVar[bool] = True
    is_verbatim: ClassVar[bool] = False

    def __init__(self, method: M) -> None:
        self.method = method

    @abc.abstractmethod
    def check(self, model: Dynamics, market: Market, option: Option) -> None:
        """Raises `ValueError` for its own bad settings, or for a kind of input that it lacks."""

    def requirements(self, model: Dynamics, market: Market, option: Option) -> list[Requirement]:
        """What it asks of the numbers, which may be traced."""
        return []

    @property
    def stated_error(self) -> float | None:
        """As a share of the strike. `None` if it has no error to estimate, or states none."""
        return None

    def discretise(
        self, inputs: Inputs, coverage: Coverage, is_check: bool
    ) -> tuple[Problem, Layout]:
        """The problem for a strike of one, if it has a grid. A check is on a coarser one."""
        raise NotImplementedError

    @property
    def gives_premium(self) -> bool:
        """Whether a solve gives only what an option is worth above its European twin."""
        return False


class _Fourier(Pricer[Fourier]):
    has_grid = False

    def check(self, model: Dynamics, market: Market, option: Option) -> None:
        _refuse_barrier(option, "Fourier()")
        if option.exercise != "european" or market.dividends is not None:
            raise ValueError(
                "Fourier() needs exercise='european' and no cash dividends; use PDE() otherwise"
            )


class _Default(Pricer[PDE]):
    variance = default.Variance()

    def check(self, model: Dynamics, market: Market, option: Option) -> None:
        method = self.method if self.method.tolerance is None else rungs(self.method)[-1]
        sizes = [("spot_nodes", method.spot_nodes, FEWEST_SPOT_NODES)]
        sizes += [("variance_nodes", method.variance_nodes, FEWEST_VARIANCE_NODES)]
        limits.check_settings(method, sizes)
        limits.check_memory(method, model, option)

    @property
    def stated_error(self) -> float:
        return stated_error(self.method)

    def discretise(
        self, inputs: Inputs, coverage: Coverage, is_check: bool
    ) -> tuple[Problem, Layout]:
        return default.discretise(*inputs[:3], coverage, self.method, self.variance, is_check)


class _Flat(_Default):
    method: FlatPDE
    variance = default.ConstantVariance()

    @property
    def gives_premium(self) -> bool:
        return self.method.premium


class _Paper(Pricer[PaperPDE]):
    is_verbatim = True

    def check(self, model: Dynamics, market: Market, option: Option) -> None:
        _refuse_barrier(option, "PDE.paper")
        limits.check_settings(self.method, [("m", self.method.variance_nodes - 1, 4)])
        limits.check_memory(self.method, model, option)
        if not isinstance(model, Diffusion):
            raise ValueError(
                "PDE.paper covers plain Heston, with no jumps, clock or Piecewise; "
                "use PDE() otherwise"
            )
        has_calls = is_concrete(option.kind) and bool(np.any(is_call(option)))
        if has_calls or has_events(market, option) or has_curve(market):
            raise ValueError(
                "PDE.paper covers American and European puts with flat rates and no cash "
                "dividends; use PDE() otherwise"
            )

    def requirements(self, model: Dynamics, market: Market, option: Option) -> list[Requirement]:
        assert isinstance(model, Diffusion)
        spot, rate, most_s, most_v = market.spot, market.rate, paper.S_MAX, paper.V_MAX
        # Its boundary condition and its upwind direction both assume this.
        drifts_up = (rate >= 0) & (rate >= market.dividend_yield)
        rows = [
            ("kind", option.kind.sign, ~is_call(option), "'put'"),
            ("spot", spot, spot <= most_s * option.strike, f"at most {most_s:g} strikes"),
            ("v0", model.v0, model.v0 <= most_v, f"at most {most_v:g}"),
            ("theta", model.theta, model.theta <= most_v, f"at most {most_v:g}"),
            ("rate", rate, drifts_up, "at least 0 and the yield"),
        ]
        return [Requirement(*row[:3], f"{row[3]} for PDE.paper") for row in rows]

    def discretise(
        self, inputs: Inputs, coverage: Coverage, is_check: bool
    ) -> tuple[Problem, Layout]:
        assert isinstance(inputs.model, Diffusion)
        return paper.discretise(inputs.model, inputs.market, inputs.option, coverage, self.method)


_PRICERS: dict[type, type[Pricer]] = {
    PaperPDE: _Paper,
    FlatPDE: _Flat,
    PDE: _Default,
    Fourier: _Fourier,
}


def pricer_of(method: Method) -> Pricer:
    for cls, pricer in _PRICERS.items():
        if isinstance(method, cls):
            return pricer(method)
    raise ValueError(f"method must be a PDE or Fourier(), but is {method!r:.80}")


def prepare(model: Model | Dynamics, market: Market, option: Option, method: Method) -> Inputs:
    """The user's arguments as arrays. Raises `ValueError` unless the method can price them."""
    (model, market, option), pricer = checked(model, market, option), pricer_of(method)
    pricer.check(model, market, option)
    for requirement in pricer.requirements(model, market, option):
        require(*requirement)
    return Inputs(model, market, with_cap_as_barrier(option), method)


def made_safe(inputs: Inputs, allowed: Any = True) -> Sanitised:
    """The traced counterpart of `prepare`'s checks, and of any more in `allowed`."""
    requirements = pricer_of(inputs.method).requirements(*inputs[:3])
    holds = functools.reduce(operator.and_, (x.holds for x in requirements), allowed)
    return sanitised(*inputs[:3], holds)


def _refuse_barrier(option: Option, method: str) -> None:
    if option.barrier is not None:
        raise ValueError(f"{method} cannot price a barrier; use PDE()")
