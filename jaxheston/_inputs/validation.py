"""Checks on entry to the public functions. A bad concrete number raises `ValueError`."""

import datetime
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxheston._inputs import (
    Barrier,
    Bates,
    Bermudan,
    Clocked,
    Curve,
    Dividends,
    Dynamics,
    Heston,
    Market,
    Model,
    Option,
    Piecewise,
)
from jaxheston._inputs.barrier import amounts
from jaxheston._inputs.contracts import Kinds
from jaxheston._inputs.dynamics import constant_variance
from jaxheston._inputs.extended import dynamics_of
from jaxheston._inputs.fields import flat, stem, values_of
from jaxheston._inputs.models import JUMP_NAMES, PIECEWISE_NAMES
from jaxheston._inputs.numeric_fields import (
    BROADCAST,
    KIND,
    NESTED,
    increases,
    map_numbers,
    rule_of,
)
from jaxheston._inputs.pytree import replaced
from jaxheston._jax.tracing import is_concrete

MOST_DATES = 1000
# Spreadsheets number their days from here on; 20240621 and Unix times are larger still.
# So no maturity may reach it, and padding lies beyond it.
LONGEST_MATURITY = 30_000


def as_array(name: str, value: Any) -> Any:
    """A NumPy array, or a JAX one if the value is traced."""
    if not is_concrete(value):
        return jnp.asarray(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(float)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        if name.endswith(("maturity", "times")) and _is_dated(value):
            raise ValueError(
                f"{name} must be in years from today, not a date or a span: "
                "pass (expiry - today).days / 365"
            )
        raise ValueError(f"{name} must be a number or an array of numbers, but is {value!r:.80}")
    return array


def _is_dated(value: Any) -> bool:
    first = next(iter(np.ravel(np.asarray(value, object))), None)
    is_text = isinstance(first, str) and re.match(r"\d+[-/]\d+[-/]\d+", first) is not None
    is_numpy = getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m")
    return is_text or is_numpy or isinstance(first, datetime.date | datetime.timedelta)


def require(name: str, value: Any, holds: Any, allowed: str) -> None:
    """Raises unless `holds`, elementwise, is true or traced."""
    if is_concrete(holds) and not np.asarray(holds).all():
        where = tuple(int(i) for i in np.argwhere(~np.asarray(holds))[0])
        position = f" at index {where[0] if len(where) == 1 else where}" if where else ""
        shown = np.broadcast_to(value, np.shape(holds))[where] if is_concrete(value) else "not"
        raise ValueError(f"{name} must be {allowed}, but is {shown!s}{position}")


def broadcast_shape(**arrays: Any) -> tuple[int, ...]:
    try:
        shapes = {x.shape for x in arrays.values()} - {()}
        return next(iter(shapes), ()) if len(shapes) < 2 else np.broadcast_shapes(*shapes)
    except ValueError:
        named = ", ".join(f"{name} {x.shape}" for name, x in arrays.items())
        raise ValueError(f"these shapes do not broadcast together: {named}") from None


def chain_shape(model: Dynamics, market: Market, option: Option) -> tuple[int, ...]:
    shapes = {"v0": model.v0, "spot": market.spot, "strike": option.strike}
    shapes |= {"maturity": option.maturity, "kind": option.kind.sign}
    return broadcast_shape(**shapes, **amounts(option.barrier))


def float_type(*values: Any) -> np.dtype:
    """float32 if JAX has nothing wider, or if the arrays among the inputs are all float32."""
    strong = [
        x.dtype
        for x in jax.tree.leaves(values)
        if isinstance(x, np.ndarray | np.generic | jax.Array)
        and x.dtype.kind == "f"
        and not getattr(x, "weak_type", False)
    ]
    return jax.dtypes.canonicalize_dtype(np.result_type(np.float32, *strong) if strong else float)


def checked(
    given: Model | Dynamics, market: Market, option: Option, also: Any = None
) -> tuple[Dynamics, Market, Option]:
    """The inputs as arrays of one float type, which `also` has a say in. Raises on bad ones."""
    _check_model(given)
    _check_structure(market, option)
    model = dynamics_of(given)
    dtype = float_type(model, market, replaced(option, kind=None), also)
    option = replaced(option, kind=_as_kinds(option.kind))

    def convert(owner: type, name: str, value: Any) -> Any:
        array, rule = as_array(name, value).astype(dtype), rule_of(owner, name)
        if owner in NESTED.values() and name not in BROADCAST:
            array = array.reshape(1) if array.ndim == 0 else array
            if array.ndim > 1 or len(array) > MOST_DATES:
                raise ValueError(
                    f"{name} must be a flat list of at most {MOST_DATES} numbers, "
                    f"but has shape {array.shape}"
                )
        elif name not in BROADCAST and array.ndim > 0:
            raise ValueError(
                f"{name} must be a scalar, but has shape {array.shape}; use jax.vmap to vary it"
                + ", or a tuple for several kinds of jumps" * (stem(name) in JUMP_NAMES)
            )
        # A Python float is far quicker to test than an array.
        if not (type(value) is float and array.ndim == 0 and rule.holds(float(array))):
            require(name, array, rule.holds(array), rule.allowed)
        if name == "maturity":
            require(name, array, array < LONGEST_MATURITY, "in years from today, not a date")
        return array

    model, market, option = (map_numbers(convert, x) for x in (model, market, option))  # type: ignore[assignment]
    chain_shape(model, market, option)
    _check_schedules(flat(vars(model)) | vars(market))
    if option.cap is not None:
        put = option.kind.sign < 0
        require("cap", option.cap, put, "None unless the option is an American put")
        require("cap", option.cap, option.cap < option.strike, "below the strike")
    if option.barrier is not None:
        _check_barrier(option.barrier)
    if market.dividends is not None and market.dividends.times.size == 0:
        market = replaced(market, dividends=None)
    return model, market, option


def checked_market(market: Market) -> Market:
    """A market on its own, as arrays of the widest float type. Raises on a bad one."""
    return checked(constant_variance(0.0), market, Option(1.0, 1.0), also=np.float64(0))[1]


def _check_model(model: object) -> None:
    if isinstance(model, Clocked):
        if not isinstance(model.speed, Piecewise):
            raise ValueError(f"speed must be Piecewise(times, values), but is {model.speed!r:.80}")
        if not isinstance(model := model.model, Heston | Bates):
            raise ValueError(f"Clocked needs a Heston or a Bates, but has {model!r:.80}")
    if not isinstance(model, Heston | Bates | Dynamics):
        fix = "; pass its .model and .market" * hasattr(model, "market")
        raise ValueError(f"model must be a Heston, a Bates or a Clocked, but is {model!r:.80}{fix}")
    jumps = [getattr(model, name, None) for name in JUMP_NAMES]
    if len(kinds := {len(x) if isinstance(x, tuple) else None for x in jumps}) > 1 or 0 in kinds:
        raise ValueError(
            f"{', '.join(JUMP_NAMES)} must all be tuples with one element for each kind of jump, "
            f"or none may be, but they are {tuple(jumps)!r:.160}"
        )
    for name, value in flat(vars(model)).items():
        if isinstance(value, Piecewise) and stem(name) not in NESTED:
            raise ValueError(
                f"{name} cannot be a Piecewise; only {', '.join(PIECEWISE_NAMES)} and jump_rate can"
            )
        if value is None and isinstance(model, Bates):
            as_array(name, value)


def _check_structure(market: Market, option: Option) -> None:
    if type(market) is not Market:
        raise ValueError(f"market must be a Market, but is {market!r:.80}")
    if type(option) is not Option:
        raise ValueError(
            "option must be an Option, whose strike, maturity and kind may be arrays, "
            f"but is {option!r:.80}"
        )
    style = option.exercise
    if not (
        isinstance(style, Bermudan)
        or (isinstance(style, str) and style in ("american", "european"))
    ):
        raise ValueError(
            f"exercise must be 'american', 'european' or Bermudan(times), but is {style!r:.80}"
        )
    if not isinstance(market.dividends, Dividends | None):
        raise ValueError(
            f"dividends must be Dividends(times, amounts) or None, but is {market.dividends!r:.80}"
        )
    if option.cap is not None and style != "american":
        raise ValueError("cap must be None unless the option is an American put")
    if not isinstance(option.barrier, Barrier | None):
        raise ValueError(
            f"barrier must be a Barrier, as in Barrier(upper=120.0), but is {option.barrier!r:.80}"
        )
    if option.cap is not None and option.barrier is not None:
        raise ValueError(
            "an option cannot have both a cap and a barrier; "
            "a cap is Barrier(lower=cap, rebate=strike - cap)"
        )


def _check_barrier(barrier: Barrier) -> None:
    lower, upper, knock = barrier.lower, barrier.upper, barrier.knock
    if not isinstance(knock, str) or knock not in ("out", "in"):
        raise ValueError(
            f"barrier.knock must be 'out' or 'in', one for the whole chain, but is {knock!r:.80}"
        )
    if lower is None and upper is None:
        raise ValueError("a barrier needs a lower level, an upper one, or both")
    if lower is not None and upper is not None:
        require("barrier.lower", lower, lower < upper, "below barrier.upper")
    if barrier.times is not None and barrier.times.size == 0:
        raise ValueError("barrier.times must hold a date, or be None for continuous monitoring")


def _as_kinds(kind: Any) -> Kinds:
    if isinstance(kind, Kinds):
        return kind
    if not isinstance(kind, str | np.ndarray):
        raise ValueError(f"kind must be 'put', 'call' or an array of them, but is {kind!r:.80}")
    kinds = Kinds.named(kind)
    if np.isnan(kinds.sign).any():
        quoted = np.vectorize(repr)(np.asarray(kind, object))
        require("kind", quoted, KIND.holds(kinds.sign), KIND.allowed)
    return kinds


def _check_schedules(fields: dict[str, Any]) -> None:
    for name, schedule in fields.items():
        if not isinstance(schedule, Curve | Dividends | Piecewise):
            continue
        times, values = schedule.times, values_of(schedule)
        spare = isinstance(schedule, Piecewise)
        if len(times) + spare != len(values):
            needed = "one more value than times" if spare else "one value for each time"
            raise ValueError(
                f"{name} must have {needed}, but has {len(times)} times and {len(values)} values"
            )
        if len(values) == 0 and isinstance(schedule, Curve):
            raise ValueError(f"{name} must have at least one pillar, but has none")
        if not isinstance(schedule, Dividends):
            rises = increases(schedule)
            rises = np.append(True, rises) if is_concrete(rises) and len(times) else rises
            require(f"{name}.times", times, rises, "increasing")
