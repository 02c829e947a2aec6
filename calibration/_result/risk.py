"""`Risk`: the public face of a book's risk against the quotes."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from calibration._quotes.quotes import in_days
from calibration._record import Record, rows_used
from calibration._report.page import Item, Page, Panel, Remark
from calibration._result import trust
from calibration._risk.book import Book, valued
from calibration._risk.response import Response

# In units of the search: a standard error beyond which a direction counts as open.
_OPEN = 0.5
# Such a direction matters if it moves the book as much as this relative change in variance does.
_MATTERS = 0.05


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Risk(Page):
    """What `Fit.risk` returns. It prints as a summary.

    Attributes:
        value: The book's value under the fitted model.
        stderr: Its standard error, from those of the parameters.
        delta: Its derivative in the spot, with the model held.
        minimum_variance_delta: The holding of stock that leaves the least variance, likewise.
        vega: The change in value when every used quote's implied volatility rises alike, and the
            model is fitted again. It is per unit of volatility, and the market is held.
        by_expiry: That vega, by the quotes' maturity.
        by_quote: On the used rows of the fit's frame: that `vega`, and `quantity`, the derivative
            of the value in the quote's mid price. Selling those quantities hedges the book.
    """

    value: float
    stderr: float
    delta: float
    minimum_variance_delta: float
    vega: float
    by_expiry: pd.Series
    by_quote: pd.DataFrame
    _warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Risk({', '.join(f'{name}={x:.6g}' for name, x in figures_of(self).items())})"

    def _summary(self) -> Iterator[Item]:
        yield (
            f"The book is worth {self.value:.6g} in the model, give or take {self.stderr:.2g} "
            "for its parameters alone"
        )
        yield f"Delta {self.delta:.4g}; minimum-variance delta {self.minimum_variance_delta:.4g}"
        yield f"Vega {self.vega / 100:.4g} for one point of the market's volatility"
        days = self.by_expiry.groupby(self.by_expiry.index.map(in_days)).sum()
        rows = [[str(x), f"{y / 100:.4g}"] for x, y in days.items()]
        yield Panel(["days of the quotes", "vega a point"], rows)
        yield "Only a fit with a clock keeps an option's vega near its own expiry."
        yield from (Remark("Warning", text) for text in self._warnings)


def figures_of(risk: Risk) -> dict[str, float]:
    return {name: x for name, x in vars(risk).items() if isinstance(x, float)}


def risk_record(risk: Risk) -> dict[str, Any]:
    """In plain types."""
    return figures_of(risk) | {
        "by_expiry": risk.by_expiry.reset_index().to_dict("records"),
        "warnings": risk._warnings,
    }


def risk_of(book: Book, quantity: Any, fit: Record, response: Response) -> Risk:
    value, delta, hedge, gradient = valued(book, quantity, fit, response)
    quantities = gradient @ response.slopes
    by_quote = pd.DataFrame(
        {"vega": quantities * response.vegas, "quantity": quantities}, rows_used(fit).index
    )
    by_expiry = by_quote["vega"].groupby(rows_used(fit)["maturity"]).sum()
    covariance, from_ticks = trust.covariances(response.at, response.objective)
    matters = gradient != 0  # A parameter that moves no quote has an infinite variance.
    variance = gradient[matters] @ covariance[np.ix_(matters, matters)] @ gradient[matters]
    left_open = _open_directions(gradient, covariance + from_ticks, response)
    figures = value, float(np.sqrt(variance)), delta, hedge, float(by_expiry.sum())
    return Risk(*figures, by_expiry, by_quote, (*doubts(fit, response), *left_open))


def doubts(fit: Record, response: Response) -> Iterator[str]:
    """Of any derivative through this fit."""
    if not response.is_minimum:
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
