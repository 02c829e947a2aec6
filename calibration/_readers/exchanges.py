"""Where options trade: on which days, and from when until when."""

import datetime
import functools
from typing import NamedTuple
from zoneinfo import ZoneInfo

_DAY = datetime.timedelta(days=1)


class Exchange(NamedTuple):
    """Options settle when it `closes`. One that never `opens` trades round the clock."""

    name: str
    zone_name: str
    opens: datetime.time | None
    closes: datetime.time

    @property
    def zone(self) -> datetime.tzinfo:
        return ZoneInfo(self.zone_name)

    def trades_on(self, day: datetime.date) -> bool:
        is_holiday = self is NEW_YORK and day in _us_holidays(day.year)
        return self.opens is None or (day.weekday() < 5 and not is_holiday)

    def day_before(self, day: datetime.date) -> datetime.date:
        """The last one of trading."""
        while not self.trades_on(day := day - _DAY):
            pass
        return day

    def close_on(self, day: datetime.date) -> datetime.datetime:
        after_thanksgiving = day.month == 11 and day.weekday() == 4 and 23 <= day.day <= 29
        is_short = after_thanksgiving or (day.month, day.day) in ((7, 3), (12, 24))
        time = datetime.time(13) if is_short and self is NEW_YORK else self.closes
        return datetime.datetime.combine(day, time, self.zone)


NEW_YORK = Exchange("New York", "America/New_York", datetime.time(9, 30), datetime.time(16))
MUMBAI = Exchange("Mumbai", "Asia/Kolkata", datetime.time(9, 15), datetime.time(15, 30))
CRYPTO = Exchange("UTC", "UTC", None, datetime.time(8))


@functools.cache
def _us_holidays(year: int) -> set[datetime.date]:
    from pandas.tseries import holiday  # It is slow to import, and seldom needed.

    rules = [
        holiday.Holiday("New Year", month=1, day=1, observance=holiday.sunday_to_monday),
        holiday.USMartinLutherKingJr,
        holiday.USPresidentsDay,
        holiday.GoodFriday,
        holiday.USMemorialDay,
        holiday.USLaborDay,
        holiday.USThanksgivingDay,
    ]
    for month, day in [(7, 4), (12, 25), *[(6, 19)] * (year >= 2022)]:
        rules.append(holiday.Holiday("", month=month, day=day, observance=holiday.nearest_workday))
    return {day.date() for rule in rules for day in rule.dates(f"{year}-01-01", f"{year}-12-31")}
