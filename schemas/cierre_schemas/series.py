"""The listed series, as Cierre keeps them in Redis."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from cierre_schemas.fields import Method, PriceStatus, SeriesKind, Style

SERIES_VERSION = 1


def series_key(prefix: str, underlying: str) -> str:
    """The hash that holds one underlying's series: a field for each symbol, and one named `stamp`."""
    return f"{prefix}:v{SERIES_VERSION}:series:{{{underlying}}}"


class ListedSeries(Struct, frozen=True):
    """A series' terms, its status and its latest settlement price."""

    symbol: str
    kind: SeriesKind
    expiry: dt.date
    strike: Decimal | None
    style: Style | None
    size: Decimal
    first_day: dt.date
    status: Literal["open", "suspended"]
    #: The price of `date`, in the series' present terms: one from before an adjustment has been adjusted.
    price: Decimal | None = None
    date: dt.date | None = None
    #: These are those of the `settlement_price`. They are null for a price that came from the exchange.
    method: Method | None = None
    price_status: PriceStatus | None = None
    revision: int | None = None
