"""The time zone that a stamp states."""

import datetime
import re
from zoneinfo import ZoneInfo

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import LONGEST_TEXT, Cell, as_text, fold

_US_ZONES = {"e": "New_York", "c": "Chicago", "m": "Denver", "p": "Los_Angeles"}
_AFTER_CLOCK = re.compile(
    r"\d:\d\d(:\d\d(\.\d+)?)? ?([ap]\.?m\.?)? ?"
    r"((?P<us>[ecmp])[sd]?t\b|(utc|gmt)?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b"
    r"|(z|utc|gmt)\b)"
)


def zone_of(cell: Cell) -> datetime.tzinfo | None:
    """A Unix time is in UTC. Of the names, only those of the United States are known."""
    if any(x >= dates.EARLIEST_UNIX_TIME for x in numbers.readings(cell).values()):
        return datetime.UTC
    if not (found := _AFTER_CLOCK.search(fold(as_text(cell)[:LONGEST_TEXT]).lower())):
        return None
    if found["us"]:
        return ZoneInfo(f"America/{_US_ZONES[found['us']]}")
    minutes = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    offset = datetime.timedelta(minutes=-minutes if found["sign"] == "-" else minutes)
    return datetime.timezone(offset) if minutes < 24 * 60 else None
