"""A book's prices as one fit turns into the next, a part at a time."""

from typing import Any

import numpy as np
import pandas as pd

import jaxheston as jh
from calibration._quotes.black import spots_of
from calibration._quotes.book import Book
from calibration._quotes.quotes import DAYS_PER_YEAR
from calibration._record import Record
from calibration._risk.positions import (
    Positions,
    in_words,
    mids,
    positions_of,
    with_expired,
    with_stock_row,
)
from calibration._risk.repricing import Repricer

CAUSES = ["time", "spot", "carry", "volatility"]
FIGURES = [*CAUSES, "residual", "total"]


def changes_of(
    book: Any, quantity: Any, before: Record, after: Record
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `explain`, and warnings."""
    years = _years_between(before, after)
    if isinstance(book, Book):
        old, new = (with_expired(book, quantity, fit) for fit in (before, after))
    elif isinstance(book, jh.Option):
        old = positions_of(book, quantity, before)
        new = positions_of(jh.rolled(book, years), quantity, after)
    else:
        raise ValueError(f"book must be a Book from read_book, or an Option, but is {book!r:.80}")
    was, now = spots_of(old.frame, before.market)[None], spots_of(new.frame, after.market)[None]
    earlier, later = Repricer(old, before), Repricer(new, after)
    prices = np.concatenate(
        [
            earlier(before.model, before.market, was),
            earlier(before.model, before.market, np.concatenate([was, now]), years),
            later(jh.rolled(before.model, years), after.market, now),
            later(after.model, after.market, now),
        ]
    )
    by_model, by_mids = prices[-1] - prices[0], mids(new, after) - mids(old, before)
    total = np.where(np.isnan(by_mids), by_model, by_mids)
    is_held = (old.frame["maturity"] >= 0).to_numpy()
    figures = np.array([*np.diff(prices, axis=0), total - by_model, total])
    table = old.frame[["kind", "strike", "expiry", "quantity"]].assign(
        **dict(zip(FIGURES, figures * old.quantity * is_held + 0.0, strict=True))
    )
    if old.stock:
        gain = old.stock * (after.market.spot - before.market.spot)
        stock = {"kind": "stock", "quantity": old.stock, **dict.fromkeys(FIGURES, 0.0)}
        table = with_stock_row(table, stock | {"spot": gain, "total": gain})
    return table, [*old.warnings, *_on_expiries(old, new)]


def _years_between(before: Record, after: Record) -> float:
    """By the expiries that both list, since maturities may count hours."""
    if before.date is None or after.date is None:
        raise ValueError("both fits need a date: read each chain with date=")
    was, now = (x.frame.groupby("expiry")["maturity"].max() for x in (before, after))
    gaps = (was - now).dropna()
    years = gaps.median() if len(gaps) else (after.date - before.date).days / DAYS_PER_YEAR
    if years < 0:
        raise ValueError(f"before is of {before.date}, and is later than after, of {after.date}")
    return float(years)


def _on_expiries(old: Positions, new: Positions) -> list[str]:
    gone, ended = (x.frame["maturity"].to_numpy() < 0 for x in (old, new))
    fates = {
        "had expired before the first day, and count for nothing": gone,
        "expired between the two days, and are paid off at the second day's spot": ended & ~gone,
    }
    return [f"these options {x}: {in_words(old.frame[y])}" for x, y in fates.items() if y.any()]
