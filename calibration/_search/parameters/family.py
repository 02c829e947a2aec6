"""What a fit to option quotes looks for, and the model and market that it stands for."""

import dataclasses
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxheston as jh
from calibration._quotes.screening import spread_over
from calibration._search.parameters.space import Unknowns
from jaxheston._door import Model, models

STEPPED_NAMES = ["sigma", "rho"]
PARAMETERS = models.PARAMETERS | {"dividend_yield": models.YIELD}
# With a clock or steps, extreme dynamics would only imitate those, and strain the solver.
_NARROWER = {"kappa": (0.1, 15.0), "sigma": (0.05, 4.0), "rho": (-0.95, 0.95)}
_STEP_TIMES = 0.08, 0.25, 0.6, 1.2
_MOST_SPEEDS = 32


class Family(NamedTuple):
    """The models among which a fit looks.

    Attributes:
        clock: The times at which the clock's speed changes, if there is a clock.
        steps: Likewise for `sigma` and `rho`.
    """

    jumps: bool = False
    clock: np.ndarray | None = None
    steps: np.ndarray | None = None

    @staticmethod
    def for_expiries(
        maturities: np.ndarray, jumps: bool, clock: bool, piecewise: bool
    ) -> tuple["Family", list[str]]:
        """Every piece ends with an expiry, or holds one.

        The full model makes do with what the expiries allow, and has notes of what it left out.
        """
        expiries = np.unique(maturities)
        passed, first = np.unique(
            np.searchsorted(expiries, _STEP_TIMES, "right"), return_index=True
        )
        steps = np.array(_STEP_TIMES)[first[(passed > 0) & (passed < len(expiries))]]
        lacks_clock, lacks_steps = clock and len(expiries) < 3, piecewise and not len(steps)
        if lacks_clock and not (jumps and piecewise):
            raise ValueError(
                f"too few expiries for a clock: {len(expiries)}, where it needs 3; leave out "
                "--clock (clock=True)"
            )
        needed = f"expiries on both sides of one of {_STEP_TIMES} years"
        if lacks_steps and not (jumps and clock):
            raise ValueError(
                f"too few expiries for piecewise parameters, which need {needed}; leave out "
                "--piecewise (piecewise=True)"
            )
        notes = ["The clock was left out, since it needs three expiries."] * lacks_clock
        notes += [f"The piecewise steps were left out, since they need {needed}."] * lacks_steps
        speeds = spread_over(expiries, _MOST_SPEEDS)[:-1] if clock and not lacks_clock else None
        return Family(jumps, speeds, steps if piecewise and not lacks_steps else None), notes

    @staticmethod
    def of(model: Model) -> "Family":
        """That to which a fitted model belongs."""
        fields = models.fields_of(model)
        clock, steps = (getattr(fields.get(name), "times", None) for name in ("speed", "sigma"))
        return Family("jump_rate" in fields, clock, steps)

    @property
    def times(self) -> dict[str, np.ndarray]:
        """For each parameter that is a `Piecewise`."""
        times = dict.fromkeys(STEPPED_NAMES, self.steps) | {"speed": self.clock}
        return {name: x for name, x in times.items() if x is not None}

    def describe(self, fit_yield: bool) -> tuple[Unknowns, Unknowns]:
        """The shape of the unknowns, and each one's `Parameter`, as `build_space` takes them."""
        names = [
            *models.HESTON_NAMES,
            *models.JUMP_NAMES * self.jumps,
            *["speed"] * (self.clock is not None),
        ]
        described = OrderedDict((x, PARAMETERS[x]) for x in names + ["dividend_yield"] * fit_yield)
        for name, bounds in _NARROWER.items() if self.times else ():
            described[name] = dataclasses.replace(described[name], bounds=bounds)
        like = OrderedDict.fromkeys(described, 0.0)
        return like | {name: np.zeros(len(x) + 1) for name, x in self.times.items()}, described

    def by_element(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Spreads what is given for `sigma` over `sigma[0]`, `sigma[1]` and so on."""
        result: dict[str, Any] = {}
        for name, value in given.items():
            starts = np.append(0, self.times.get(name, []))
            names = [f"{name}[{i}]" for i in range(len(starts))] if name in self.times else [name]
            values = [value] * len(names)
            if isinstance(value, jh.Piecewise):
                middles = (starts + np.append(starts[1:], starts[-1] + 1e-3)) / 2
                values = np.asarray(value.values)[np.searchsorted(value.times, middles)].tolist()
            result |= dict(zip(names, values, strict=True))
        # A value for one piece overrides that for all.
        return result | {name: x for name, x in given.items() if "[" in name}

    def model(self, unknowns: Unknowns) -> Model:
        fields = {name: x for name, x in unknowns.items() if name != "dividend_yield"}
        return models.with_fields(
            fields | {name: jh.Piecewise(x, fields[name]) for name, x in self.times.items()}
        )


def market_at(unknowns: Unknowns, market: jh.Market) -> jh.Market:
    if "dividend_yield" not in unknowns:
        return market
    return dataclasses.replace(market, dividend_yield=unknowns["dividend_yield"])
