"""Which fields of the inputs hold numbers, and the rule that each must keep."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from jaxheston._inputs import Barrier, Bermudan, Curve, Dividends, Market, Option, Piecewise
from jaxheston._inputs.contracts import Kinds
from jaxheston._inputs.dynamics import Diffusion
from jaxheston._inputs.extended import Extended
from jaxheston._inputs.fields import flat, nested, stem
from jaxheston._inputs.models import JUMP_NAMES, PARAMETERS, PIECEWISE_NAMES
from jaxheston._inputs.pytree import Input, replaced
from jaxheston._inputs.rules import FINITE, NON_NEGATIVE, POSITIVE, Rule

T = TypeVar("T", bound=Input)
KIND = Rule("'put' or 'call'", lambda sign: abs(sign) == 1, -1.0)
_RULES: dict[type, dict[str, Rule]] = {
    **{cls: {name: x.rule for name, x in PARAMETERS.items()} for cls in (Diffusion, Extended)},
    Piecewise: {"times": NON_NEGATIVE},
    Market: {"spot": POSITIVE, "rate": FINITE, "dividend_yield": FINITE},
    Option: {"strike": POSITIVE, "maturity": NON_NEGATIVE, "kind": KIND, "cap": POSITIVE},
    Curve: {"times": NON_NEGATIVE, "zero_rates": FINITE},
    Dividends: {"times": FINITE, "amounts": NON_NEGATIVE},
    Bermudan: {"times": FINITE},
    Barrier: {"lower": POSITIVE, "upper": POSITIVE, "rebate": NON_NEGATIVE, "times": FINITE},
}
_LEVELS = ("barrier.lower", "barrier.upper")
BROADCAST = ("v0", "spot", "strike", "maturity", "kind", *_LEVELS, "barrier.rebate")
_OPTIONAL = ("cap", "speed", *JUMP_NAMES, *_LEVELS, "barrier.times")
NESTED: dict[str, type[Input]] = {
    "rate": Curve,
    "dividend_yield": Curve,
    "dividends": Dividends,
    "exercise": Bermudan,
    "barrier": Barrier,
    **dict.fromkeys([*PIECEWISE_NAMES, "jump_rate", "speed"], Piecewise),
}


def map_numbers(function: Callable[[type, str, Any], Any], node: T, prefix: str = "") -> T:
    """Applies `function(owner, dotted name, value)` to each numeric field, nested ones too."""
    changes: dict[str, Any] = {}
    for name, value in flat(vars(node)).items():
        field = stem(name)
        if field in NESTED and isinstance(value, NESTED[field]):
            changes[name] = map_numbers(function, value, f"{name}.")
        elif name == "kind":
            changes[name] = Kinds(function(type(node), name, value.sign))
        elif value is None and prefix + name in _OPTIONAL:
            continue
        elif name == "values" or field in _RULES[type(node)]:
            changes[name] = function(type(node), prefix + name, value)
    return replaced(node, **nested(changes))


@functools.cache
def rule_of(owner: type, name: str) -> Rule:
    if owner is Piecewise and name.endswith(".values"):
        return _RULES[Extended][stem(name.removesuffix(".values"))]
    return _RULES[owner][stem(name.rpartition(".")[2])]


def increases(schedule: Curve | Piecewise) -> Any:
    return schedule.times[1:] > schedule.times[:-1]
