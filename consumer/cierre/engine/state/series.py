"""What `engine.series` remembers: which series exist, and whether the share is trading."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from cierre_schemas.fields import SeriesKind, ShareStatus, Style

SERIES_MAX = 10_000


class FormerExpiry(NamedTuple):
    date: dt.date
    #: When the expiry moved away from that date.
    until: float


class Series(Struct, frozen=True, omit_defaults=True):
    """`number` is the series for life. `nominal` is its expiry before closures are allowed for."""

    number: int
    class_code: str
    kind: SeriesKind
    symbol: str
    expiry: dt.date
    nominal: dt.date
    size: Decimal
    first_day: dt.date
    strike: Decimal | None = None
    style: Style | None = None
    adjusted: bool = False
    basket: dict[str, Decimal] = {}
    #: How many contracts one has become, through splits that multiplied positions.
    multiple: int = 1
    former_expiries: tuple[FormerExpiry, ...] = ()
    #: Whether a `list_series` named this strike.
    announced: bool = False
    #: The date of the close that put this strike on its expiry's ladder. None if it is not on the ladder.
    ladder_close: dt.date | None = None


class AnnouncedExpiry(NamedTuple):
    """An option expiry that waits for a close to give it strikes."""

    class_code: str
    nominal: dt.date
    style: Style


class StatusChange(NamedTuple):
    time: float
    status: ShareStatus


class Listings(Struct):
    """One underlying's series, apart from those of its days."""

    series_count: int = 0
    announced_series: list[Series] = []
    announced_expiries: list[AnnouncedExpiry] = []
    #: When an early expiry ended every series. None while series are listed.
    delisted_at: float | None = None
    #: The third Friday of the last quarter that has expired.
    last_quarter: dt.date = dt.date.min
    #: Oldest first.
    statuses: list[StatusChange] = []
