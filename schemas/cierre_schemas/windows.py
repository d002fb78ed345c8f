"""What Cierre keeps in Redis."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from cierre_schemas.fields import Method, Timestamp

WINDOWS_VERSION = 1


def windows_key(prefix: str, underlying: str) -> str:
    """The hash that holds one underlying's windows: a field for each symbol, and one named `stamp`."""
    return f"{prefix}:v{WINDOWS_VERSION}:windows:{{{underlying}}}"


def totals_key(prefix: str, underlying: str) -> str:
    """The hash of its `WindowTotals`, with the same fields."""
    return f"{prefix}:v{WINDOWS_VERSION}:totals:{{{underlying}}}"


def trades_key(prefix: str, underlying: str, symbol: str | None = None) -> str:
    """The sorted set of a series' `Window.trades`, each as JSON. With no symbol, the hash with the sets' `stamp`."""
    index = f"{prefix}:v{WINDOWS_VERSION}:trades:{{{underlying}}}"
    return f"{index}:{symbol}" if symbol else index


def changes_channel(prefix: str) -> str:
    """Each message on it names an underlying whose trades, totals or prices have changed."""
    return f"{prefix}:v{WINDOWS_VERSION}:changes"


class Window(Struct):
    """A series' last five minutes up to `as_of`, which stops at the close until the next session opens."""

    symbol: str
    expiry: dt.date
    as_of: Timestamp
    #: (Unix seconds, price, quantity, trade id), oldest first.
    trades: list[tuple[float, Decimal, int, str]]
    volume: int
    average: Decimal | None
    bid: Decimal | None
    bid_quantity: int | None
    ask: Decimal | None
    ask_quantity: int | None
    #: What the series would settle at if the session closed now, and by which method.
    price: Decimal | None
    method: Method


class WindowTotals(Struct):
    """A `Window` without its list of trades. It stays small, and so fresh, however busy the series is."""

    symbol: str
    expiry: dt.date
    as_of: Timestamp
    trade_count: int
    #: The last of `Window.trades`.
    last_trade: tuple[float, Decimal, int, str] | None
    volume: int
    average: Decimal | None
    bid: Decimal | None
    bid_quantity: int | None
    ask: Decimal | None
    ask_quantity: int | None
    price: Decimal | None
    method: Method
