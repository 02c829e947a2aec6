"""One solve, and the prices that can be read from it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jaxheston._chain.pricers import Inputs, Layout, pricer_of
from jaxheston._inputs import Dividends
from jaxheston._inputs.barrier import is_beyond
from jaxheston._inputs.contracts import with_amounts
from jaxheston._inputs.methods import PDE
from jaxheston._jax.exporting import exportable
from jaxheston._jax.targets import Target
from jaxheston._pde import default, interpolate, schemes
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.interpolate import Mesh
from jaxheston._pde.march import Observe, Problem, Watch, march
from jaxheston._pde.step import State
from jaxheston._pde.time_grid import Block

# Enough for a cubic in time, which gives theta, and never more than follow the last event.
LAST_STEPS = 4


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Surface:
    """Price over strike, as a function of spot over strike, variance and time to expiry.

    For a knock-in, `values` are the plain option's, and `waiting` those before the hit.
    """

    layout: Layout
    times: Mesh
    values: Float[Array, "times s v"]
    waiting: Float[Array, "times s v"] | None = None

    def __call__(self, moneyness: Array, v0: Array, tau: Array) -> Array:
        layout = self.layout
        if self.waiting is not None:
            return self._knocking_in(moneyness, v0, tau)
        alive = functools.partial(layout.read, self.times, self.values, tau=tau)
        if not isinstance(layout, default.Layout) or (imminent := layout.imminent) is None:
            return alive(moneyness, v0)
        return imminent.price(alive, imminent.ended, moneyness, v0, layout.frame.horizon - tau)

    def plain(self, moneyness: Array, v0: Array, tau: Array) -> Array:
        """What a knock-in turns into."""
        assert isinstance(self.layout, default.Layout)
        return self.layout.without_dirichlet().read(self.times, self.values, moneyness, v0, tau)

    def _knocking_in(self, moneyness: Array, v0: Array, tau: Array) -> Array:
        assert isinstance(self.layout, default.Layout) and self.waiting is not None
        layout = dataclasses.replace(self.layout, binds=None)
        plain = functools.partial(self.plain, tau=tau)
        waiting = functools.partial(layout.read, self.times, self.waiting, tau=tau)
        if layout.imminent is None:
            unhit = waiting(moneyness, v0)
        else:
            unhit = layout.imminent.price(waiting, plain, moneyness, v0, layout.frame.horizon - tau)
        return jnp.where(self._is_hit(moneyness), plain(moneyness, v0), unhit)

    def today(self) -> Float[Array, "s v"]:
        """The values after the last step."""
        if self.waiting is None:
            return self.values[-1]
        return jnp.where(self._is_hit(self.layout.s)[:, None], self.values[-1], self.waiting[-1])

    def _is_hit(self, moneyness: Array) -> Array:
        assert isinstance(self.layout, default.Layout) and self.layout.levels is not None
        return is_beyond(moneyness, *self.layout.levels)


def discretise(
    inputs: Inputs, coverage: Coverage, is_check: bool = False
) -> tuple[Problem, Layout]:
    """The problem of one option, with all amounts of cash divided by its strike."""
    model, market, option, method = inputs
    if (paid := market.dividends) is not None:
        paid = Dividends(paid.times, paid.amounts / option.strike)
        market = dataclasses.replace(market, dividends=paid)
    option = with_amounts(lambda x: x / option.strike, option)
    option = dataclasses.replace(option, strike=jnp.ones_like(option.strike))
    return pricer_of(method).discretise(Inputs(model, market, option, method), coverage, is_check)


def solve_surface(
    problem: Problem,
    layout: Layout,
    method: PDE,
    target: Target,
    *,
    all_times: bool = False,
    one_v0: Array | None = None,
) -> Surface:
    """Marches, and keeps what will be read: shorter maturities or not, and one variance or all."""

    def columns(x: Array, v: Mesh) -> Array:
        if one_v0 is None or not isinstance(layout, default.Layout):
            return x
        width = min(default.VARIANCE_WINDOW, len(v))
        return lax.dynamic_slice_in_dim(x, interpolate.window_start(v, one_v0, width), width, -1)

    times = problem.time_grid.times[0 if all_times else -LAST_STEPS :]
    watches = _on_values(problem, len(times), columns)
    (s, v, _), values = march(problem, _scheme(method), target, *watches)
    return Surface(dataclasses.replace(layout, s=s, v=columns(v, v)), times, *values)


def solve_premium(
    problem: Problem, layout: Layout, solve: Callable[[Problem, Layout], Surface]
) -> Callable[[Array, Array, Array], Array]:
    """The surface less its European twin's. They share all else, so their errors mostly cancel."""

    def solve_either(american: Array) -> Surface:
        def obstacle(meshes: Meshes, block: Block, time: Array) -> Array:
            assert problem.obstacle is not None
            return jnp.where(american, problem.obstacle(meshes, block, time), default.NO_OBSTACLE)

        assert isinstance(layout, default.Layout) and layout.binds is not None
        either = dataclasses.replace(layout, binds=layout.binds * american)
        return solve(problem._replace(obstacle=obstacle), either)

    def difference(both: Surface, *at: Array) -> Array:
        american, european = jax.vmap(lambda surface: surface(*at))(both)
        return american - european

    return Partial(difference, jax.vmap(solve_either)(jnp.array([True, False])))


def solve_observing(
    problem: Problem, layout: Layout, method: PDE, target: Target, observe: Observe
) -> tuple[Surface, Array]:
    """From one march: today's whole surface, and what was observed after every step."""
    times = problem.time_grid.times
    last = times[-LAST_STEPS:]
    watches = Watch(observe, len(times)), *_on_values(problem, len(last), lambda U, _: U)
    (s, v, _), (observed, *values) = march(problem, _scheme(method), target, *watches)
    return Surface(dataclasses.replace(layout, s=s, v=v), last, *values), observed


def _on_values(problem: Problem, keep: int, kept: Callable[[Array, Mesh], Array]) -> list[Watch]:
    """One for each array of a `Surface`."""

    def values(meshes: Meshes, state: State, *_: Any) -> Array:
        return kept(state.values, meshes.v)

    def waiting(meshes: Meshes, state: State, *_: Any) -> Array:
        assert state.companion is not None
        return kept(state.companion.values, meshes.v)

    return [Watch(values, keep), *[Watch(waiting, keep)] * (problem.companion is not None)]


def _scheme(method: PDE) -> schemes.Scheme:
    return schemes.configured(method.scheme, method.theta, method.damping)
