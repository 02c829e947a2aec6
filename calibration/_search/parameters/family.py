"""What a fit to option quotes looks for, and the model and market that it stands for."""

import dataclasses
import itertools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxheston as jh
from calibration._quotes.screening import spread_over
from calibration._search.parameters.space import Unknowns
from jaxheston._internal import (
    FITTED,
    HESTON_NAMES,
    JUMP_NAMES,
    Code,
    Key,
    Model,
    Note,
    code_of,
    continued,
    fields_of,
    named,
    with_fields,
)

PIECEWISE_NAMES = ["sigma", "rho"]
# With a clock or steps, extreme dynamics would only imitate those, and strain the solver.
_NARROWER = {"kappa": (0.1, 15.0), "sigma": (0.05, 4.0), "rho": (-0.95, 0.95)}
# The jumps besides the crash may be small and many, as they must be for a calm underlying.
_SMALL = {"jump_rate": (1e-3, 20.0), "jump_std": (0.005, 0.8)}
_BREAKPOINTS = 0.08, 0.25, 0.6, 1.2
_FINER_BREAKPOINTS = 0.03, 0.05, 0.08, 0.14, 0.25, 0.4, 0.6, 1.2
_MOST_SPEEDS, _KINDS = 32, 3
# A tight fit has no more parameters than leave so many quotes to each.
_QUOTES_FOR_EACH = 4


class Extensions(NamedTuple):
    """What the user asked for. `tight` goes with the other three."""

    jumps: bool
    clock: bool
    piecewise: bool
    tight: bool


