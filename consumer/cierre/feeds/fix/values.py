"""A field's text as a time, a price, a quantity or a name."""

import datetime as dt
import re
from decimal import Decimal
from functools import lru_cache

from cierre.feeds.fix import tags
from cierre.feeds.fix.messages import Fields
from cierre.feeds.fix.remarks import Unreadable
from cierre.intake.numbers import number
from cierre.intake.rejections import Rejection
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import plain
from cierre.text import shown
from cierre_schemas.fields import NAME_CHARACTERS_MAX

#: Leaves room, within NAME_CHARACTERS_MAX, for what a restated trade's id gains.
ID_CHARACTERS_MAX = 90
_STAMP = re.compile(r"([0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2})[-T ]?([0-9]{2}.{4,})")


def required(fields: Fields, tag: str) -> str:
    if tag not in fields:
        raise Unreadable(f"tag {tag} is missing")
    return fields[tag]


def date(text: str, tag: str) -> dt.date:
    try:
        if 1990 <= (found := dt.date.fromisoformat(text)).year <= 2099:
            return found
    except ValueError:
        pass
    raise Unreadable(f"tag {tag} is {shown(text)}, not a date such as 20250618")


def time_on(day: dt.date, text: str, tag: str, zone: dt.tzinfo = dt.UTC) -> dt.datetime:
    """A time on `day`, as UTC. A bare number is HHMMSS and any fraction; CME's milliseconds lack leading zeros."""
    written = text
    if text.isdecimal() and len(text) != 6:
        text = text.zfill(9 if len(text) > 6 else 6)
        text = f"{text[:6]}.{text[6:] or 0}"
    if text.startswith("23:59:60"):  # A leap second.
        text = "23:59:59.999999"
    try:
        time = dt.time.fromisoformat(text)
    except ValueError:
        raise Unreadable(f"tag {tag} is {shown(written)}, not a time such as 20:56:00.000") from None
    return dt.datetime.combine(day, time, time.tzinfo or zone).astimezone(dt.UTC)


@lru_cache(maxsize=64)
def timestamp(text: str, tag: str, zone: dt.tzinfo = dt.UTC) -> dt.datetime:
    if not (found := _STAMP.fullmatch(text)):
        raise Unreadable(f"tag {tag} is {shown(text)}, not a time such as 20250618-20:56:00.000")
    time = found[2]
    return time_on(date(found[1], tag), time.ljust(9, "0") if time.isdecimal() else time, tag, zone)


def first_sent(header: Fields) -> dt.datetime:
    """When a message was first sent. One that is sent again happened then, and not now."""
    tag = tags.FIRST_SENT if tags.FIRST_SENT in header else tags.SENT
    return timestamp(required(header, tag), tag)


@lru_cache(maxsize=64)
def business_date(ts: dt.datetime) -> dt.date:
    return ts.astimezone(MEXICO_CITY).date()


def _number(text: str, tag: str) -> Decimal:
    try:
        return number(text, tag)
    except Rejection:
        raise Unreadable(f"tag {tag} is {shown(text)}, not a number below 1,000,000,000") from None


@lru_cache(maxsize=16_384)
def price(text: str, tag: str, scale: Decimal) -> Decimal:
    return plain(_number(text, tag) / scale, 2)


@lru_cache(maxsize=4096)
def whole(text: str, tag: str) -> int:
    if (value := _number(text, tag)) % 1 or value < 0:
        raise Unreadable(f"tag {tag} is {shown(text)}, not a whole number of zero or more")
    return int(value)


def name(fields: Fields, tag: str) -> str | None:
    """An id or an account, which an error must not quote."""
    text = fields.get(tag)
    if text and len(text) > NAME_CHARACTERS_MAX:
        raise Unreadable(f"tag {tag} has more than {NAME_CHARACTERS_MAX} characters")
    if text and "\ufffd" in text:
        raise Unreadable(f"tag {tag} is not in the encoding expected", "Pass --encoding.")
    return text
