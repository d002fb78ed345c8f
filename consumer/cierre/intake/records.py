"""A record is one input, decoded: a message, or the reason why it is not one."""

import datetime as dt
from typing import TypeAlias

from msgspec import Struct

from cierre.codes import RejectCode
from cierre_schemas import TOPIC_OF, Input
from cierre_schemas.fields import Contracts, Name, Quantity, Timestamp, TradeKind

#: A price as it was written, which its handler checks.
WrittenPrice: TypeAlias = str | int | float


class FeedTrade(Struct, tag="trade", gc=False):
    ts: Timestamp
    trade_id: Name
    symbol: Name
    price: WrittenPrice
    quantity: Quantity
    kind: TradeKind | None = None
    buyer: Name | None = None
    seller: Name | None = None


class FeedQuote(Struct, tag="quote", gc=False):
    ts: Timestamp
    symbol: Name
    bid: WrittenPrice | None = None
    bid_quantity: Contracts | None = None
    ask: WrittenPrice | None = None
    ask_quantity: Contracts | None = None


class UnusableRecord(Struct):
    """Bytes that are not a usable record, with what could still be read from them."""

    code: RejectCode
    message: str
    ts: dt.datetime | None = None
    topic: str = "operations"
    concerns: dict[str, str] = {}


Record: TypeAlias = FeedTrade | FeedQuote | UnusableRecord | Input
#: Stands for an ordinary trade or quote that `scanner` has read into a row, and says which it is.
Row: TypeAlias = int
TRADE_ROW = 1
QUOTE_ROW = 2

RECORD_TOPICS: dict[object, str] = {FeedTrade: "trades", FeedQuote: "quotes"}
RECORD_TOPICS.update(TOPIC_OF.items())


def topic_of(record: Record | Row) -> str:
    if isinstance(record, Row):
        return "trades" if record == TRADE_ROW else "quotes"
    return record.topic if isinstance(record, UnusableRecord) else RECORD_TOPICS[type(record)]


def in_the_future(ts: dt.datetime | None) -> UnusableRecord:
    return UnusableRecord(
        RejectCode.FUTURE_TIME, f"`ts` was in the future when the record arrived: {ts and ts.isoformat()}", ts
    )


def as_read_from(record: Record, market: bool) -> Record:
    """Every shard reads the market topic, and one shard any other: a record on the wrong side is refused."""
    if (topic_of(record) == "market") == market:
        return record
    topic = "market" if market else "operations"
    if isinstance(record, UnusableRecord):
        return UnusableRecord(record.code, record.message, record.ts, topic)
    message = "rate_curve, session and clock go on the market topic, and nothing else does"
    return UnusableRecord(RejectCode.WRONG_TOPIC, message, record.ts, topic)