class Family(NamedTuple):
    """The models among which a fit looks.

    Attributes:
        clock: The times at which the clock's speed changes, if there is a clock.
        breakpoints: Likewise for `sigma` and `rho`.
        kinds: Likewise for the rate of each kind of jump, if there is a tuple of them.
    """

    jumps: bool = False
    clock: np.ndarray | None = None
    breakpoints: np.ndarray | None = None
    kinds: tuple[np.ndarray | None, ...] = ()

    @staticmethod
    def of(model: Model) -> "Family":
        """That to which a fitted model belongs."""
        times = {Key.of(name): getattr(x, "times", None) for name, x in fields_of(model).items()}
        rates = {key.component: x for key, x in times.items() if key.field == "jump_rate"}
        kinds = () if None in rates else tuple(rates.values())
        return Family(bool(rates), times.get(Key("speed")), times[Key("sigma")], kinds)

    @property
    def jump_names(self) -> list[str]:
        components: Any = range(len(self.kinds)) or [None]
        return [Key(name, i).name for name in JUMP_NAMES for i in components] * self.jumps

    @property
    def times(self) -> dict[str, np.ndarray]:
        """For each parameter that is a `Piecewise`."""
        times = dict.fromkeys(PIECEWISE_NAMES, self.breakpoints) | {"speed": self.clock}
        times |= {Key("jump_rate", i).name: x for i, x in enumerate(self.kinds)}
        return {name: x for name, x in times.items() if x is not None}

    def with_spare_pieces(self) -> "Family":
        """With as many as any chain can have. The spare ones begin after every expiry."""

        def longer(times: np.ndarray | None, most: int) -> Any:
            return times if times is None else continued(times, times, max(most - len(times), 0))[0]

        breakpoints = len(_FINER_BREAKPOINTS if self.kinds else _BREAKPOINTS)
        clock, kinds = (
            longer(self.clock, _MOST_SPEEDS - 1),
            (longer(x, breakpoints) for x in self.kinds),
        )
        return Family(self.jumps, clock, longer(self.breakpoints, breakpoints), tuple(kinds))

    def describe(self, fit_yield: bool) -> tuple[Unknowns, Unknowns]:
        """The shape of the unknowns, and each one's `Parameter`, as `build_space` takes them."""
        names = [*HESTON_NAMES, *self.jump_names, *["speed"] * (self.clock is not None)]
        names += ["dividend_yield"] * fit_yield
        described = OrderedDict((x, FITTED[Key.of(x).field]) for x in names)
        for name, bounds in _NARROWER.items() if self.times else ():
            described[name] = dataclasses.replace(described[name], bounds=bounds)
        for kind, (name, bounds) in itertools.product(range(1, len(self.kinds)), _SMALL.items()):
            described[Key(name, kind).name] = dataclasses.replace(FITTED[name], bounds=bounds)
        like = OrderedDict.fromkeys(described, 0.0)
        return like | {name: np.zeros(len(x) + 1) for name, x in self.times.items()}, described

    def by_element(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Spreads what is given for `sigma` over `sigma[0]`, `sigma[1]` and so on.

        What is given for `jump_rate` likewise goes to every kind, and then to every piece of each.
        """
        result: dict[str, Any] = {}
        # A value for one piece overrides that for all.
        for name in sorted(given, key=lambda name: -Key.of(name).count(None)):
            kinds = [x for x in self.jump_names if Key.of(x).field == name]
            for field in kinds or [name]:
                result |= self._by_piece(field, given[name])
        return result

    def _by_piece(self, field: str, value: Any) -> dict[str, Any]:
        starts = np.append(0, self.times.get(field, []))
        pieces = [Key.of(field)._replace(piece=i).name for i in range(len(starts))]
        names = pieces if field in self.times else [field]
        if not isinstance(value, jh.Piecewise):
            return dict.fromkeys(names, value)
        middles = (starts + np.append(starts[1:], starts[-1] + 1e-3)) / 2
        values = np.asarray(value.values)[np.searchsorted(value.times, middles)].tolist()
        return dict(zip(names, values, strict=True))

    def model(self, unknowns: Unknowns) -> Model:
        fields = {name: x for name, x in unknowns.items() if name != "dividend_yield"}
        return with_fields(
            fields | {name: jh.Piecewise(x, fields[name]) for name, x in self.times.items()}
        )


def family_for(maturities: np.ndarray, wanted: Extensions) -> tuple[Family, list[str]]:
    """For quotes of these maturities. Every piece ends with an expiry, or holds one.

    The presets make do with what the quotes allow, and have notes of what they left out.
    """
    (jumps, clock, piecewise, tight), expiries = wanted, np.unique(maturities)
    breakpoints = _between(expiries, _BREAKPOINTS) if piecewise else None
    speeds = spread_over(expiries, _MOST_SPEEDS)[:-1] if clock and len(expiries) > 2 else None
    notes, needed = [], f"expiries on both sides of one of {_BREAKPOINTS} years"
    if clock and speeds is None:
        if not (jumps and piecewise):
            raise ValueError(
                f"too few expiries for a clock: {len(expiries)}, where it needs 3; leave out "
                f"{named('clock', value='True')}"
            )
        notes.append("The clock was left out, since it needs three expiries.")
    if piecewise and breakpoints is None:
        if not (jumps and clock):
            raise ValueError(
                f"too few expiries for piecewise parameters, which need {needed}; leave out "
                f"{named('piecewise', value='True')}"
            )
        note = f"The piecewise steps were left out, since they need {needed}."
        notes.append(Note(note, Code.NO_PIECES))
    full = Family(jumps, speeds, breakpoints)
    return _tight(full, maturities, notes) if tight else (full, notes)


def _tight(full: Family, maturities: np.ndarray, notes: list[str]) -> tuple[Family, list[str]]:
    """The richest that the quotes can carry: first the steps get fewer, and then the kinds."""
    expiries = np.unique(maturities)
    # No quote tells apart the two sides of a step between expiries, yet prices there depend on it.
    finer, coarser = (
        None if x is None else expiries[np.searchsorted(expiries, x, "right") - 1]
        for x in (_between(expiries, _FINER_BREAKPOINTS), full.breakpoints)
    )
    choices = [full._replace(breakpoints=x, kinds=(x,) * _KINDS) for x in (finer, coarser)]
    choices += [full._replace(kinds=(None,) * count) for count in range(_KINDS, 0, -1)]
    sizes = [sum(map(np.size, x.describe(False)[0].values())) for x in choices]
    first = next((i for i, x in enumerate(sizes) if x * _QUOTES_FOR_EACH <= len(maturities)), -1)
    if first == 0:
        return choices[0], [x for x in notes if finer is None or code_of(x) is not Code.NO_PIECES]
    family = choices[first]
    pieces = 1 if family.kinds[0] is None else len(family.kinds[0]) + 1
    note = (
        f"With only {len(maturities)} quotes, the tight fit has fewer steps or kinds of jumps "
        f"than usual: kinds {len(family.kinds)}, steps in their rates {pieces - 1}."
    )
    return family, [*notes, note]


def _between(expiries: np.ndarray, times: tuple[float, ...]) -> np.ndarray | None:
    """Those of the times that part the expiries in a new way."""
    passed, first = np.unique(np.searchsorted(expiries, times, "right"), return_index=True)
    kept = np.array(times)[first[(passed > 0) & (passed < len(expiries))]]
    return kept if len(kept) else None


def market_at(unknowns: Unknowns, market: jh.Market) -> jh.Market:
    if "dividend_yield" not in unknowns:
        return market
    return dataclasses.replace(market, dividend_yield=unknowns["dividend_yield"])
