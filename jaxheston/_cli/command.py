"""`jaxheston-price`."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from jaxheston._api.greeks import by_name, greeks
from jaxheston._api.implied_vol import implied_vol
from jaxheston._api.price import early_exercise_premium, price, price_with_error
from jaxheston._cli import flags, terminal
from jaxheston._inputs import Barrier, Bermudan, Dividends, Market, Model, Option, Piecewise
from jaxheston._inputs.fields import nested
from jaxheston._inputs.methods import PDE, Fourier, Method, SchemeName
from jaxheston._inputs.models import HESTON_NAMES, JUMP_NAMES, STEPPED, fields_of, with_fields
from jaxheston._inputs.saved import read_saved
from jaxheston._inputs.slips import idle_dates

app = flags.new_app()
_contract, _market, _model, _numerics = map(flags.group, ["Contracts", "Market", "Model", "Method"])
_barrier = flags.group("Barrier")


@app.command(cls=flags.Command, context_settings=flags.HELP)
def run(
    strike: Annotated[
        list[str], _contract("One or more, repeated or between commas.", metavar="NUMBERS")
    ],
    maturity: Annotated[
        list[str], _contract("In years. Each is priced at every strike.", metavar="YEARS")
    ],
    spot: Annotated[float | None, _market("The price of the underlying.", metavar="NUMBER")] = None,
    rate: Annotated[str | None, _market(flags.RATE, metavar="RATE")] = None,
    dividend_yield: Annotated[
        str | None, _market("As --rate; 0 by default.", metavar="RATE")
    ] = None,
    dividend: Annotated[
        list[str] | None, _market("A cash dividend. Repeat it for more.", metavar="YEARS:AMOUNT")
    ] = None,
    v0: Annotated[
        float | None, _model("Today's variance: 0.04 for 20% volatility.", metavar="NUMBER")
    ] = None,
    kappa: Annotated[
        str | None, _model("The speed of mean reversion. Or steps, as --speed.", metavar="NUMBER")
    ] = None,
    theta: Annotated[
        str | None, _model("The long-run variance. Or steps, as --speed.", metavar="NUMBER")
    ] = None,
    sigma: Annotated[
        str | None,
        _model("The volatility of the variance. Or steps, as --speed.", metavar="NUMBER"),
    ] = None,
    rho: Annotated[
        str | None,
        _model("The correlation of spot and variance. Or steps, as --speed.", metavar="NUMBER"),
    ] = None,
    fit: Annotated[
        Path | None, _model("A saved fit. Other flags override its values.", metavar="FILE")
    ] = None,
    kind: Annotated[
        list[str] | None,
        _contract("put (the default), call, or both as put,call.", metavar="KINDS"),
    ] = None,
    exercise: Annotated[
        str | None,
        _contract(
            "american (unless the fit is not), european, or Bermudan years between commas.",
            metavar="STYLE",
        ),
    ] = None,
    cap: Annotated[
        float | None, _contract("The cap of a capped American put.", metavar="LEVEL")
    ] = None,
    method: Annotated[
        Literal["fast", "default", "fine", "paper", "fourier"],
        _numerics(
            "The grid: fast, default, fine or paper. Or fourier, if European.", metavar="NAME"
        ),
    ] = "default",
    scheme: Annotated[
        SchemeName | None,
        _numerics(
            "The time stepping: mcs (the default), hv, cs, douglas, be or cn.", metavar="NAME"
        ),
    ] = None,
    with_greeks: Annotated[bool, flags.output("Add the greeks.", "--greeks")] = False,
    with_premium: Annotated[
        bool, flags.output("Add the early-exercise premium.", "--premium")
    ] = False,
    with_vol: Annotated[bool, flags.output("Add the implied volatility.", "--implied-vol")] = False,
    as_json: flags.JsonFlag = False,
    jump_rate: Annotated[
        list[str] | None,
        _model("Jumps a year, or steps as --speed. Repeat it for several kinds.", metavar="NUMBER"),
    ] = None,
    jump_mean: Annotated[
        list[str] | None, _model("The mean of a jump in the log spot.", metavar="NUMBER")
    ] = None,
    jump_std: Annotated[
        list[str] | None, _model("Its standard deviation.", metavar="NUMBER")
    ] = None,
    speed: Annotated[
        str | None, _model("A clock, as UNTIL:VALUE,UNTIL:VALUE,LAST in years.", metavar="STEPS")
    ] = None,
    lower: Annotated[float | None, _barrier("A level below the spot.", metavar="LEVEL")] = None,
    upper: Annotated[float | None, _barrier("A level above the spot.", metavar="LEVEL")] = None,
    knock: Annotated[
        Literal["out", "in"] | None, _barrier("What a hit does; out by default.")
    ] = None,
    rebate: Annotated[
        float | None,
        _barrier("Paid at a knock-out, or at expiry if never knocked in.", metavar="AMOUNT"),
    ] = None,
    monitor: Annotated[
        list[str] | None,
        _barrier("The dates, in years between commas. By default, all the time.", metavar="YEARS"),
    ] = None,
    tolerance: Annotated[float | None, _numerics(flags.TOLERANCE, metavar="SHARE")] = None,
    with_error: Annotated[bool, flags.output("Add an estimate of the error.", "--error")] = False,
    version: flags.VersionFlag = False,
) -> None:
    """Price options under the Heston model. For example:

    jaxheston-price --fit fit.json --strike 95,100 --maturity 0.5 --greeks
    """
    with terminal.reporting_errors(), terminal.reporting_warnings():
        given: dict[str, Any] = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}
        given |= {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma, "rho": rho}
        given |= {
            "jump_rate": jump_rate,
            "jump_mean": jump_mean,
            "jump_std": jump_std,
            "speed": speed,
        }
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
        record, model, market = read_saved(fit)
        values, style = nested(fields_of(model)) | vars(market), record.get("exercise", style)
        if not record.get("converged"):
            terminal.warn(f"the fit in {fit} did not converge")
    for name, value in given.items():
        if name in JUMP_NAMES and value:
            values[name] = _for_each_kind(_flag_of(name), value)
        elif value is not None and name not in JUMP_NAMES:
            parse = flags.number_or_steps if name in (*STEPPED, "speed") else flags.rate_or_curve
            values[name] = parse(_flag_of(name), value) if isinstance(value, str) else value
    if isinstance(values.get("speed"), float):
        values["speed"] = Piecewise([], [values["speed"]])
    if dividends:
        values["dividends"] = Dividends(
            *flags.number_pairs("--dividend", dividends, "YEARS:AMOUNT")
        )
    needed = ["spot", "rate", *HESTON_NAMES, *JUMP_NAMES * any(x in values for x in JUMP_NAMES)]
    if missing := [_flag_of(name) for name in needed if name not in values]:
        raise ValueError(f"missing {', '.join(missing)}; give them, or a saved fit with --fit")
    market = Market(*(values.pop(field.name) for field in dataclasses.fields(Market)))
    return with_fields(values), market, style


def _for_each_kind(flag: str, texts: list[str]) -> Any:
    """Commas part the kinds too, unless they part the steps of one."""
    items = [item for text in texts for item in ([text] if ":" in text else flags.split([text]))]
    values = tuple(flags.number_or_steps(flag, item) for item in items)
    return values if len(values) > 1 else values[0]


def _flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _warn_of_idle_dates(market: Market, option: Option) -> None:
    for name, schedule in ("dividend", market.dividends), ("exercise date", option.exercise):
        if isinstance(schedule, Dividends | Bermudan):
            for slip in idle_dates(name, schedule.times, max(option.maturity)):
                terminal.warn(slip)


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
    for flag, value in ("--scheme", scheme), ("--tolerance", tolerance):
        if value is not None:
            raise ValueError(f"{flag} does not apply to --method fourier")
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
