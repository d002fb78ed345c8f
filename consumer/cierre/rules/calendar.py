"""Business days, hours and expiry dates, in Mexico City time."""

import datetime as dt
import zoneinfo
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from cierre.rules.terms import CLOSURE_DAYS_MAX, Hours, SessionChange


def time_zone(name: str) -> zoneinfo.ZoneInfo:
    """From the `tzdata` package. A host's own rules may predate the end of Mexico's summer time in 2022."""
    hosts = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([])
    try:
        return zoneinfo.ZoneInfo.no_cache(name)
    finally:
        zoneinfo.reset_tzpath(hosts)


MEXICO_CITY = time_zone("America/Mexico_City")
DAY = dt.timedelta(days=1)
#: The smallest step of event time. Times are Unix seconds in a float, which keeps every microsecond apart.
INSTANT = 1e-6
QUARTERS_LISTED = 4
_CLOSURE_MAX = dt.timedelta(CLOSURE_DAYS_MAX)


def local(seconds: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(seconds, MEXICO_CITY)


def seconds_at(date: dt.date, hour_minute: str) -> float:
    return dt.datetime.combine(date, dt.time.fromisoformat(hour_minute), MEXICO_CITY).timestamp()


def end_of_day(seconds: float) -> dt.datetime:
    return dt.datetime.combine(local(seconds).date(), dt.time.max, MEXICO_CITY)


def third_friday(year: int, month: int) -> dt.date:
    fifteenth = dt.date(year, month, 15)
    return fifteenth + (4 - fifteenth.weekday()) % 7 * DAY


def is_quarterly(date: dt.date) -> bool:
    return date.month % 3 == 0 and date == third_friday(date.year, date.month)


@cache
def _holidays(year: int) -> frozenset[dt.date]:
    import holidays  # Slow to import, and `cierre --help` does not need it.

    return frozenset(holidays.financial_holidays("XMEX", years=year))


class Timetable(Struct, frozen=True):
    """The moments of one business day."""

    open: float
    close: float
    preliminary: float
    early_exercise: float
    at_settlement_start: float
    at_settlement_end: float
    expiry_instructions: float
    final: float


class BusinessDay(NamedTuple):
    date: dt.date
    timetable: Timetable


class Calendar:
    """The BMV's calendar with changes laid over it: the configured ones, and then those that were `announced`, each
    with its time. Of two changes to one day, the later wins."""

    def __init__(
        self, hours: Hours, changes: Iterable[SessionChange] = (), announced: Iterable[tuple[float, SessionChange]] = ()
    ) -> None:
        self._hours = hours
        self._configured = tuple(changes)
        self._announced = tuple(announced)
        self._changes = (*self._configured, *(change for _, change in self._announced))
        self._expiries: dict[dt.date, dt.date] = {}
        self._timetables: dict[dt.date, Timetable | None] = {}

    def timetable(self, date: dt.date) -> Timetable | None:
        """The day's timetable, or None when the market is closed."""
        if date not in self._timetables:
            self._timetables[date] = self._work_out(date)
        return self._timetables[date]

    def _work_out(self, date: dt.date) -> Timetable | None:
        hours = self._hours
        usually_open = is_open = date.weekday() < 5 and date not in _holidays(date.year)
        opens = hours.open
        closes = hours.close
        for change in self._changes:
            if change.date <= date <= change.last:
                opens = change.open or opens
                closes = change.close or closes
                if change.closed is not None:
                    # Lifting a closure over a range must not open its weekends.
                    is_open = not change.closed and (usually_open or change.until is None)
        if not is_open:
            return None
        close = seconds_at(date, closes)
        at_settlement = close + 60 * hours.at_settlement_after_minutes
        return Timetable(
            open=seconds_at(date, opens),
            close=close,
            preliminary=close + hours.preliminary_after_seconds,
            early_exercise=close + 60 * hours.early_exercise_after_minutes,
            at_settlement_start=at_settlement,
            at_settlement_end=at_settlement + 60 * hours.at_settlement_lasts_minutes,
            expiry_instructions=close + 60 * hours.expiry_instructions_after_minutes,
            final=max(seconds_at(date, hours.final), close + 60 * hours.final_after_minutes_min),
        )

    def check_hours(self, change: SessionChange) -> None:
        """Raises ValueError if a day of this change, with the others laid over it, would close before it opens.

        Hours differ only where some change starts or ends, so only the first business day from there is looked at.
        """
        starts = {date for each in self._changes for date in (each.date, min(each.last, dt.date.max - DAY) + DAY)}
        for start in sorted(date for date in starts if change.date <= date <= change.last):
            date, timetable = self.on_or_after(start)
            if timetable.open >= timetable.close:
                raise ValueError(f"the session of {date} would close before it opens")

    def is_business_day(self, date: dt.date) -> bool:
        return self.timetable(date) is not None

    def on_or_after(self, date: dt.date) -> BusinessDay:
        while (timetable := self.timetable(date)) is None:
            date += DAY
        return BusinessDay(date, timetable)

    def next_deadline(self, time: float) -> float:
        """The first moment of any timetable, from `time` on."""
        date = local(time).date() - DAY  # A late session's final run falls after midnight.
        while True:
            date, timetable = self.on_or_after(date)
            if moments := [moment for moment in astuple(timetable) if moment >= time]:
                return float(min(moments))
            date += DAY

    def on_or_before(self, date: dt.date) -> dt.date:
        while not self.is_business_day(date):
            date -= DAY
        return date

    def before(self, date: dt.date) -> dt.date:
        return self.on_or_before(date - DAY)

    def latest_open(self, time: float) -> dt.date:
        """The last business day to have opened by `time`."""
        date = local(time).date()
        timetable = self.timetable(date)
        return date if timetable and timetable.open <= time else self.before(date)

    def after(self, date: dt.date, business_days: int = 1) -> dt.date:
        for _ in range(business_days):
            date, _ = self.on_or_after(date + DAY)
        return date

    def expiry(self, year: int, month: int) -> dt.date:
        """Futures terms III.4, options annex 6: the third Friday, or the business day before."""
        return self.expiry_of(third_friday(year, month))

    def expiry_of(self, nominal: dt.date) -> dt.date:
        """A series expires on the first day at whose final run no later business day is known to be left to it."""
        if nominal not in self._expiries:
            date = self.on_or_before(nominal)
            closures = (change for _, change in self._announced if change.closed is not None)
            if starts := [change.date for change in closures if change.date <= nominal and date <= change.last]:
                date, timetable = self.on_or_after(self.before(max(min(date, *starts), date - _CLOSURE_MAX)))
                while self._as_of(timetable.final).on_or_before(nominal) > date:
                    date, timetable = self.on_or_after(date + DAY)
            self._expiries[nominal] = date
        return self._expiries[nominal]

    def _as_of(self, time: float) -> "Calendar":
        known = [each for each in self._announced if each[0] < time]
        return self if len(known) == len(self._announced) else Calendar(self._hours, self._configured, known)

    def nominal(self, expiry: dt.date) -> dt.date:
        """The third Friday that a month's expiry stands for. Any other date stands for itself."""
        monthly = expiry == self.expiry(expiry.year, expiry.month)
        return third_friday(expiry.year, expiry.month) if monthly else expiry

    def quarterly_fridays(self, date: dt.date) -> list[dt.date]:
        """Futures terms I.3, options I.5: the third Fridays of the quarters that are listed on `date`."""
        fridays = (third_friday(date.year + years, month) for years in range(3) for month in (3, 6, 9, 12))
        return [friday for friday in fridays if self.expiry_of(friday) >= date][:QUARTERS_LISTED]
