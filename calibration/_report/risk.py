"""A book's risk in a few lines."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from calibration._quotes.quotes import in_days
from calibration._report.page import Item, Panel


def risk_summary(
    figures: Mapping[str, float], by_expiry: pd.Series, warnings: Iterable[str]
) -> Iterator[Item]:
    yield (
        f"The book is worth {figures['value']:.6g} in the model, give or take "
        f"{figures['stderr']:.2g} for its parameters alone"
    )
    yield (
        f"Delta {figures['delta']:.4g}; minimum-variance delta "
        f"{figures['minimum_variance_delta']:.4g}"
    )
    yield f"Vega {figures['vega'] / 100:.4g} for one point of the market's volatility"
    days = by_expiry.groupby(by_expiry.index.map(in_days)).sum()
    yield Panel(
        ["days of the quotes", "vega a point"],
        [[str(x), f"{y / 100:.4g}"] for x, y in days.items()],
    )
    yield "Only a fit with a clock keeps an option's vega near its own expiry."
    yield from (f"Warning: {warning}" for warning in warnings)
