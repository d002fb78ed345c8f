"""A record's values as times and dates."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from cierre.feeds.json.values import EXACT, Misfit, as_text, exact
from cierre.intake.decoding import YEARS
from cierre.rules.calendar import MEXICO_CITY

Unit: TypeAlias = Literal["text", "s", "ms", "us", "ns"]
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_EARLIEST, _LATEST = (dt.datetime(year, 1, 1, tzinfo=dt.UTC) for year in (YEARS.start, YEARS.stop))
_OUTSIDE = f"is not from {YEARS[0]} to {YEARS[-1]}"
#: `fromisoformat` alone would take any letter for the T, and so read some numbers as times.
_TIME = re.compile(r"[0-9]{4}-?[0-9]{2}-?[0-9]{2}[T -][0-9]{2}:?[0-9]{2}")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{8}")


@dataclass(frozen=True)
class TimeForm:
    """How a feed writes one of its times or dates."""

    unit: Unit = "text"
    zone: dt.tzinfo | None = None
    #: For `strptime`. ISO 8601 if there is none.
    format: str | None = None
    #: The time of day, for a record that has only a date.
    at: dt.time | None = None

    def time(self, value: object) -> dt.datetime:
        """The value as a time in Mexico City. Digits past the microsecond are cut, so none rounds over a deadline."""
        if self.at is not None:
            time = self._placed(dt.datetime.combine(self.date(value), self.at))
        else:
            time = self._placed(self._written(value)) if self.unit == "text" else self._counted(value)
        if not _EARLIEST <= time < _LATEST:
            raise Misfit(_OUTSIDE + ("" if self.unit == "text" else f" in {self.unit}. Check its `unit`"))
        return time.astimezone(MEXICO_CITY)

    def date(self, value: object) -> dt.date:
        if self.unit != "text":
            time = self._counted(value)
        elif not self.format and _DATE.fullmatch(text := as_text(value).strip()):
            time = _iso(text)
        else:
            time = self._written(value)
        if time.year not in YEARS:
            raise Misfit(_OUTSIDE)
        if time.tzinfo is None:
            return time.date()
        if self.zone is None:  # Midnight in UTC is the day before in Mexico, and either may be meant.
            raise Misfit("is a time, and not a date. Give it the `zone` whose day is meant")
        return time.astimezone(self.zone).date()

    def _counted(self, value: object) -> dt.datetime:
        each = _NANOSECONDS[self.unit]
        nanoseconds = value * each if type(value) is int else math.floor(EXACT.multiply(exact(value), each))
        try:
            return _EPOCH + dt.timedelta(0, 0, nanoseconds // 1000)
        except OverflowError:
            raise Misfit(f"{_OUTSIDE} in {self.unit}. Check its `unit`") from None

    def _written(self, value: object) -> dt.datetime:
        if self.format:
            try:
                return dt.datetime.strptime(as_text(value).strip(), self.format)
            except (ValueError, re.error):
                raise Misfit(f"does not have the format {self.format}") from None
        if type(value) is not str or not _TIME.match(text := value.strip().upper()):
            raise Misfit("is not an ISO 8601 time. Give it a `unit`, a `format` or, for a date alone, an `at`")
        return _iso(text)

    def _placed(self, time: dt.datetime) -> dt.datetime:
        if time.tzinfo:
            return time
        if self.zone is None:
            raise Misfit("has no offset. Give it a `zone`, or the map a `time_zone`")
        if self.zone.utcoffset(time) != self.zone.utcoffset(time.replace(fold=1)):
            raise Misfit(f"has no offset, and falls in an hour that {self.zone} skips or repeats")
        return time.replace(tzinfo=self.zone)


def _iso(text: str) -> dt.datetime:
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        raise Misfit("is not a valid ISO 8601 date or time") from None
