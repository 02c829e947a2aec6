"""`Risk`: the public face of a book's risk against the quotes."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import spots_of
from calibration._quotes.book import Book
from calibration._quotes.quotes import DAYS_PER_YEAR, in_days
from calibration._record import Record, rows_used
from calibration._report.page import Item, Page, Panel, Remark
from calibration._result import trust
from calibration._risk import function, greeks
from calibration._risk.positions import Positions, mids, positions_of, with_stock_row
from calibration._risk.response import Response, on_bounds

# In units of the search: a standard error beyond which a direction counts as open.
_OPEN = 0.5
# Such a direction matters if it moves the book as much as this relative change in variance does.
_MATTERS = 0.05
_SUMS = "value delta gamma theta rho dividend_rho vega minimum_variance_delta sticky_strike_delta"
_MOST_NAMED = 12
_LASTING = (
    "A prior ties this fit to the previous one. Vega is for a move in the market that lasts, and "
    "which the prior would follow."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Risk(Page):
    """What `Fit.risk` returns. It prints as a summary.

    Attributes:
        value: The book's value under the fitted model.
        stderr: Its standard error, from those of the parameters that are not on a bound.
        delta: Its derivative in the spot, with the model held.
        minimum_variance_delta: The holding of stock that leaves the least variance if the model is
            true. On real days it has hedged worst.
        vega: The change in value when every used quote's implied volatility rises alike, and the
            model is fitted again. It is per unit of volatility, and the market is held.
        by_expiry: That vega, by the quotes' maturity.
        by_quote: On the used rows of the fit's frame: that `vega`, and `quantity`, the derivative
            of the value in the quote's mid price. Selling those quantities hedges the book.
        gamma: With the model held, in the units of `Greeks`. So are the next three.
        theta: Per year. It is NaN if the book is a function.
        rho: Per unit of rate. Any futures are held still.
        dividend_rho: Per unit of yield, and zero for futures.
        sticky_strike_delta: The derivative in the spot when every used quote keeps its implied
            volatility, and the model is fitted again. Take it if stock is the only hedge.
        by_position: A row for each option, and a last one for any stock. `price` and `mid` are for
            one share. `value` and the greeks are for the whole position, and add up to the book's.
            `exercise` says whether its holder should exercise today, or on the eve of the next
            cash dividend at today's spot. After a fit to futures, `future` is the price of its
            underlying, and `delivery` that future's label in `Fit.futures`.
    """

    value: float
    stderr: float
    delta: float
    minimum_variance_delta: float
    vega: float
    by_expiry: pd.Series
    by_quote: pd.DataFrame
    _warnings: tuple[str, ...] = ()
    gamma: float = math.nan
    theta: float = math.nan
    rho: float = math.nan
    dividend_rho: float = math.nan
    sticky_strike_delta: float = math.nan
    by_position: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    _notes: tuple[str, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"by_position": pd.DataFrame()} | state)

    def __repr__(self) -> str:
        return f"Risk({', '.join(f'{name}={x:.6g}' for name, x in figures_of(self).items())})"

    def _summary(self) -> Iterator[Item]:
        yield (
            f"The book is worth {self.value:.6g} in the model, give or take {self.stderr:.2g} "
            "for its parameters alone"
        )
        yield (
            f"Delta {self.delta:.4g}; sticky-strike delta {self.sticky_strike_delta:.4g}; "
            f"minimum-variance delta {self.minimum_variance_delta:.4g}"
        )
        yield "To hedge with the underlying alone, take the sticky-strike delta."
        if "future" in self.by_position:
            deltas = self.by_position.groupby(["delivery", "future"])["delta"].sum().reset_index()
            rows = [[str(in_days(x)), f"{y:.6g}", f"{z:.4g}"] for x, y, z in deltas.to_numpy()]
            yield Panel(["days of the options", "future", "delta"], rows)
        theta = f"; theta {self.theta / DAYS_PER_YEAR:.4g} a day" * math.isfinite(self.theta)
        yield f"Gamma {self.gamma:.4g}{theta}"
        rest = f"and {self.dividend_rho / 100:.4g} for one of the yield"
        rest = "with the futures held" if "future" in self.by_position else rest
        yield f"Rho {self.rho / 100:.4g} for one point of the rate, {rest}"
        yield f"Vega {self.vega / 100:.4g} for one point of the market's volatility"
        days = self.by_expiry.groupby(self.by_expiry.index.map(in_days)).sum()
        rows = [[str(x), f"{y / 100:.4g}"] for x, y in days.items()]
        yield Panel(["days of the quotes", "vega a point"], rows)
        yield "Only a fit with a clock keeps an option's vega near its own expiry."
        if "exercise" in self.by_position:
            yield from _to_exercise(self.by_position[self.by_position["exercise"]])
        yield from (Remark("Note", text) for text in self._notes)
        yield from (Remark("Warning", text) for text in self._warnings)


def _to_exercise(rows: pd.DataFrame) -> Iterator[str]:
    for verb, sign in ("Exercise", 1), ("Expect to be assigned", -1):
        names = [
            f"{x['strike']:g}{x['kind'][0].upper()}/{in_days(x['maturity'])}d"
            for x in rows[sign * rows["quantity"] > 0].to_dict("records")
        ]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        if names:
            listed = ", ".join(names[:_MOST_NAMED])
            yield f"{verb} today or before the next dividend: {listed}{more}"


def figures_of(risk: Risk) -> dict[str, float]:
    return {name: x for name, x in vars(risk).items() if isinstance(x, float)}


def risk_record(risk: Risk) -> dict[str, Any]:
    """In plain types."""
    return figures_of(risk) | {
        "by_expiry": risk.by_expiry.reset_index().to_dict("records"),
        "warnings": risk._warnings,
        "notes": risk._notes,
        "by_position": with_dates_as_text(risk.by_position).to_dict("records"),
    }


def with_dates_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(expiry=frame["expiry"].dt.strftime("%Y-%m-%d"))


def risk_of(book: Any, quantity: Any, fit: Record, response: Response) -> Risk:
    if isinstance(book, Book | jh.Option):
        held = positions_of(book, quantity, fit)
        found = greeks.sensitivities(held, fit, response)
        each = _with_market_greeks(found, spots_of(held.frame, fit.market), response)
        table, gradient = _by_position(held, each, fit), held.quantity @ found.jacobian
        warnings = *held.warnings, *found.warnings
    else:
        found = function.sensitivities(function.checked(book, quantity), fit, response)
        table = _with_market_greeks(found, fit.market.spot, response)
        table, gradient, warnings = table.rename(columns={"price": "value"}), found.jacobian[0], ()
    quantities = gradient @ response.slopes
    by_quote = pd.DataFrame(
        {"vega": quantities * response.own.vega, "quantity": quantities}, rows_used(fit).index
    )
    by_expiry = by_quote["vega"].groupby(rows_used(fit)["maturity"]).sum()
    alone = response.objective._replace(penalty=response.penalty)
    covariance, from_ticks = trust.covariances(response.at, alone)
    space, at = alone.space, response.at
    inside = space.pinned_at(at.parameters, on_bounds(at.x, space))
    own = trust.covariances(at, alone._replace(space=inside))[0]
    matters = gradient != 0  # A parameter that moves no quote has an infinite variance.
    variance = gradient[matters] @ own[np.ix_(matters, matters)] @ gradient[matters]
    left_open = _open_directions(gradient, covariance + from_ticks, response)
    return Risk(
        **{name: float(table[name].sum(skipna=False)) for name in _SUMS.split()},  # type: ignore[arg-type]
        stderr=float(np.sqrt(variance)),
        by_expiry=by_expiry,
        by_quote=by_quote,
        by_position=table,
        _warnings=(*warnings, *doubts(fit, response), *left_open),
        _notes=(
            *(book.notes if isinstance(book, Book) else ()),
            *[_LASTING] * bool(response.recipe.prior),
        ),
    )


def _with_market_greeks(found: greeks.Sensitivities, spot: Any, response: Response) -> pd.DataFrame:
    return found.greeks.assign(
        vega=found.jacobian @ response.by_volatility,
        sticky_strike_delta=found.greeks["delta"] + found.jacobian @ response.by_log_spot / spot,
    )


def _by_position(held: Positions, each: pd.DataFrame, fit: Record) -> pd.DataFrame:
    """`each` is for one share."""
    price = each["price"].to_numpy()
    sums = each.rename(columns={"price": "value"})[_SUMS.split()].mul(held.quantity, axis=0) + 0.0
    table = held.frame.assign(price=price, mid=mids(held, fit), **dict(sums))
    table = table.assign(exercise=greeks.should_exercise(held, fit, price))
    if not held.stock:
        return table
    spot = fit.market.spot
    stock: dict[str, Any] = {name: held.stock * ("delta" in name) for name in _SUMS.split()}
    stock |= {
        "value": held.stock * spot,
        "kind": "stock",
        "quantity": held.stock,
        "price": spot,
        "mid": spot,
        "exercise": False,
    }
    return with_stock_row(table, stock)


def doubts(fit: Record, response: Response) -> Iterator[str]:
    """Of any derivative through this fit."""
    if not response.converged:
        yield (
            "the fit did not converge to a minimum, so its risk is that of least squares near "
            "this point, and fitting again may give another"
        )
    if fit._recipe is None:
        yield (
            "an earlier release made this fit, and kept no record of its weights, loss or bounds, "
            "so its risk assumes the defaults"
        )


def _open_directions(
    gradient: np.ndarray, covariance: np.ndarray, response: Response
) -> Iterator[str]:
    space = response.objective.space
    units = space.units(response.at.parameters)
    names, exposures, free = np.array(space.names), gradient * units, space.free & (units > 0)
    scaled = covariance[np.ix_(free, free)] / np.outer(units[free], units[free])
    variances, directions = np.linalg.eigh(np.nan_to_num(scaled, posinf=1e6))
    # Beyond a unit, the bounds and the curvature take over.
    moves = exposures[free] @ directions * np.sqrt(variances.clip(0, 1)) * (variances > _OPEN**2)
    by_level = abs(gradient * response.at.parameters)[np.isin(names, ["v0", "theta"])].sum()
    if np.linalg.norm(moves) > _MATTERS * by_level:
        name = names[free][abs(directions[:, abs(moves).argmax()]).argmax()]
        yield (
            f"the quotes leave open a direction that the book depends on, mostly {name}, which "
            f"could move its value by {np.linalg.norm(moves):.2g}; fit expiries and strikes like "
            "the book's, or fix that parameter"
        )
