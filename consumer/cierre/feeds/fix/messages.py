"""Finds the market data messages in a FIX log, and splits them into tags."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cierre.errors import CierreError

_START = re.compile(r"(?<![0-9])8=FIXT?\.[0-9]\.[0-9](?:SP[0-9])?(\x01|\^A|<SOH>|\\x01|\\u0001|[|;,\t\u2401])")
SENDER, TARGET, SEQUENCE, SENT, FIRST_SENT, TYPE, SYMBOL, CHECKSUM = (
    "49",
    "56",
    "34",
    "52",
    "122",
    "35",
    "55",
    "10",
)
SIDE, PRICE, SIZE, DATE, TIME, ENTRY_ID, ACTION, TRADE_ID = (
    "269",
    "270",
    "271",
    "272",
    "273",
    "278",
    "279",
    "1003",
)
POSITION, LEVEL = "290", "1023"
BID, OFFER, TRADE, EMPTY_BOOK = "0", "1", "2", "J"
NEW, DELETE = "0", "2"


class Message(NamedTuple):
    line: int
    head: dict[str, str]
    entries: list[dict[str, str]]


def _parse(line: int, fields: list[str]) -> Message | None:
    """None for a message that is not market data."""
    message = Message(line, {}, [])
    for field in fields:
        tag, _, value = field.strip().partition("=")
        if tag == CHECKSUM:
            return message if message.head.get(TYPE) in ("W", "X") else None
        if tag == (ACTION if message.head.get(TYPE) == "X" else SIDE):
            # An entry with no symbol is of the one before it.
            message.entries.append({SYMBOL: (message.entries or [message.head])[-1].get(SYMBOL, "")})
        (message.entries or [message.head])[-1][tag] = value
    if message.head.get(TYPE) in ("W", "X"):
        raise ValueError("the message is cut short, with no checksum")
    return None


def read_messages(content: str, name: str) -> Iterator[Message]:
    """Each message once, though a log may show it twice and a session may resend it."""
    seen = set()
    for line, row in enumerate(re.split(r"\r\n?|\n", content), 1):
        starts = list(_START.finditer(row))
        for start, end in zip(starts, [*(each.start() for each in starts[1:]), None], strict=False):
            try:
                message = _parse(line, row[start.end() : end].split(start[1]))
            except ValueError as error:
                raise CierreError(f"{name}, line {line}: {error}. Complete or delete the line.") from None
            if message:
                head = message.head
                key = (*map(head.get, (SENDER, TARGET, SEQUENCE)), head.get(FIRST_SENT) or head.get(SENT))
                if SEQUENCE not in head or key not in seen:
                    seen.add(key)
                    yield message
