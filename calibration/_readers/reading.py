"""One call of `read_quotes`: what the user asked for, and the notes that it gathers."""

import contextlib
import dataclasses
import datetime
import math
import re
from collections.abc import Mapping
from typing import Literal

from calibration._readers.cells import dates
from calibration._readers.exchanges import NEW_YORK, Exchange
from jaxheston._internal import Code, Note, code_of, named


@dataclasses.dataclass
class Reading:
    """The keywords of `read_quotes`, checked, and what has been learnt of the source.

    Attributes:
        exchange: Where the options trade, if their vendor or their symbols show it.
        zone: That of the vendor's stamps, where they state none.
    """

    spot: float | None = None
    date: datetime.date | None = None
    ticker: str | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    expiry: datetime.date | None = None
    time: datetime.time | Literal["file"] | None = None
    sheet: str | int | None = None
    exchange: Exchange | None = None
    zone: datetime.tzinfo | None = None
    has_several_sources: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.spot = _checked_spot(self.spot)
        self.date, self.expiry = (
            _checked_date("date", self.date),
            _checked_date("expiry", self.expiry),
        )
        self.time = _checked_time(self.time)
        if not isinstance(self.sheet, str | int | None):
            raise ValueError(f"{named('sheet')} must be a name or a number, not {self.sheet!r}.")
        _check_options(self.ticker, self.day_first, self.decimal, self.encoding)

    def note(self, text: str, code: Code | None = None) -> None:
        """Tells the user, once, of something assumed or passed over."""
        if text not in self.notes:
            self.notes.append(text if code is None else Note(text, code))

    def noted(self, code: Code) -> str | None:
        return next((note for note in self.notes if code_of(note) is code), None)


def _checked_spot(spot: float | None) -> float | None:
    if spot is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(spot) < math.inf:
            return float(spot)
    raise ValueError(f"{named('spot')} must be a positive number, not {spot!r}.")


def _checked_date(name: str, date: object) -> datetime.date | None:
    if date is None:
        return None
    # The text of a date, datetime or Timestamp starts with its ISO date.
    if reading := dates.sole_reading(str(date)):
        return reading
    raise ValueError(f"{named(name)} must be a date such as 2024-01-19, not {date!r}.")


def _checked_time(time: object) -> datetime.time | Literal["file"] | None:
    if time is None:
        return None
    if time == "file":
        return "file"
    if isinstance(time, str) and re.fullmatch(r"\d:\d\d(:\d\d)?", time):
        time = f"0{time}"
    with contextlib.suppress(ValueError):
        time = datetime.time.fromisoformat(time) if isinstance(time, str) and ":" in time else time
    if not isinstance(time, datetime.time):
        raise ValueError(
            f"{named('time')} must be like '15:30' in New York, a datetime.time or 'file', "
            f"not {time!r}."
        )
    return time.replace(tzinfo=time.tzinfo or NEW_YORK.zone)


def _check_options(ticker: object, day_first: object, decimal: object, encoding: object) -> None:
    for name, value in (("ticker", ticker), ("encoding", encoding)):
        if value is not None and not (isinstance(value, str) and value.strip()):
            raise ValueError(f"{named(name)} must be a name, not {value!r}.")
    if day_first not in (None, True, False):
        raise ValueError(f"day_first must be True, False or None, not {day_first!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"{named('decimal')} must be '.' or ',', not {decimal!r}.")
