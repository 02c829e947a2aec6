"""Dates as people write them.

General parsers fill in a missing day or year, choose an order for `4/6/19` unasked and know only
English months. Each of those would misread a chain without a word.
"""

import datetime
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from calibration._readers.cells import numbers
from calibration._readers.cells.cells import LONGEST_TEXT, Cell, as_text, fold

# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # June or July.
}

_GAP = r"(?:[-/., ']|\bde\b){0,4}"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_NAME = r"(?<![a-z])(?P<name>[a-z]{3,10})(?![a-z])"
_YEAR = r"(?P<year>\d{4}|\d\d(?![:.]\d))"
_SPELLINGS = [
    re.compile(rf"(?<!\d){spelling}(?!\d)")
    for spelling in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
        rf"{_NAME}{_GAP}{_DAY}(?!\d){_GAP}{_YEAR}",
    )
]
_WITHOUT_YEAR = re.compile(r"[a-z]{3,9}\.? \d\d?|\d\d?[- ][a-z]{3,9}", re.IGNORECASE)
_NUMBER = re.compile(r"\d+([.,]\d*)?(e\+\d+)?")
_CLOCK = re.compile(
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d(\.\d+)?))? ?((?P<half>[ap])\.?m)?"
)
_SECONDS_A_DAY = 86_400
EARLIEST_UNIX_TIME = 5e8
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.date(1970, 1, 1)

# A date under each order that makes it one, keyed by whether the day comes first.
Readings = dict[bool, datetime.date]
Days = NDArray[np.datetime64]


def readings(cell: Cell) -> Readings:
    """The date in a cell, ignoring any weekday, time of day or remark around it."""
    if isinstance(cell, datetime.date):
        return _in_both_orders(datetime.date(cell.year, cell.month, cell.day))
    text = fold(as_text(cell)[:LONGEST_TEXT])
    if _NUMBER.fullmatch(text):
        return _in_both_orders(_numbered_date(float(text.replace(",", "."))))
    return next((found for _, found in _dates_in(text.lower())), {})


def time_of_day(cell: Cell) -> float | None:
    """The seconds since midnight that a cell shows, with or without a date."""
    text = as_text(cell)[:LONGEST_TEXT].lower()
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        seconds = number * _SECONDS_A_DAY if is_serial(number) else _unix_seconds(number)
        return seconds and seconds % _SECONDS_A_DAY
    if not (clock := _CLOCK.search(text)):
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return 3600 * hour + 60 * int(clock["minute"]) + float(clock["second"] or 0)


def find_date(text: str) -> re.Match[str] | None:
    """The first date in a line of folded, lower-case prose."""
    return next((match for match, _ in _dates_in(text)), None)


def lacks_year(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WITHOUT_YEAR.fullmatch(cell))


def is_serial(number: float) -> bool:
    """Whether a spreadsheet could mean a date in the era of listed options by this number."""
    return 30_000 <= number < 80_000


def is_quantity(cell: Cell) -> bool:
    """Any number short of a Unix time."""
    return any(number < EARLIEST_UNIX_TIME for number in numbers.readings(cell).values())


def sole_reading(cell: Cell) -> datetime.date | None:
    """The date in a cell, unless it depends on the order of day and month."""
    found = set(readings(cell).values())
    return found.pop() if len(found) == 1 else None


def calendar_date(year: int, month: int, day: int) -> datetime.date | None:
    """The date, if there is such a day in the era of listed options."""
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return datetime.date(year, month, day) if 1970 <= year < 2200 else None
    except ValueError:
        return None


def as_days(values: list[datetime.date | None]) -> Days:
    index = {value: position for position, value in enumerate(dict.fromkeys(values))}
    return np.array(list(index), dtype="datetime64[D]")[[index[value] for value in values]]


def days_between(start: Days, end: Days) -> NDArray[np.float64]:
    return (end - start) / np.timedelta64(1, "D")


def _dates_in(text: str) -> Iterator[tuple[re.Match[str], Readings]]:
    matches = [match for spelling in _SPELLINGS for match in spelling.finditer(text)]
    for match in sorted(matches, key=re.Match.start):
        parts = match.groupdict()
        year = int(parts["year"])
        if "first" in parts:
            first, second = int(parts["first"]), int(parts["second"])
            orders = {True: (second, first), False: (first, second)}
        else:
            month = _MONTHS.get(parts["name"], 0) if "name" in parts else int(parts["month"])
            orders = dict.fromkeys((True, False), (month, int(parts["day"])))
        found = {order: date for order in orders if (date := calendar_date(year, *orders[order]))}
        if found:
            yield match, found


def _numbered_date(number: float) -> datetime.date | None:
    """Spreadsheet serials, `yymmdd`, `yyyymmdd` and Unix times, whose ranges do not overlap."""
    if is_serial(number):
        return _EXCEL_EPOCH + datetime.timedelta(days=int(number))
    if 100_000 <= number < 22_000_000:
        year, rest = divmod(int(number), 10_000)
        return calendar_date(year, *divmod(rest, 100))
    seconds = _unix_seconds(number)
    return _UNIX_EPOCH + datetime.timedelta(seconds=seconds) if seconds else None


def _unix_seconds(number: float) -> float | None:
    in_each_unit = (number / ticks_per_second for ticks_per_second in (1, 1e3, 1e6, 1e9))
    return next((seconds for seconds in in_each_unit if EARLIEST_UNIX_TIME <= seconds < 5e9), None)


def _in_both_orders(date: datetime.date | None) -> Readings:
    return {True: date, False: date} if date else {}
