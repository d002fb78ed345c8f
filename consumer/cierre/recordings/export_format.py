"""The recording that `cierre record` writes: records as each shard took them, between marks."""

import datetime as dt
import math
import zlib
from collections.abc import Iterable, Iterator
from hashlib import sha256
from itertools import groupby
from typing import TYPE_CHECKING, TypeAlias

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from cierre.codes import RejectCode
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.decoding import RECORD_BYTES_MAX
from cierre.intake.page import Page
from cierre.intake.records import Record, UnusableRecord, as_read_from, in_the_future, skipped, topic_of
from cierre.recordings.lines import display_name, pages
from cierre.rules.terms import Rules
from cierre_schemas import Output, SettlementPrice

if TYPE_CHECKING:
    from hashlib import _Hash

#: The rules in version 1 lack some terms, which then take their defaults.
#: Version 4 adds exports that follow a backup, skipped records, and the lines that a restore needs.
#: Version 5 adds two terms, and may hold the messages of accounts.
#: Version 6 adds the terms `rounding` and `settlement`.
EXPORT_VERSION = 6
#: A mark can hold the rules, or a whole record in base64.
LINE_BYTES_MAX = 2 * RECORD_BYTES_MAX
_RULES_START = b'{"type":"rules",'
_LATER_FIELDS = {"workings": None, "adjusted": None, "after_final_run": False, "in_cash": (), "operator": None}


class Header(Struct, tag="recording", omit_defaults=True):
    ts: dt.datetime
    version: int
    shards: int
    #: The checksum of the backup at which it starts; and the new era, if the deployment was restored from that backup.
    after: str | None = None
    era: str | None = None


class ShardMark(Struct, tag="shard"):
    """The records after this mark were taken by this shard, and committed at `ts` by the worker's clock."""

    ts: dt.datetime
    shard: int


class RulesMark(Struct, tag="rules"):
    ts: dt.datetime
    rules: Rules
    secret_fingerprint: str


class Pending(Struct, tag="pending"):
    """An input that had not been applied. Only a restore takes it."""

    base64: bytes


class FeedPlace(Struct, tag="feed"):
    """A record of the topic `feeds`. Only a restore takes it."""

    key: bytes
    base64: bytes


class End(Struct, tag="end"):
    """The last line. Every input that had reached Kafka by `ts` is in the export, or in the backup before it."""

    #: None only where it stands in for the line that an export of version 3 or earlier lacks.
    ts: dt.datetime | None
    #: SHA-256 of the lines before it.
    checksum: str
    #: The sum of the `digest` of all that was published. None if an earlier release, which kept none, took part.
    published: int | None


class Verbatim(Struct, tag="verbatim", omit_defaults=True):
    """A record that was refused unread or does not fit on a line, with what its bytes cannot show: whether it
    came on the market topic, whether it was dated in the future when it was read, and whether it was skipped."""

    ts: dt.datetime
    base64: bytes
    market: bool
    future: bool
    skipped: bool = False


Mark: TypeAlias = Header | ShardMark | RulesMark | Pending | FeedPlace | End
_marks: msgspec.json.Decoder[Mark | Verbatim] = msgspec.json.Decoder(Mark | Verbatim)


def digest(topic: str, values: Iterable[bytes]) -> int:
    """A sum over outputs, which tells whether a replay gives the same books.

    A reject's `source` is never the same. Announcements move no money, and earlier releases published none.
    """
    return 0 if topic in ("rejects", "announcements") else sum(map(zlib.crc32, values))


def as_before_version_5(output: Output) -> Output:
    """Without the fields that a release which wrote version 4 did not publish, and so left out of its digest."""
    if isinstance(output, SettlementPrice):
        return replace(output, inputs=replace(output.inputs, operator=None))
    return replace(output, **{name: none for name, none in _LATER_FIELDS.items() if hasattr(output, name)})


