"""`sent_at`: when a record that is sent again after a restore was first sent. Only `cierre topics sort` reads it."""

import codecs
import datetime as dt
from typing import Annotated

import msgspec
from msgspec import Meta, Raw

from cierre.rules.calendar import local

FIELD = "sent_at"
#: In the bytes of any record that has the field.
MARK = f'"{FIELD}"'.encode()
_decode_fields = msgspec.json.Decoder(dict[str, Raw]).decode
_decode_time = msgspec.json.Decoder(Annotated[dt.datetime, Meta(tz=True)]).decode


def _fields(raw: bytes) -> dict[str, Raw]:
    try:
        return _decode_fields(raw.removeprefix(codecs.BOM_UTF8))
    except (ValueError, RecursionError):
        return {}


def added(raw: bytes, time: float) -> bytes:
    """A record that has its own `sent_at`, or is no JSON object, stays as it is."""
    fields = _fields(raw)
    return msgspec.json.encode(fields | {FIELD: local(time)}) if fields and FIELD not in fields else raw


def removed(raw: bytes) -> tuple[bytes, float | None]:
    """The record as it first was, and its `sent_at`. Raises ValueError if that is text, and no time with an offset.

    Anything but text is left in place, as a producer's own field of the same name.
    """
    if MARK not in raw or not bytes((fields := _fields(raw)).get(FIELD, b"")).startswith(b'"'):
        return raw, None
    time: dt.datetime = _decode_time(fields.pop(FIELD))
    return msgspec.json.encode(fields), time.timestamp()
