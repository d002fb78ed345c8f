"""A record is one input, decoded: a message, or the reason why it is not one."""

import datetime as dt
from typing import TypeAlias

from msgspec import Struct

from cierre.codes import RejectCode
from cierre.text import shown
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
    buyer_closes: bool | None = None
    seller_closes: bool | None = None
    booked_at: Timestamp | None = None
    not_last: bool | None = None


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
    #: What decoding raised, if Cierre and not the record is at fault. The engine raises it when its turn comes.
    defect: Exception | None = None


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


def taken_at(record: Record) -> dt.datetime | None:
    """The time by which a record is merged, and to which it moves the clock."""
    return getattr(record, "booked_at", None) or record.ts


def in_the_future(record: Record) -> UnusableRecord:
    ts = taken_at(record)
    name = "ts" if ts is record.ts else "booked_at"
    return UnusableRecord(
        RejectCode.FUTURE_TIME, f"`{name}` was in the future when the record arrived: {ts and ts.isoformat()}", ts
    )


def refused(record: Record, code: RejectCode, message: str) -> UnusableRecord:
    """Stands in for a record that is to be rejected unread, under its own underlying."""
    if isinstance(record, UnusableRecord):
        concerns = record.concerns
    else:
        fields = {"underlying": "underlying", "symbol": "symbol", "class": "class_code"}
        concerns = {key: value for key, name in fields.items() if (value := getattr(record, name, None))}
    return UnusableRecord(code, message, record.ts, topic_of(record), concerns)


def skipped(record: Record) -> UnusableRecord:
    message = "the record met a defect in Cierre, and was skipped. Send it again once that is mended"
    return refused(record, RejectCode.SKIPPED, message)


def described(record: Record, source: str) -> str:
    """Names a record for a person, and no account: "the trade 'T1' of 'AXL JN26', stamped ..., at ..."."""
    words = f"the {record.__struct_config__.tag or 'record'}"
    for name in ("trade_id", "action_id", "instruction_id", "allocation_id", "transfer_id", "correction_id"):
        words += f" {shown(value)}" if (value := getattr(record, name, None)) else ""
    if about := getattr(record, "symbol", None) or getattr(record, "underlying", None):
        words += f" of {shown(about)}"
    return f"{words}, stamped {record.ts.isoformat()}, at {source}" if record.ts else f"{words} at {source}"


def as_read_from(record: Record, market: bool) -> Record:
    """Every shard reads the market topic, and one shard any other: a record on the wrong side is refused."""
    if (topic_of(record) == "market") == market:
        return record
    topic = "market" if market else "operations"
    if isinstance(record, UnusableRecord):
        return UnusableRecord(record.code, record.message, record.ts, topic, defect=record.defect)
    message = "rate_curve, session, clock and account go on the market topic, and nothing else does"
    return UnusableRecord(RejectCode.WRONG_TOPIC, message, record.ts, topic)