def line_for(record: Record, raw: bytes, committed: dt.datetime) -> bytes:
    code = record.code if isinstance(record, UnusableRecord) else None
    if code or b"\n" in raw or b"\r" in raw:
        future = code == RejectCode.FUTURE_TIME and record.ts is not None
        market = topic_of(record) == "market"
        return msgspec.json.encode(
            Verbatim(committed, raw[: RECORD_BYTES_MAX + 1], market, future, code == RejectCode.SKIPPED)
        )
    return raw


def header_in(line: bytes, name: str) -> Header | None:
    try:
        header = msgspec.json.decode(line, type=Header)
    except (ValueError, RecursionError):
        return None
    if not 1 <= header.version <= EXPORT_VERSION or header.shards < 1:
        raise CierreError(
            f"{name} is a version {header.version} recording, and this release reads up to {EXPORT_VERSION}. Upgrade."
        )
    return header


def verified_end(path: str) -> End:
    """Reads the whole export, to see that it is as it was written. One of version 3 or earlier has nothing to go by."""
    name = display_name(path)
    lines = (line for page in pages(path, None, LINE_BYTES_MAX) for line in page.filled()[0])
    last = next(lines, b"")
    if (header := header_in(last, name)) is None:
        raise CierreError(f"{name} is neither a backup nor an export of `cierre record`, or its start is damaged.")
    checksum = sha256()
    for line in lines:
        checksum.update(last + b"\n")
        last = line
    try:
        end = msgspec.json.decode(last, type=End)
    except (ValueError, RecursionError):
        end = None
    if end is None and header.version < 4:
        return End(None, checksum.hexdigest(), None)
    if end is None or sealed(checksum, end.ts, end.published) != end:
        raise CierreError(f"{name} is damaged, cut short or has been edited: it fails its checksum. Copy it again.")
    return end


def sealed(checksum: "_Hash", ts: dt.datetime | None, published: int | None) -> End:
    """The last line, whose own fields the checksum covers too."""
    checksum.update(msgspec.json.encode([ts, published]))
    return End(ts, checksum.hexdigest(), published)


def rules_in(path: str) -> Iterator[Rules]:
    """All the rules that an export ran under."""
    for page in pages(path, None, LINE_BYTES_MAX):
        for line in page.lines if _RULES_START in page.text else ():
            if line.startswith(_RULES_START) and isinstance(mark := _mark(line, display_name(path), 0), RulesMark):
                yield mark.rules


class Edited:
    """Comes before the last line of an export that is not as it was written."""


def read(pages: Iterator[Page], name: str) -> Iterator[Batch | Mark | Edited]:
    checksum = sha256()
    for page in pages:
        lines, numbers = page.filled()
        batch = Batch.decode(lines, f"{name}:", numbers, math.inf)
        for is_mark, run in groupby([isinstance(record, UnusableRecord) for record in batch.records]):
            start = len(lines) - len(batch)
            part = batch.cut(len(list(run)))
            if not is_mark:
                checksum.update(b"\n".join([*lines[start : start + len(part)], b""]))
                yield part
                continue
            for raw, number in zip(part.raws, part.offsets, strict=True):
                mark = _mark(raw, name, number)
                if isinstance(mark, End) and sealed(checksum.copy(), mark.ts, mark.published) != mark:
                    yield Edited()
                checksum.update(raw + b"\n")
                yield mark


def _mark(raw: bytes, name: str, number: int) -> Batch | Mark:
    try:
        mark = _marks.decode(raw)
    except (ValueError, RecursionError):
        advice = "Export it again, or mend a message that you have added"
        raise CierreError(f"{name}, line {number}: `cierre record` did not write this line. {advice}.") from None
    if not isinstance(mark, Verbatim):
        return mark
    batch = Batch.decode([mark.base64], f"{name}:", [number], math.inf)
    record = batch.message(0)
    record = as_read_from(in_the_future(record) if mark.future else record, mark.market)
    batch.records[0] = skipped(record) if mark.skipped else record
    return batch
