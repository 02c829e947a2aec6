"""What the user says of the market."""

import datetime
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.quotes import DAYS_PER_YEAR, Quotes
from calibration._search.parameters.space import with_floats
from jaxheston._internal import checked_market, enable_x64, flag

TYPICAL_RATE = 0.03
DividendsLike = jh.Dividends | Mapping[Any, float] | Iterable[tuple[Any, float]]


class Given(NamedTuple):
    """`market` has placeholders for whatever is left to the pairs or to the fit."""

    market: jh.Market
    has_rate: bool
    yields: Literal["given", "fit", "implied"]


def as_given(quotes: Quotes, rate: Any, income: Any, dividends: DividendsLike | None) -> Given:
    """From the keywords of `calibrate`."""
    yields: Any = "given" if income is not None or rate is not None else "implied"
    if isinstance(income, str):
        if income not in ("fit", "implied"):
            raise ValueError(
                "dividend_yield, unless a number or a Curve, must be one of ['fit', 'implied'], "
                f"but is {income!r}"
            )
        yields, income = income, None
    if dividends is not None and not isinstance(dividends, jh.Dividends):
        pairs = dividend_pairs(dividends)
        dividends = jh.Dividends([_years(x, quotes) for x, _ in pairs], [y for _, y in pairs])
    rates = TYPICAL_RATE if rate is None else rate, 0.0 if income is None else income
    with enable_x64(True):
        market = checked_market(jh.Market(quotes.spot or 1.0, *rates, dividends))
    return Given(with_floats(market), rate is not None, yields)


def dividend_pairs(dividends: Any) -> list[tuple[Any, Any]]:
    """From a mapping, a Series, a DataFrame of two columns, or any iterable of pairs."""
    if isinstance(dividends, pd.DataFrame):
        dividends = dividends.to_numpy(object)
    try:
        return [
            (x, y) for x, y in (dividends.items() if hasattr(dividends, "items") else dividends)
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f"dividends must be a Dividends, or pairs of date and amount, but is {dividends!r}"
        ) from None


def _years(when: Any, quotes: Quotes) -> float:
    if isinstance(when, numbers.Real):
        return float(when)
    try:
        day = datetime.date.fromisoformat(str(when)[:10])
    except ValueError:
        raise ValueError(f"a dividend's date must be like 2024-03-15, but is {when!r}") from None
    if quotes.date is None:
        raise ValueError(
            f"dividends by date need the date of the quotes: pass date= ({flag('date')})"
        )
    years = (day - quotes.date).days / DAYS_PER_YEAR
    # What expires on the ex-dividend date does so after it, though maturities may count hours.
    same_day = quotes.frame["maturity"][quotes.frame["expiry"].dt.date == day]
    return float(np.min(same_day[same_day > 0].to_numpy(), initial=years))
