"""A fit on one screen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.quotes import in_days
from calibration._quotes.screening import ARBITRAGE, spread_over
from calibration._record import Record, inside_out_of_the_money, rows_used
from calibration._report.clock import clock_peak
from calibration._report.page import Item, Panel, Remark
from calibration._search.parameters.family import Family
from jaxheston._internal import JUMP_NAMES, Key, fields_of, flag, is_due, named, zero_rate

_MOST_EXPIRIES = 8
_MOST_FORWARDS = 4
_MOST_SUSPECTS = 15


def summary(fit: Record, title: str, truth: jh.Heston | None = None) -> Iterator[Item]:
    """`truth` goes beside a fit to simulated quotes."""
    date = "" if fit.date is None else f" on {fit.date}"
    style = ", European" if fit.exercise == "european" else ""
    yield f"{title}{date}, {_market_used(fit)}{style}"
    yield (
        f"{'Converged' if fit.converged else 'DID NOT CONVERGE'} after {fit.steps} steps, "
        f"on {len(rows_used(fit))} of {len(fit.frame)} quotes"
    )
    if len(counts := fit.frame["reason"][~fit.frame["used"]].value_counts()):
        yield "Left out: " + ", ".join(f"{n} {reason}" for reason, n in counts.items())
    yield _parameters(fit, truth)
    if Family.of(fit.model).kinds:
        yield _jumps(fit)
    if (peak := clock_peak(fit)) is not None:
        yield str(peak)
    inside = "" if np.isnan(fit.inside_spread) else f"; {fit.inside_spread:.0%} inside bid and ask"
    if not np.isnan(share := inside_out_of_the_money(fit)):
        inside += f" ({share:.0%} out of the money)"
    yield f"RMSE {fit.rmse:.4f}{inside}; pricing error {fit.pricing_error:.2g}"
    yield _expiries(fit)
    if fit._implied:
        yield _market(fit)
        yield from _on_the_implied_market(fit) if fit.futures is None else ()
    if suspects := _suspects(fit.frame):
        yield suspects
    yield from (Remark("Note", note) for note in fit._notes)
    yield from (Remark("Warning", text) for text in fit.warnings if text not in fit._notes)


def _market_used(fit: Record) -> str:
    market, longest = fit.market, rows_used(fit)["maturity"].max()

    def percent(rate: Any) -> str:
        return f"{zero_rate(rate, longest):.2%}" + " on a curve" * isinstance(rate, jh.Curve)

    if (futures := fit.futures) is not None:
        ends = " to ".join(dict.fromkeys(f"{x:.6g}" for x in futures.iloc[[0, -1]]))
        return f"future{'s' * (len(futures) > 1)} {ends}, rate {percent(market.rate)}"
    text = (
        f"spot {market.spot:g}, rate {percent(market.rate)}, yield {percent(market.dividend_yield)}"
    )
    if market.dividends is None:
        return text
    due = is_due(np.atleast_1d(market.dividends.times), np.asarray(longest))
    return f"{text}, cash dividends of {np.sum(market.dividends.amounts * due):g} in all"


def _parameters(fit: Record, truth: jh.Heston | None) -> Panel:
    """Of a clock, whose speeds would fill the screen, only the peak is shown, and that below."""
    values = fields_of(fit.model) | {"dividend_yield": fit.market.dividend_yield}
    errors = fields_of(fit.stderr) | {"dividend_yield": fit.dividend_yield_stderr}
    free = list(fit.correlation.columns)
    result = Panel(
        ["", "fitted", *(["true"] if truth else []), "std error", "most correlated with"], []
    )
    for field in values:
        if field == "speed" or (field == "dividend_yield" and field not in free):
            continue
        pieces = list(_pieces(field, values[field], errors[field]))
        if Family.of(fit.model).kinds:  # Too many for a screen: the plot has the later steps.
            pieces = [] if Key.of(field).field in JUMP_NAMES else pieces[:1]
        for name, label, value, error in pieces:
            true = [f"{getattr(truth, field, 0):.4f}"] if truth else []
            partner = ""
            if name in free and len(others := fit.correlation[name].drop(name).dropna()):
                closest = str(others.abs().idxmax())
                partner = f"{closest} {others[closest]:+.2f}"
            result.rows.append(
                [label, f"{value:.4f}", *true, f"{error:.2g}" if name in free else "fixed", partner]
            )
    return result


def _jumps(fit: Record) -> Panel:
    values, errors = fields_of(fit.model), fields_of(fit.stderr)
    result = Panel(["kind of jump", "a year", "mean", "std error", "deviation", "std error"], [])
    for i in range(len(Family.of(fit.model).kinds)):
        rate, *sizes = (Key(name, i).name for name in JUMP_NAMES)
        rates = np.ravel(getattr(values[rate], "values", values[rate]))
        row = [str(i), " to ".join(dict.fromkeys(f"{x:.3g}" for x in (rates.min(), rates.max())))]
        for name in sizes:
            row += [f"{values[name]:.3f}", f"{errors[name]:.2g}"]
        result.rows.append(row)
    return result


def _pieces(field: str, value: Any, error: Any) -> Iterator[tuple[str, str, float, float]]:
    """The name, label, value and standard error of each."""
    if not isinstance(value, jh.Piecewise):
        yield field, field, value, error
        return
    for i, start in enumerate([0, *value.times]):
        name = Key.of(field)._replace(piece=i).name
        yield name, f"{name}, from day {in_days(start)}", value.values[i], error.values[i]


def _expiries(fit: Record) -> Panel:
    """Errors by expiry, with neighbours pooled when there are too many for a screen."""
    result = Panel(["days", "quotes", "RMSE", "vol points", "inside"], [])
    expiries = fit.by_expiry
    for rows in np.array_split(np.arange(len(expiries)), min(len(expiries), _MOST_EXPIRIES)):
        pool = expiries.iloc[rows]
        share = pool["quotes"] / pool["quotes"].sum()
        vol, inside = ((pool[x] * share).sum(min_count=1) for x in ("vol_error", "inside_spread"))
        result.rows.append(
            [
                "-".join(dict.fromkeys(f"{in_days(years)}" for years in pool.index[[0, -1]])),
                str(pool["quotes"].sum()),
                f"{(pool['rmse'] ** 2 @ share) ** 0.5:.3f}",
                "" if np.isnan(vol) else f"{vol:.2f}",
                "" if np.isnan(inside) else f"{inside:.0%}",
            ]
        )
    return result


def _market(fit: Record) -> Panel:
    """What pairs of puts and calls imply, beside what was given."""
    result = Panel(["", "given", "implied", "std error"], [])
    forwards = [row for row in fit._implied if row.name in ("forward", "future")]
    shown = spread_over(np.arange(len(forwards)), _MOST_FORWARDS)
    for row in [*fit._implied[: -len(forwards)], *(forwards[i] for i in shown)]:
        if row.name == "rate" and row.stderr == 0:
            continue  # It was held.
        name = f"{row.name}, {in_days(row.maturity)} days" if row in forwards else row.name
        form = ".4f" if row.name == "rate" else "#.6g"
        given = "" if row.given is None else format(row.given, form)
        result.rows.append([name, given, format(row.implied, form), f"{row.stderr:.2g}"])
    return result


def _on_the_implied_market(fit: Record) -> Iterator[str]:
    income, (spot, rate) = fit.market.dividend_yield, fit._implied[:2]
    is_implied = isinstance(income, jh.Curve) and fit._implied[-1].maturity in income.times
    if (
        is_implied
        and spot.given == fit.market.spot
        and abs(spot.implied / fit.market.spot - 1) > 0.01
    ):
        yield (
            "The fit keeps the given spot, since the implied one is unsure or quoted asks rule it "
            "out. The rate and the forwards rest on it."
        )
    if not is_implied or fit.exercise != "american" or fit.market.dividends is not None:
        return
    if rate.given is None and income.zero_rates[-1] > max(0.01, rate.stderr):
        surer = f"With {flag('dividends')}, the rate and rho are surer."
        yield f"A yield stands for the dividends. {surer}"
    fall = (spot.given or 0) - fit.market.spot
    if fall > max(1e-3 * fit.market.spot, spot.stderr):
        yield (
            f"The implied spot is {fall:.3g} lower. If a dividend falls before the first expiry, "
            f"give {named('dividends')}."
        )


def _suspects(frame: pd.DataFrame) -> str:
    """Names the quotes that look stale, furthest from the model first."""
    rows = frame[frame["outlier"] | frame["reason"].isin(ARBITRAGE)]
    if rows.empty:
        return ""
    worst = (rows["price"] - rows["model_price"]).abs().nlargest(_MOST_SUSPECTS).index
    names = [
        f"{x['strike']:g}{x['kind'][0].upper()}/{in_days(x['maturity'])}d"
        for _, x in rows.loc[worst].iterrows()
    ]
    more = f" and {len(rows) - len(worst)} more (see {flag('csv')} or fit.table())"
    return f"Suspect quotes, as strike/days: {', '.join(names)}{more * (len(rows) > len(worst))}"
