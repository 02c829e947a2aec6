"""The whole solution of one contract: its price surface and its exercise boundary."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxheston._api import solution_state
from jaxheston._chain import surface
from jaxheston._chain.accuracy import checked_prices
from jaxheston._chain.engine import bounded, is_settled
from jaxheston._chain.ladder import Climb
from jaxheston._chain.pricers import Inputs, made_safe, prepare, pricer_of
from jaxheston._inputs import Market, Model, Option, contracts
from jaxheston._inputs.barrier import amounts
from jaxheston._inputs.methods import DEFAULT_METHOD, PDE
from jaxheston._inputs.pytree import Numbers
from jaxheston._inputs.rules import POSITIVE
from jaxheston._inputs.rungs import as_pde, rungs
from jaxheston._inputs.validation import as_array, broadcast_shape, require
from jaxheston._jax.devices import on_device_of_inputs
from jaxheston._jax.exporting import exportable
from jaxheston._jax.sharding import on_any_mesh
from jaxheston._jax.targets import Target, targeted
from jaxheston._jax.tracing import is_concrete
from jaxheston._pde import boundary, paper
from jaxheston._pde.conditions import Meshes
from jaxheston._pde.coverage import Coverage
from jaxheston._pde.grids import Column
from jaxheston._pde.step import State


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution:
    """What `solve` returns.

    Attributes:
        s: The mesh in the spot.
        v: The mesh in the variance.
        values: Today's prices on the meshes.
        times: The time left to expiry after each step, increasing to the maturity.
    """

    s: Float[Array, " s"]
    v: Float[Array, " v"]
    values: Float[Array, "s v"]
    times: Float[Array, " times"]
    _edges: Float[Array, "2 v times"] | None
    _surface: surface.Surface
    _option: Option
    _method: PDE
    _market: Market | None = None  # Old pickles have none.

    def __getstate__(self) -> solution_state.State:
        return solution_state.packed(vars(self))

    def __setstate__(self, state: solution_state.State) -> None:
        vars(self).update(solution_state.unpacked(state))

    def __repr__(self) -> str:
        return (
            f"Solution(on {self.values.shape} nodes in spot and variance, {self.times.size} steps)"
        )

    def price(self, spot: Numbers, v0: Numbers) -> Array:
        """Today's price at spots and variances that broadcast together."""
        spot = as_array("spot", spot).astype(self.s.dtype)
        require("spot", spot, POSITIVE.holds(spot), POSITIVE.allowed)
        require("spot", spot, self._covers(spot), "within the paper's mesh")
        v0 = self._checked_variance("v0", v0)
        broadcast_shape(spot=spot, v0=v0)
        return _price(self, spot, v0)

    def exercise_boundary(self, v: Numbers) -> Float[Array, "*v times"]:
        """The spot below which a put is exercised (above which a call is), at each of `times`.

        It is NaN where no spot on the mesh is exercised. Of two boundaries, as negative rates
        can bring, it is the one nearer the strike.
        """
        lowest, highest = self.exercise_region(v)
        return jnp.where(contracts.is_call(self._option), lowest, highest)

    def exercise_region(
        self, v: Numbers
    ) -> tuple[Float[Array, "*v times"], Float[Array, "*v times"]]:
        """The lowest and the highest spot that is exercised, at each of `times`.

        With one boundary, a put's lowest is zero and a call's highest is infinite. Both are NaN
        where no spot on the mesh is exercised.
        """
        if self._edges is None:
            raise ValueError("only an option with exercise='american' has an exercise boundary")
        v = self._checked_variance("v", v)
        over_time = jax.vmap(jnp.interp, (None, None, 1), -1)
        deep, shallow = (
            jnp.where(self._spans(v)[..., None], over_time(v, self.v, edge), jnp.nan)
            for edge in self._edges
        )
        is_call, strike = contracts.is_call(self._option), self._option.strike
        return (
            strike * jnp.where(is_call, 1 / shallow, deep),
            strike * jnp.where(is_call, 1 / jnp.where(is_call, deep, 1), shallow),
        )

    def _checked_variance(self, name: str, v: Numbers) -> Array:
        v = as_array(name, v).astype(self.v.dtype)
        if is_concrete(self.v):
            allowed = f"between 0 and {self.v[-1]:.4g} (for more, solve with an array of v0)"
            require(name, v, self._spans(v), allowed)
        return v

    def _spans(self, v: Array) -> Array:
        return (v >= 0) & (v <= self.v[-1] * (1 + 1e-6))

    def _covers(self, spot: Array) -> Array:
        unbounded = not pricer_of(self._method).is_verbatim
        return (spot <= paper.S_MAX * self._option.strike) | unbounded


