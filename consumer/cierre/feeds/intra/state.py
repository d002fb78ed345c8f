"""What the decoder remembers of the market. A checkpoint holds all of it, so a change here needs a new version."""

import datetime as dt
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct

from cierre_schemas.fields import SeriesKind, ShareStatus

#: An instrument's number holds for one day. Shares and series may be numbered apart.
Key: TypeAlias = tuple[dt.date, Literal["share", "series"], int]


class Listed(Struct, frozen=True, array_like=True):
    """A series of a class that Cierre has."""

    underlying: str
    class_code: str
    kind: SeriesKind
    expiry: dt.date
    strike: Decimal | None
    #: None for the class's own.
    size: Decimal | None
    symbol: str = ""


class Side(Struct, frozen=True, array_like=True):
    """One side of a book, and where it was last changed. An empty one has a price and a volume of 0."""

    price: int = 0
    volume: int = 0
    time_ms: int = 0
    group: int = 0


class Figure(Struct, frozen=True, array_like=True):
    """A share's average, or a series' settlement price."""

    price: int
    volatility: int
    time_ms: int


class Waiting(Struct, frozen=True, array_like=True):
    group: int
    sequence: int
    sent_ms: int
    body: bytes
    late: bool


class Instrument(Struct, omit_defaults=True):
    key: Key
    catalogued: bool = False
    #: Either `series` or `share` is set, unless the instrument is of no class that Cierre has.
    series: Listed | None = None
    share: str | None = None
    #: The catalogue's security type and maturity code, which tell two instruments with the same terms apart.
    label: str = ""
    #: What came before its catalogue entry, and whether that has been reported.
    waiting: list[Waiting] = []
    reported: bool = False
    bid: Side = Side()
    ask: Side = Side()
    status: ShareStatus | None = None
    status_ms: int = 0
    #: Trade numbers, as ranges.py keeps them.
    traded: list[int] = []
    skipped: list[int] = []
    cancelled: list[int] = []
    #: The latest `M` of each group, and the one that was published.
    figures: dict[int, Figure] = {}
    published: Figure | None = None


class Day(Struct, array_like=True):
    date: dt.date
    #: The groups whose prices are final, and since when.
    final_ms: dict[int, int] = {}
    #: The groups that said so before the close.
    settled_early: list[int] = []


class Market(Struct):
    #: In order of use, the most recent last.
    days: list[Day] = []
    #: The series whose symbols have a suffix, which must stay the same from day to day.
    numbered: list[Listed] = []
