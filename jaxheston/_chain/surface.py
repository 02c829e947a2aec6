"""One solve, and the prices that can be read from it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxheston._inputs import Dividends, Heston, Market, Option
from jaxheston._inputs.methods import PDE, PaperPDE
from jaxheston._pde import default, interpolate, paper, schemes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.march import Observe, Problem, Watch, march

Layout = default.Layout | paper.Layout
# Enough for a cubic in time, which gives theta, and never more than follow the last event.
LAST_STEPS = 4


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Surface:
    """Price over strike, as a function of spot over strike, variance and time to expiry."""

    layout: Layout
    times: Mesh
    values: Float[Array, "times s v"]

    def __call__(self, moneyness: Array, v0: Array, tau: Array) -> Array:
        return self.layout.read(self.times, self.values, moneyness, v0, tau)


def per_unit_strike(market: Market, option: Option, strike: Array) -> tuple[Market, Option]:
    """Divides the amounts of cash that shape a solve by the strike."""
    if (paid := market.dividends) is not None:
        market = dataclasses.replace(market, dividends=Dividends(paid.times, paid.amounts / strike))
    if option.cap is not None:
        option = dataclasses.replace(option, cap=option.cap / strike)
    return market, option


def discretise(
    model: Heston, market: Market, option: Option, coverage: Coverage, method: PDE
) -> tuple[Problem, Layout]:
    module = paper if isinstance(method, PaperPDE) else default
    return module.discretise(model, market, option, coverage, method)


def solve_surface(
    problem: Problem, layout: Layout, method: PDE, *, all_times: bool, one_v0: Array | None
) -> Surface:
    """Marches, and keeps what will be read.

    Args:
        problem: What to solve.
        layout: Its meshes.
        method: The scheme to use.
        all_times: Whether shorter maturities will be read too.
        one_v0: The only variance that will be read, if there is just one.
    """
    first, width = jnp.zeros((), int), len(layout.v)
    if one_v0 is not None and isinstance(layout, default.Layout):
        width = min(default.VARIANCE_WINDOW, width)
        first = interpolate.window_start(layout.v, one_v0, width)

    def columns(x: Array) -> Array:
        return lax.dynamic_slice_in_dim(x, first, width, axis=-1)

    times = problem.timeline.times[0 if all_times else -LAST_STEPS :]
    (values,) = _march(problem, method, Watch(lambda state, *_: columns(state.U), len(times)))
    return Surface(dataclasses.replace(layout, v=columns(layout.v)), times, values)


def solve_observing(
    problem: Problem, layout: Layout, method: PDE, observe: Observe
) -> tuple[Surface, Array]:
    """From one march: today's whole surface, and what was observed after every step."""
    times = problem.timeline.times
    last = times[-LAST_STEPS:]
    watches = Watch(lambda state, *_: state.U, len(last)), Watch(observe, len(times))
    values, observed = _march(problem, method, *watches)
    return Surface(layout, last, values), observed


def _march(problem: Problem, method: PDE, *watches: Watch) -> list[Array]:
    return march(problem, schemes.configured(method.scheme, method.theta, method.damping), *watches)
