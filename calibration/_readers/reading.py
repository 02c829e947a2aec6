"""One call of `read_quotes`: what the user asked for, and the notes that it gathers."""

import contextlib
import dataclasses
import datetime
import math
from collections.abc import Mapping

from calibration._readers.cells import dates


@dataclasses.dataclass
class Reading:
    """The keywords of `read_quotes`, checked."""

    spot: float | None
    date: datetime.date | None
    ticker: str | None
    columns: Mapping[str, str]
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    expiry: datetime.date | None
    notes: list[str] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        self.spot = _checked_spot(self.spot)
        self.date, self.expiry = (
            _checked_date("date", self.date),
            _checked_date("expiry", self.expiry),
        )
        _check_options(self.ticker, self.day_first, self.decimal, self.encoding)

    def note(self, text: str) -> None:
        """Tells the user, once, of something assumed or passed over."""
        if text not in self.notes:
            self.notes.append(text)


def _checked_spot(spot: float | None) -> float | None:
    if spot is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(spot) < math.inf:
            return float(spot)
    raise ValueError(f"--spot (spot=) must be a positive number, not {spot!r}.")


def _checked_date(name: str, date: object) -> datetime.date | None:
    if date is None:
        return None
    # The text of a date, datetime or Timestamp starts with its ISO date.
    if reading := dates.sole_reading(str(date)):
        return reading
    raise ValueError(f"--{name} ({name}=) must be a date such as 2024-01-19, not {date!r}.")


def _check_options(ticker: object, day_first: object, decimal: object, encoding: object) -> None:
    for name, value in (("ticker", ticker), ("encoding", encoding)):
        if value is not None and not (isinstance(value, str) and value.strip()):
            raise ValueError(f"--{name} ({name}=) must be a name, not {value!r}.")
    if day_first not in (None, True, False):
        raise ValueError(f"day_first must be True, False or None, not {day_first!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal (decimal=) must be '.' or ',', not {decimal!r}.")
