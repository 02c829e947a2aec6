"""An option chain in the one form that the rest of the package works on."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from jaxheston._internal import Code, Note, named, printable

Exercise = Literal["american", "european"]
DAYS_PER_YEAR = 365
_DIFFERS = (
    "The price of the underlying differs by expiry, as it does for options on several futures."
)
SEVERAL_FUTURES = Note(
    f"{_DIFFERS} Fit them with {named('futures', value='True')}.", Code.SEVERAL_FUTURES
)


def in_days(years: float) -> int:
    return round(DAYS_PER_YEAR * years)


@dataclass(frozen=True, eq=False, repr=False)
class Quotes:
    """The quoted options on one underlying at one moment, as `read_quotes` returns them.

    Attributes:
        frame: One row per contract, in the order of the source, with the columns

            - `kind`: `"put"` or `"call"`.
            - `strike`.
            - `maturity`: in years, Actual/365. Zero or negative for an expired contract.
            - `bid`, `ask`: NaN when absent.
            - `price`: the mid, or the source's single price; NaN when there is neither.
            - `expiry`: NaT when unknown.
            - `symbol`: the contract's symbol, or `""`.
            - `adjusted`: whether the contract has a non-standard deliverable.
            - `line`: the line or row of the source, counted from 1.
            - `volatility`: only in a table without prices; the implied one, as a fraction.
            - `underlying`: only if its price differs by expiry.
        spot: The price of the underlying. None if it is left to pairs of puts and calls.
        date: The day of the quotes. None only where maturities came in years or days.
        ticker: The name of the underlying, if known.
        notes: What the reader assumed or passed over, for the user to check.
        exercise: `"american"` or `"european"`, if the source shows which.
    """

    frame: pd.DataFrame
    spot: float | None
    date: datetime.date | None
    ticker: str | None = None
    notes: tuple[str, ...] = ()
    exercise: Exercise | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle holds plain text, and one note's code must outlast the reading."""
        notes = (
            Note(x, Code.SEVERAL_FUTURES) if x.startswith(_DIFFERS) else x
            for x in state.get("notes", ())
        )
        vars(self).update(state, notes=tuple(notes))

    def __repr__(self) -> str:
        puts, expiries = (self.frame["kind"] == "put").sum(), self.frame["maturity"].nunique()
        date = f"{self.date}" if self.date else None
        facts = {"ticker": self.ticker, "date": date, "spot": self.spot, "exercise": self.exercise}
        known = "".join(f", {name}={x!r}" for name, x in facts.items() if x is not None)
        counts = f"puts={puts}, calls={len(self.frame) - puts}, expiries={expiries}"
        notes = (f"Note: {printable(note)}" for note in self.notes)
        return "\n".join([f"Quotes({counts}{known})", *notes])


def is_inside(frame: pd.DataFrame) -> pd.Series:
    """One where the model price is inside bid and ask, zero outside, and NaN without them."""
    inside = frame["model_price"].between(frame["bid"], frame["ask"]).astype(float)
    return inside.where(frame["bid"].notna() & frame["ask"].notna())
