"""The recording that `cierre record` writes: records as each shard took them, between marks."""

import datetime as dt
import math
from collections.abc import Iterator
from itertools import groupby
from typing import TypeAlias

import msgspec
from msgspec import Struct

from cierre.codes import RejectCode
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.decoding import RECORD_BYTES_MAX
from cierre.intake.page import Page
from cierre.intake.records import Record, UnusableRecord, as_read_from, in_the_future, topic_of
from cierre.rules.terms import Rules

#: The rules in version 1 lack some terms, which then take their defaults.
EXPORT_VERSION = 3
#: A mark can hold the rules, or a whole record in base64.
LINE_BYTES_MAX = 2 * RECORD_BYTES_MAX


class Header(Struct, tag="recording"):
    ts: dt.datetime
    version: int
    shards: int


class ShardMark(Struct, tag="shard"):
    """The records after this mark were taken by this shard, and committed at `ts` by the worker's clock."""

    ts: dt.datetime
    shard: int


class RulesMark(Struct, tag="rules"):
    ts: dt.datetime
    rules: Rules
    secret_fingerprint: str


class Verbatim(Struct, tag="verbatim"):
    """A record that was refused unread or does not fit on a line, with what its bytes cannot show: whether it
    came on the market topic, and whether it was dated in the future when it was read."""

    ts: dt.datetime
    base64: bytes
    market: bool
    future: bool


Mark: TypeAlias = Header | ShardMark | RulesMark
_marks: msgspec.json.Decoder[Mark | Verbatim] = msgspec.json.Decoder(Mark | Verbatim)


def line_for(record: Record, raw: bytes, committed: dt.datetime) -> bytes:
    if isinstance(record, UnusableRecord) or b"\n" in raw or b"\r" in raw:
        future = isinstance(record, UnusableRecord) and record.code == RejectCode.FUTURE_TIME and record.ts is not None
        return msgspec.json.encode(
            Verbatim(committed, raw[: RECORD_BYTES_MAX + 1], topic_of(record) == "market", future)
        )
    return raw


def is_header(line: bytes, name: str) -> bool:
    try:
        header = msgspec.json.decode(line, type=Header)
    except (ValueError, RecursionError):
        return False
    if not 1 <= header.version <= EXPORT_VERSION or header.shards < 1:
        raise CierreError(
            f"{name} is a version {header.version} recording, and this release reads up to {EXPORT_VERSION}. Upgrade."
        )
    return True


def read(pages: Iterator[Page], name: str) -> Iterator[Batch | Mark]:
    for page in pages:
        batch = Batch.decode_page(page, f"{name}:", math.inf)
        for is_mark, run in groupby([isinstance(record, UnusableRecord) for record in batch.records]):
            part = batch.cut(len(list(run)))
            if is_mark:
                yield from (_mark(raw, name, number) for raw, number in zip(part.raws, part.offsets, strict=True))
            else:
                yield part


def _mark(raw: bytes, name: str, number: int) -> Batch | Mark:
    try:
        mark = _marks.decode(raw)
    except (ValueError, RecursionError):
        raise CierreError(f"{name}, line {number}: `cierre record` did not write this line. Export it again.") from None
    if not isinstance(mark, Verbatim):
        return mark
    batch = Batch.decode([mark.base64], f"{name}:", [number], math.inf)
    record = batch.message(0)
    batch.records[0] = as_read_from(in_the_future(record.ts) if mark.future else record, mark.market)
    return batch
