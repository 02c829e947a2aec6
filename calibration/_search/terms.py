"""Prices the rows of a frame, padded so that chains of many sizes share compiled code."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import jaxheston as jh
from jaxheston._door import AccuracyWarning, Stored, with_padded_dividends

_SMALLEST = 1024
price = Stored(jh.price)


class Book(NamedTuple):
    """The rows of a frame as one padded chain for each kind.

    Attributes:
        options: The chains. Padding is expired, so no solve is made for it.
        slots: Where each row lies when the chains are joined end to end.
    """

    options: tuple[jh.Option, ...]
    slots: np.ndarray

    @property
    def size(self) -> int:
        return sum(len(option.strike) for option in self.options)

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """One value for each row, in the padded order, with zeros between."""
        padded = np.zeros(self.size)
        padded[self.slots] = values
        return padded


def make_book(frame: pd.DataFrame, smallest: int = _SMALLEST) -> Book:
    options, slots, offset = [], np.zeros(len(frame), int), 0
    for kind in ("put", "call"):
        rows = (frame["kind"] == kind).to_numpy()
        if count := int(rows.sum()):
            size = smallest
            while size < count:
                size *= 4
            strike = np.pad(frame["strike"].to_numpy(float)[rows], (0, size - count), "edge")
            maturity = np.pad(frame["maturity"].to_numpy(float)[rows], (0, size - count))
            options.append(jh.Option(strike, maturity, kind))
            slots[rows] = offset + np.arange(count)
            offset += size
    return Book(tuple(options), slots)


def padded_market(market: jh.Market) -> jh.Market:
    """The market in float64 arrays, with past dividends added to round their number up."""
    return with_padded_dividends(jax.tree.map(lambda x: np.asarray(x, float), market))


def for_rows(
    function: Callable[..., Any],
    model: jh.Heston,
    market: jh.Market,
    frame: pd.DataFrame,
    method: jh.PDE,
) -> Any:
    """Applies `jaxheston.price`, or a function like it, to each row, in float64."""
    book = make_book(frame)
    # A fit measures its own pricing error, and reports that.
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        parts = [function(model, padded_market(market), option, method) for option in book.options]
    return jax.tree.map(lambda *x: np.concatenate([np.asarray(y) for y in x])[book.slots], *parts)
