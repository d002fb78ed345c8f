"""The true calendar of a history: Friday 12 to Wednesday 24 September 2025, with a holiday and an expiry."""

import datetime as dt
from dataclasses import dataclass, field

DAY = dt.timedelta(days=1)
MINUTE = dt.timedelta(minutes=1)
FIRST = dt.date(2025, 9, 12)
HOLIDAY = dt.date(2025, 9, 16)
FRIDAY = dt.date(2025, 9, 19)
LAST = dt.date(2025, 9, 24)


def at(day, time):
    return dt.datetime.fromisoformat(f"{day}T{time}-06:00")


@dataclass
class Almanac:
    closed: dt.date | None = None
    #: September's, which a closure moves.
    expiry: dt.date = FRIDAY
    #: The days that do not close at 15:00.
    closes: dict = field(default_factory=dict)

    def is_open(self, day):
        return day.weekday() < 5 and day not in (HOLIDAY, self.closed)

    def after(self, day, count=1):
        while count:
            day += DAY
            count -= self.is_open(day)
        return day

    @property
    def days(self):
        return [day for day in (FIRST + DAY * n for n in range((LAST - FIRST).days + 1)) if self.is_open(day)]

    def close(self, day):
        return at(day, self.closes.get(day, "15:00"))

    def final_run(self, day):
        return max(at(day, "17:00"), self.close(day) + 120 * MINUTE)
