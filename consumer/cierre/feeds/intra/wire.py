"""INTRA's packets and messages, as they lie on the wire. Times are Unix milliseconds, and prices have 8 decimals."""

import struct
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from cierre.rules.money import EXACT, plain

HEADER = struct.Struct(">HBBBiq")
#: No field that is read lies further in. Cutting the rest bounds what a message costs while it waits.
BODY_BYTES_MAX = 128
#: From 2001 to 2096. A time outside them is what tells other traffic from a packet.
PLAUSIBLE_MS = range(10**12, 4 * 10**12)


class Packet(NamedTuple):
    group: int
    session: int
    sequence: int
    #: How many messages the header promises. A heartbeat has 0.
    promised: int
    sent_ms: int
    #: Empty if the packet is damaged, since then no part of it can be trusted.
    bodies: list[bytes]


class Trade(NamedTuple):
    instrument: int
    time_ms: int
    volume: int
    price: int
    agreed: str
    number: int
    leg: str


class ShareTrade(NamedTuple):
    instrument: int
    time_ms: int
    volume: int
    price: int
    agreed: str
    number: int
    amount: int


class Cancellation(NamedTuple):
    instrument: int
    number: int


class BestOffer(NamedTuple):
    instrument: int
    volume: int
    price: int
    side: str


class Average(NamedTuple):
    instrument: int
    price: int
    volatility: int


class Status(NamedTuple):
    instrument: int
    code: str


class Event(NamedTuple):
    instrument: int
    code: str


class SeriesEntry(NamedTuple):
    instrument: int
    security_type: str
    class_code: str
    maturity: str
    right: str
    strike: int
    previous_price: int
    expiry_ms: int
    size: int


class ShareEntry(NamedTuple):
    instrument: int
    issuer: str
    series: str
    close: int
    close_date_ms: int


Message: TypeAlias = Trade | ShareTrade | Cancellation | BestOffer | Average | Status | Event | SeriesEntry | ShareEntry

#: Each layout starts at the type, and ends with the last field that is of use.
_LAYOUTS: dict[bytes, tuple[type[Message], struct.Struct]] = {
    b"Q": (Trade, struct.Struct(">xiqiqci13xc")),
    b"P": (ShareTrade, struct.Struct(">xiqiqci2xq")),
    b"H": (Cancellation, struct.Struct(">xii")),
    b"O": (BestOffer, struct.Struct(">xiiqc")),
    b"M": (Average, struct.Struct(">xiqq")),
    b"4": (Status, struct.Struct(">xic")),
    b"S": (Event, struct.Struct(">xic")),
    b"cd": (SeriesEntry, struct.Struct(">2xi2s7s6scq8xq8xq4xi")),
    b"ca": (ShareEntry, struct.Struct(">2xi2x7s6s16xqq")),
}


class Unreadable(Exception):
    """A message of a known type that makes no sense."""


def packets(datagram: bytes) -> Iterator[Packet]:
    """The packets in a datagram. One of another protocol has none."""
    start = 0
    while len(datagram) - start >= HEADER.size:
        length, promised, group, session, sequence, sent_ms = HEADER.unpack_from(datagram, start)
        if length < HEADER.size or sequence < 0 or sent_ms not in PLAUSIBLE_MS:
            return
        end = start + length
        bodies = split(datagram[start + HEADER.size : end]) if end <= len(datagram) else []
        yield Packet(group, session, sequence, promised, sent_ms, bodies if len(bodies) == promised else [])
        start = end


def split(payload: bytes) -> list[bytes]:
    """The messages that follow a header. Empty if their lengths do not add up."""
    bodies = []
    start = 0
    while start < len(payload):
        end = start + 2 + int.from_bytes(payload[start : start + 2])
        bodies.append(payload[start + 2 : min(end, start + 2 + BODY_BYTES_MAX)])
        start = end
    return bodies if start == len(payload) else []


def message(body: bytes) -> Message | None:
    """The message in a body. None for a type that Cierre has no use for."""
    kind = body[:2] if body[:1] == b"c" else body[:1]
    if kind not in _LAYOUTS:
        return None
    shape, layout = _LAYOUTS[kind]
    if len(body) < layout.size:
        raise Unreadable(f"a message of type {kind.decode()} has {len(body)} bytes, and needs {layout.size} or more")
    fields = layout.unpack_from(body)
    return shape._make([each.decode("latin-1").strip(" \0") if type(each) is bytes else each for each in fields])


def pesos(price: int) -> Decimal:
    return plain(Decimal(price).scaleb(-8, EXACT), 2)
