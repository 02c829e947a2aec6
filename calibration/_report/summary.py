"""A fit on one screen."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import zero_rate
from calibration._quotes.quotes import in_days
from calibration._quotes.screening import spread_over
from calibration._report.clock import clock_peak
from calibration._report.findings import Findings
from calibration._report.page import Item, Panel
from jaxheston._door import is_due, models

_MOST_EXPIRIES = 8
_MOST_FORWARDS = 4
_MOST_SUSPECTS = 15


def summary(
    fit: Findings, pricing_error: float, title: str, truth: jh.Heston | None = None
) -> Iterator[Item]:
    """`truth` goes beside a fit to simulated quotes."""
    date = "" if fit.date is None else f" on {fit.date}"
    style = ", European" if fit.exercise == "european" else ""
    yield f"{title}{date}, {_market_used(fit.market, fit.used['maturity'].max())}{style}"
    yield (
        f"{'Converged' if fit.converged else 'DID NOT CONVERGE'} after {fit.steps} steps, "
        f"on {len(fit.used)} of {len(fit.frame)} quotes"
    )
    if len(counts := fit.frame["reason"][~fit.frame["used"]].value_counts()):
        yield "Left out: " + ", ".join(f"{n} {reason}" for reason, n in counts.items())
    yield _parameters(fit, truth)
    if _has_kinds(fit):
        yield _jumps(fit)
    if (peak := clock_peak(fit)) is not None:
        yield str(peak)
    inside = "" if np.isnan(fit.inside_spread) else f"; {fit.inside_spread:.0%} inside bid and ask"
    if not np.isnan(fit.inside_out_of_the_money):
        inside += f" ({fit.inside_out_of_the_money:.0%} out of the money)"
    yield f"RMSE {fit.rmse:.4f}{inside}; pricing error {pricing_error:.2g}"
    yield _expiries(fit)
    if fit.implied:
        yield _market(fit)
        yield from _on_the_implied_market(fit)
    if suspects := _suspects(fit.frame):
        yield suspects
    yield from (f"Note: {note}" for note in fit.notes)
    yield from (f"Warning: {text}" for text in fit.warnings if text not in fit.notes)


def _market_used(market: jh.Market, longest: float) -> str:
    def percent(rate: Any) -> str:
        return f"{zero_rate(rate, longest):.2%}" + " on a curve" * isinstance(rate, jh.Curve)

    text = (
        f"spot {market.spot:g}, rate {percent(market.rate)}, yield {percent(market.dividend_yield)}"
    )
    if market.dividends is None:
        return text
    due = is_due(np.atleast_1d(market.dividends.times), np.asarray(longest))
    return f"{text}, cash dividends of {np.sum(market.dividends.amounts * due):g} in all"


def _parameters(fit: Findings, truth: jh.Heston | None) -> Panel:
    """Of a clock, whose speeds would fill the screen, only the peak is shown, and that below."""
    values = models.fields_of(fit.model) | {"dividend_yield": fit.market.dividend_yield}
    errors = models.fields_of(fit.stderr) | {"dividend_yield": fit.dividend_yield_stderr}
    free = list(fit.correlation.columns)
    result = Panel(
        ["", "fitted", *(["true"] if truth else []), "std error", "most correlated with"], []
    )
    for field in values:
        if field == "speed" or (field == "dividend_yield" and field not in free):
            continue
        pieces = list(_pieces(field, values[field], errors[field]))
        if _has_kinds(fit):  # Too many for a screen: the plot has the later steps.
            pieces = [] if field.startswith("jump") else pieces[:1]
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


def _has_kinds(fit: Findings) -> bool:
    return "jump_rate[0]" in models.fields_of(fit.model)


def _jumps(fit: Findings) -> Panel:
    values, errors = (models.nested(models.fields_of(x)) for x in (fit.model, fit.stderr))
    result = Panel(["kind of jump", "a year", "mean", "std error", "deviation", "std error"], [])
    for i, rate in enumerate(values["jump_rate"]):
        rates = np.ravel(getattr(rate, "values", rate))
        row = [str(i), " to ".join(dict.fromkeys(f"{x:.3g}" for x in (rates.min(), rates.max())))]
        for name in "jump_mean", "jump_std":
            row += [f"{values[name][i]:.3f}", f"{errors[name][i]:.2g}"]
        result.rows.append(row)
    return result


def _pieces(field: str, value: Any, error: Any) -> Iterator[tuple[str, str, float, float]]:
    """The name, label, value and standard error of each."""
    if not isinstance(value, jh.Piecewise):
        yield field, field, value, error
        return
    for i, start in enumerate([0, *value.times]):
        name = f"{field}[{i}]"
        yield name, f"{name}, from day {in_days(start)}", value.values[i], error.values[i]


def _expiries(fit: Findings) -> Panel:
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


def _market(fit: Findings) -> Panel:
    """What pairs of puts and calls imply, beside what was given."""
    result = Panel(["", "given", "implied", "std error"], [])
    forwards = [row for row in fit.implied if row.name == "forward"]
    shown = spread_over(np.arange(len(forwards)), _MOST_FORWARDS)
    for row in [*fit.implied[: -len(forwards)], *(forwards[i] for i in shown)]:
        name = f"forward, {in_days(row.maturity)} days" if row.name == "forward" else row.name
        form = ".4f" if row.name == "rate" else "#.6g"
        given = "" if row.given is None else format(row.given, form)
        result.rows.append([name, given, format(row.implied, form), f"{row.stderr:.2g}"])
    return result


def _on_the_implied_market(fit: Findings) -> Iterator[str]:
    income, (spot, rate) = fit.market.dividend_yield, fit.implied[:2]
    is_implied = isinstance(income, jh.Curve) and fit.implied[-1].maturity in income.times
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
        yield "A yield stands for the dividends. With --dividend, the rate and rho are surer."
    fall = (spot.given or 0) - fit.market.spot
    if fall > max(1e-3 * fit.market.spot, 3 * spot.stderr):
        yield (
            f"The implied spot is {fall:.3g} lower. If a dividend falls before the first expiry, "
            "give --dividend (dividends=)."
        )


def _suspects(frame: pd.DataFrame) -> str:
    """Names the quotes that look stale, furthest from the model first."""
    rows = frame[frame["outlier"] | frame["reason"].str.startswith("breaks")]
    if rows.empty:
        return ""
    worst = (rows["price"] - rows["model_price"]).abs().nlargest(_MOST_SUSPECTS).index
    names = [
        f"{x['strike']:g}{x['kind'][0].upper()}/{in_days(x['maturity'])}d"
        for _, x in rows.loc[worst].iterrows()
    ]
    more = (
        f" and {len(rows) - len(worst)} more (see --csv or fit.table())"
        if len(rows) > len(worst)
        else ""
    )
    return f"Suspect quotes, as strike/days: {', '.join(names)}{more}"
