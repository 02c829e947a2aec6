"""Positions in one underlying and its options."""

from dataclasses import dataclass

import pandas as pd

from jaxheston._internal import printable


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """What `read_book` returns. It has dates, so it serves any day's fit.

    Attributes:
        frame: A row for each option, in the order of the source, with the columns

            - `kind`: `"put"` or `"call"`.
            - `strike`.
            - `expiry`.
            - `quantity`: in shares, and negative if sold.
            - `maturity`: in years. Only if the source gives some in place of an expiry.
            - `on_the_open`: only if some settle on the open, as monthly options on SPX do.
        stock: The shares held.
        ticker: The name of the underlying, if known.
        notes: What the reader assumed or left out, for the user to check.
    """

    frame: pd.DataFrame
    stock: float = 0.0
    ticker: str | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        ticker = "" if self.ticker is None else f", ticker={self.ticker!r}"
        notes = (f"Note: {printable(note)}" for note in self.notes)
        return "\n".join([f"Book(options={len(self.frame)}, stock={self.stock:g}{ticker})", *notes])