@on_device_of_inputs
def solve(model: Model, market: Market, option: Option, method: PDE = DEFAULT_METHOD) -> Solution:
    """Solves for one strike and maturity, and keeps the whole surface.

    The meshes are sized for `model.v0`, so accuracy falls off far from it. An array of `v0`
    makes them cover that range instead. A warning or a tolerance concerns the price at
    `market.spot`, which may be an array. Under `jit`, a tolerance takes the finest of its grids.

    Examples:
        >>> import jaxheston as jh
        >>> model = jh.Heston(v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
        >>> solution = jh.solve(model, jh.Market(10.0, 0.1), jh.Option(10.0, 0.25))
        >>> print(f"{solution.price(9.0, 0.25):.2f} {solution.exercise_boundary(0.0625)[-1]:.1f}")
        1.33 8.1
    """
    if not isinstance(method, PDE):
        raise ValueError(f"method must be a PDE for solve, but is {method!r:.80}")
    inputs = prepare(model, market, option, method)
    option = inputs.option
    terms = {"strike": option.strike, "maturity": option.maturity, "kind": option.kind.sign}
    for name, value in (terms | amounts(option.barrier)).items():
        if value.ndim > 0:
            raise ValueError(f"{name} must be a scalar for solve, but has shape {value.shape}")
    require("maturity", option.maturity, option.maturity > 0, "above 0 for solve")
    grid = _grid_for(method, checked_prices(inputs))
    solution, unused = _solve(inputs._replace(method=grid))
    if not is_concrete(unused):
        return solution  # Shapes must stay fixed, so the unused steps stay, at time zero.
    edges = None if solution._edges is None else solution._edges[..., int(unused) :]
    return dataclasses.replace(solution, times=solution.times[int(unused) :], _edges=edges)


def _grid_for(method: PDE, found: Climb | None) -> PDE:
    """A solution has the shape of one grid, so it takes the last that the prices needed."""
    if method.tolerance is None:
        return method
    return as_pde(rungs(method)[-1 if found is None else len(found.shares) - 1])


@on_any_mesh
def _solve(inputs: Inputs) -> tuple[Solution, Array]:
    model, market, option, valid, *_ = made_safe(inputs, inputs.option.maturity > 0)
    # Every result is scaled by the strike, so this carries bad traced input to all of them.
    strike = option.strike * jnp.where(valid.all(), 1, jnp.nan)
    horizon = jnp.where(option.maturity > 0, option.maturity, 1)
    return targeted(_marched, (model, market, option, inputs.method, strike, horizon))


def _marched(target: Target, inputs: tuple, _: None) -> tuple[Solution, Array]:
    model, market, option, method, strike, horizon = inputs
    coverage = Coverage(horizon, horizon, model.v0.min(), model.v0.max())
    problem, layout = surface.discretise(Inputs(model, market, option, method), coverage)
    used = jnp.repeat(problem.time_grid.blocks.used, problem.time_grid.steps_per_block)

    def edge(meshes: Meshes, state: State, obstacle: Column | None, time: Array) -> Array:
        assert obstacle is not None
        spots = layout.spots(meshes.s, time)
        # A call's strike over spot plays the part of a put's spot over strike.
        moneyness = jnp.where(contracts.is_call(option), 1 / jnp.maximum(spots, 1e-30), spots)
        exact = not pricer_of(method).is_verbatim
        edges = boundary.locate(moneyness, state, obstacle, between_nodes=exact)
        return jnp.concatenate([meshes.v[None], edges])

    if option.exercise == "american":
        solved, located = surface.solve_observing(problem, layout, method, target, edge)
        edges = jnp.moveaxis(located[:, 1:], 0, -1)
        if problem.mesh_condition is not None:
            moved = jax.vmap(_on_mesh, (None, 0, -1), -1)
            edges = moved(solved.layout.v, located[:, 0], edges)
        edges = jnp.where(used, edges, jnp.nan)
    else:
        solved = surface.solve_surface(problem, layout, method, target)
        edges = None
    layout = solved.layout
    s = layout.increasing(layout.spots(layout.s, horizon))
    values = strike * layout.prices(layout.increasing(solved.today()), s[:, None], horizon)
    if contracts.monitoring_dates(option) is not None:
        values = strike * solved(s[:, None], layout.v, horizon)  # With any date that is imminent.
    option = dataclasses.replace(option, strike=strike, maturity=horizon)
    market = dataclasses.replace(market, spot=strike)
    spots = strike * s[:, None]
    values = bounded(values, dataclasses.replace(market, spot=spots), option, method)
    values = jnp.where(
        contracts.is_knocked_out(option, spots), contracts.floor(option, spots), values
    )
    solution = Solution(
        strike * s, layout.v, values, problem.time_grid.times, edges, solved, option, method, market
    )
    return solution, jnp.sum(~used)


def _on_mesh(v: Array, located_on: Array, edges: Array) -> Array:
    """A near date changes the mesh in the variance on the way."""
    moved = jax.vmap(jnp.interp, (None, None, 0))(v, located_on, edges)
    return jnp.where(v == located_on, edges, moved)


@on_any_mesh
def _price(solution: Solution, spot: Array, v0: Array) -> Array:
    option = solution._option
    held = option.strike * solution._surface(spot / option.strike, v0, option.maturity)
    floor = contracts.floor(option, spot)
    settled = is_settled(held, floor, spot, option, solution._method)
    if solution._market is not None:
        market = dataclasses.replace(solution._market, spot=spot)
        held = bounded(held, market, option, solution._method)
    price = jnp.where(settled, floor, held)
    return jnp.where(
        POSITIVE.holds(spot) & solution._covers(spot) & solution._spans(v0), price, jnp.nan
    )
