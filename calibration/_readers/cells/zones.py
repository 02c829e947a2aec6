"""The time zone that a stamp states."""

import datetime
import re
from zoneinfo import ZoneInfo

from calibration._readers.cells import dates, numbers
from calibration._readers.cells.cells import LONGEST_TEXT, Cell, as_text, fold

_US_ZONES = {"e": "New_York", "c": "Chicago", "m": "Denver", "p": "Los_Angeles"}
_OTHER_ZONES = {"cet": "Europe/Berlin", "cest": "Europe/Berlin", "bst": "Europe/London"}
_OTHER_ZONES |= {"jst": "Asia/Tokyo", "hkt": "Asia/Hong_Kong", "sgt": "Asia/Singapore"}
_AFTER_CLOCK = re.compile(
    r"\d:\d\d(:\d\d(\.\d+)?)? ?([ap]\.?m\.?)? ?"
    r"((?P<us>[ecmp])[sd]?t\b|(utc|gmt)?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b"
    rf"|(z|utc|gmt)\b|(?P<other>{'|'.join(_OTHER_ZONES)})\b)"
)


def zone_of(cell: Cell) -> datetime.tzinfo | None:
    """A Unix time is in UTC. Only a few names are known, since many are ambiguous."""
    if any(x >= dates.EARLIEST_UNIX_TIME for x in numbers.readings(cell).values()):
        return datetime.UTC
    if not (found := _AFTER_CLOCK.search(fold(as_text(cell)[:LONGEST_TEXT]).lower())):
        return None
    if found["us"]:
        return ZoneInfo(f"America/{_US_ZONES[found['us']]}")
    if found["other"]:
        return ZoneInfo(_OTHER_ZONES[found["other"]])
    minutes = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    offset = datetime.timedelta(minutes=-minutes if found["sign"] == "-" else minutes)
    return datetime.timezone(offset) if minutes < 24 * 60 else None
