"""The wire's milliseconds as Mexico City's times and dates."""

import datetime as dt
from functools import lru_cache

from cierre.rules.calendar import MEXICO_CITY

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_HOUR_MS = 3_600_000


def moment(time_ms: int, zone: dt.tzinfo = MEXICO_CITY) -> dt.datetime:
    return (_EPOCH + dt.timedelta(milliseconds=time_ms)).astimezone(zone)


def date_of(time_ms: int) -> dt.date:
    return _date_of_hour(time_ms // _HOUR_MS)


@lru_cache(maxsize=64)
def _date_of_hour(hour: int) -> dt.date:
    return moment(hour * _HOUR_MS).date()


def whole_second(time_ms: int) -> int:
    """Trades' times are cut to the second, so what must come before a trade is cut likewise."""
    return time_ms - time_ms % 1000


def stated_date(time_ms: int, zone: dt.tzinfo | None) -> dt.date:
    """The date in a field that has no time. With no zone, midnight UTC is a date in UTC, and all else Mexico City's."""
    return moment(time_ms, zone or (MEXICO_CITY if time_ms % (24 * _HOUR_MS) else dt.UTC)).date()


def midnight_ms(date: dt.date) -> int:
    return int(dt.datetime.combine(date, dt.time(), MEXICO_CITY).timestamp()) * 1000
