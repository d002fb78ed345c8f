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


class OfficialPrice(Struct, frozen=True, array_like=True):
    """The exchange's price for `date`, and the time of the record that gave it."""

    date: dt.date
    price: Decimal
    volatility: Decimal | None
    time: float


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
    #: Whether a `list_series` or a `series` named this strike.
    announced: bool = False
    #: The date of the close that put this strike on its expiry's ladder. None if it is not on the ladder.
    ladder_close: dt.date | None = None
    #: When the exchange last stated it, and the symbol that it gave, if it gave one.
    stated_at: float = 0.0
    stated_as: str | None = None
    #: The official price of a day on which Cierre did not have the series, or could not price it.
    first_price: OfficialPrice | None = None
    #: The symbols that it had before its adjustments.
    former_symbols: tuple[str, ...] = ()
    #: When the exchange gave its symbol these terms, if the symbol may have had others until then.
    restated_at: float = 0.0


def withdrawal_key(series: Series) -> str:
    """What identifies a withdrawn series, expiry first. A share has one future for an expiry, whatever its size."""
    adjusted = f"{series.size.normalize()}" if series.adjusted and series.strike else ""
    return f"{series.nominal} {series.kind} {series.strike} {series.style} {adjusted}"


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
    #: When each series was withdrawn, by its `withdrawal_key`, until it would have expired.
    withdrawn: dict[str, float] = {}
    #: By number, the symbol last listed for each series whose end has not been published. Only the invariants read it.
    unended: dict[int, str] = {}
