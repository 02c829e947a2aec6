"""`jaxheston-price`."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxheston._api.greeks import by_name, greeks
from jaxheston._api.implied_vol import implied_vol
from jaxheston._api.price import early_exercise_premium, price, price_with_error
from jaxheston._cli import flags, terminal
from jaxheston._cli.flags import Texts
from jaxheston._inputs import Barrier, Bermudan, Dividends, Market, Model, Option, Piecewise
from jaxheston._inputs.fields import JUMP_NAMES, nested
from jaxheston._inputs.methods import PDE, Fourier, Method, SchemeName
from jaxheston._inputs.models import FITTED, HESTON_NAMES, PIECEWISE_NAMES, fields_of, with_fields
from jaxheston._inputs.saved import read_saved
from jaxheston._inputs.unit_errors import idle_dates
from jaxheston._messages import flag

app = flags.new_app()
_contract, _market, _model, _numerics = map(flags.group, ["Contracts", "Market", "Model", "Method"])
_barrier = flags.group("Barrier")
_OR_STEPS = "Or steps, as --speed."


@app.command(cls=flags.Command, context_settings=flags.HELP)
def run(
    strike: list[str] = _contract(
        "One or more, repeated or between commas.", "NUMBERS", default=...
    ),
    maturity: list[str] = _contract(
        "In years. Each is priced at every strike.", "YEARS", default=...
    ),
    spot: float | None = _market("The price of the underlying.", "NUMBER"),
    rate: str | None = _market(flags.RATE, "RATE"),
    dividend_yield: str | None = _market("As --rate; 0 by default.", "RATE"),
    dividend: Texts = _market("A cash dividend. Repeat it for more.", "YEARS:AMOUNT"),
    v0: float | None = _model("Today's variance: 0.04 for 20% volatility.", "NUMBER"),
    kappa: str | None = _model(f"The speed of mean reversion. {_OR_STEPS}", "NUMBER"),
    theta: str | None = _model(f"The long-run variance. {_OR_STEPS}", "NUMBER"),
    sigma: str | None = _model(f"The volatility of the variance. {_OR_STEPS}", "NUMBER"),
    rho: str | None = _model(f"The correlation of spot and variance. {_OR_STEPS}", "NUMBER"),
    fit: Path | None = _model("A saved fit. Other flags override its values.", "FILE"),
    kind: Texts = _contract("put (the default), call, or both as put,call.", "KINDS"),
    exercise: str | None = _contract(
        "american (unless the fit is not), european, or Bermudan years between commas.", "STYLE"
    ),
    cap: float | None = _contract("The cap of a capped American put.", "LEVEL"),
    method: Literal["fast", "default", "fine", "paper", "fourier"] = _numerics(
        "The grid: fast, default, fine or paper. Or fourier, if European.",
        "NAME",
        default="default",
    ),
    scheme: SchemeName | None = _numerics(
        "The time stepping: mcs (the default), hv, cs, douglas, be or cn.", "NAME"
    ),
    with_greeks: bool = flags.output("Add the greeks.", name="--greeks"),
    with_premium: bool = flags.output("Add the early-exercise premium.", name="--premium"),
    with_vol: bool = flags.output("Add the implied volatility.", name="--implied-vol"),
    as_json: bool = flags.JSON,
    jump_rate: Texts = _model(
        "Jumps a year, or steps as --speed. Repeat it for several kinds.", "NUMBER"
    ),
    jump_mean: Texts = _model("The mean of a jump in the log spot.", "NUMBER"),
    jump_std: Texts = _model("Its standard deviation.", "NUMBER"),
    speed: str | None = _model("A clock, as UNTIL:VALUE,UNTIL:VALUE,LAST in years.", "STEPS"),
    lower: float | None = _barrier("A level below the spot.", "LEVEL"),
    upper: float | None = _barrier("A level above the spot.", "LEVEL"),
    knock: Literal["out", "in"] | None = _barrier("What a hit does; out by default."),
    rebate: float | None = _barrier(
        "Paid at a knock-out, or at expiry if never knocked in.", "AMOUNT"
    ),
    monitor: Texts = _barrier(
        "The dates, in years between commas. By default, all the time.", "YEARS"
    ),
    tolerance: float | None = _numerics(flags.TOLERANCE, "SHARE"),
    with_error: bool = flags.output("Add an estimate of the error.", name="--error"),
    version: bool = flags.VERSION,
) -> None:
    """Price options under the Heston model. For example:

    jaxheston-price --fit fit.json --strike 95,100 --maturity 0.5 --greeks
    """
    given = {name: x for name, x in locals().items() if name in ("spot", "rate", *FITTED)}
    with terminal.reporting_errors(), terminal.reporting_warnings():
        model, market, style = _model_and_market(fit, given, dividend)
        kinds = [text.lower() for text in flags.split(kind)] or ["put"]
        grid = itertools.product(
            kinds, _numbers("--maturity", maturity), _numbers("--strike", strike)
        )
        each_kind, maturities, strikes = zip(*grid, strict=True)
        times = monitor and _numbers("--monitor", monitor)
        barrier = _as_barrier(lower=lower, upper=upper, knock=knock, rebate=rebate, times=times)
        option = Option(strikes, maturities, each_kind, _exercise(exercise or style), cap, barrier)
        inputs: tuple = model, market, option, _method(method, scheme, tolerance)
        if with_error and method in ("paper", "fourier"):
            raise ValueError(f"--error does not apply to --method {method}")
        _warn_of_idle_dates(market, option)
        if not monitor and not (lower or -math.inf) < market.spot < (upper or math.inf):
            terminal.warn(f"the spot of {market.spot:g} has already hit the barrier")

        terminal.start_jax()
        columns = price_with_error(*inputs)._asdict() if with_error else {}
        columns |= by_name(greeks(*inputs)) if with_greeks else {"price": price(*inputs)}
        if with_premium:
            columns["premium"] = early_exercise_premium(*inputs)
        if with_vol:
            columns["implied_vol"] = implied_vol(
                columns["price"], market, option, PDE(tolerance=tolerance)
            )
    keys: dict[str, Any] = {"kind": each_kind} if len(kinds) > 1 else {}
    if barrier is not None and not as_json:
        terminal.console().print(_in_words(barrier))
    _show(keys | {"strike": strikes, "maturity": maturities}, columns, as_json)


def _model_and_market(
    fit: Path | None, given: dict[str, Any], dividends: list[str] | None
) -> tuple[Model, Market, str]:
    """And the style of exercise that a fit was made with."""
    style = "american"
    values: dict[str, Any] = {"dividend_yield": 0.0, "dividends": None}
    if fit is not None:
        record, model, market = read_saved(fit, lambda *whole: whole)
        values, style = nested(fields_of(model)) | vars(market), record.get("exercise", style)
        if not record.get("converged"):
            terminal.warn(f"the fit in {fit} did not converge")
        if len(record.get("futures", ())) > 1 and given["spot"] is None:
            raise ValueError(
                f"the fit in {fit} is to several futures; give the price of one with --spot"
            )
    for name, value in given.items():
        if name in JUMP_NAMES and value:
            values[name] = _for_each_kind(name, value)
        elif value is not None and name not in JUMP_NAMES:
            parse = (
                flags.number_or_steps
                if name in (*PIECEWISE_NAMES, "speed")
                else flags.rate_or_curve
            )
            values[name] = parse(flag(name), value) if isinstance(value, str) else value
    if isinstance(values.get("speed"), float):
        values["speed"] = Piecewise([], [values["speed"]])
    if dividends:
        values["dividends"] = Dividends(
            *flags.number_pairs("--dividend", dividends, "YEARS:AMOUNT")
        )
    needed = ["spot", "rate", *HESTON_NAMES, *JUMP_NAMES * any(x in values for x in JUMP_NAMES)]
    if missing := [flag(name) for name in needed if name not in values]:
        raise ValueError(f"missing {', '.join(missing)}; give them, or a saved fit with --fit")
    market = Market(*(values.pop(field.name) for field in dataclasses.fields(Market)))
    return with_fields(values), market, style


def _for_each_kind(name: str, texts: list[str]) -> Any:
    """Commas part the kinds too, unless they part the steps of one."""
    items = [item for text in texts for item in ([text] if ":" in text else flags.split([text]))]
    values = tuple(flags.number_or_steps(flag(name), item) for item in items)
    return values if len(values) > 1 else values[0]


def _warn_of_idle_dates(market: Market, option: Option) -> None:
    for name, schedule in ("dividend", market.dividends), ("exercise date", option.exercise):
        if isinstance(schedule, Dividends | Bermudan):
            for text in idle_dates(name, schedule.times, max(option.maturity)):
                terminal.warn(text)


def _numbers(name: str, texts: list[str]) -> list[float]:
    return [flags.number(name, text) for text in flags.split(texts)]


def _exercise(text: str) -> Any:
    if text.lower() in ("american", "european"):
        return text.lower()
    try:
        return Bermudan(_numbers("--exercise", [text]))
    except ValueError:
        raise ValueError(
            f"--exercise needs american, european or times such as 0.25,0.5, but got {text!r}"
        ) from None


def _as_barrier(**fields: Any) -> Barrier | None:
    given = {name: value for name, value in fields.items() if value is not None}
    if given and not given.keys() & {"lower", "upper"}:
        raise ValueError("--knock, --rebate and --monitor need a level: --lower, --upper or both")
    return Barrier(**given) if given else None


def _in_words(barrier: Barrier) -> str:
    sides = ("below", barrier.lower), ("above", barrier.upper)
    levels = " or ".join(f"{side} {level:g}" for side, level in sides if level is not None)
    watched = "at all times" if barrier.times is None else f"on {np.size(barrier.times)} dates"
    return f"Knocks {barrier.knock} {levels}, watched {watched}; rebate {barrier.rebate:g}."


def _method(name: str, scheme: SchemeName | None, tolerance: float | None) -> Method:
    if name != "fourier":
        return flags.grid(name, scheme or "mcs", tolerance)
    for keyword, value in ("scheme", scheme), ("tolerance", tolerance):
        if value is not None:
            raise ValueError(f"{flag(keyword)} does not apply to --method fourier")
    return Fourier()


def _show(keys: dict[str, Any], quantities: dict[str, Any], as_json: bool) -> None:
    columns = {name: np.asarray(values).tolist() for name, values in (keys | quantities).items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if as_json:
        terminal.print_json({"options": rows})
        return
    # Five quantities to a table keep it within 80 columns.
    for start in range(0, len(quantities), 5):
        names = [*keys, *list(quantities)[start : start + 5]]
        table = terminal.table(*names)
        for row in rows:
            table.add_row(*(format(row[name], "" if name == "kind" else ".6g") for name in names))
        terminal.console().print(*([""] if start else []), table)


def main() -> None:
    terminal.start()
    app(prog_name="jaxheston-price")
