"""What a shard tells those who ask about it. The latest is the last thing on the shard's partition of `snapshots`."""

import cramjam
import msgspec
from msgspec import Struct

from cierre.engine.state.standing import Concern, Standing
from cierre.errors import CierreError
from cierre.streaming.log import SNAPSHOTS, Log, OutgoingRecord, Partition, read_backwards
from cierre.streaming.shard import journal
from cierre.streaming.shard.day_index import DayIndex
from cierre.streaming.shard.journal import SUMMARY_MARK

#: Version 2 adds to the index, the standings and the terms.
#: Version 3 adds what has been announced, the challenges, the volumes and two terms.
SUMMARY_VERSION = 3


class Summary(Struct):
    wall_clock: bool
    #: The event time that the shard has reached, to within a minute.
    clock: float
    #: How far the shard had read `operations`. Every official price before there is in the index.
    operations_read: int
    index: DayIndex
    standings: list[Standing]
    strays: list[Concern]
    #: The rules, and each underlying's listed series. They are large and change seldom, so each is packed apart.
    rules: bytes
    series: dict[str, bytes]
    #: The `Announced` of each underlying that has any, packed likewise.
    announced: dict[str, bytes] = {}
    #: By underlying and symbol, the contracts traded in the latest session, up to `clock`.
    volumes: dict[str, dict[str, int]] = {}


def pack(value: object) -> bytes:
    return bytes(cramjam.zstd.compress(msgspec.json.encode(value), level=1))


def unpack(packed: bytes) -> bytes:
    return bytes(cramjam.zstd.decompress(packed))


def summary_records(summary: Summary, shard: int) -> list[OutgoingRecord]:
    """The summary as records: a line with the version and a chunk's number, and then the chunk.

    Compaction keeps the latest.
    """
    packed = pack(summary)
    return [
        OutgoingRecord(
            Partition(SNAPSHOTS, shard),
            b"summary %d" % number,
            b"%s%d %d\n%s" % (SUMMARY_MARK, SUMMARY_VERSION, number, packed[start : start + journal.CHUNK_BYTES]),
        )
        for number, start in enumerate(range(0, len(packed), journal.CHUNK_BYTES))
    ]


def decode_summary(chunks: list[bytes]) -> Summary | None:
    """The summary, or None if it is damaged. That costs only speed, since the shard then starts a new index."""
    try:
        return msgspec.json.decode(unpack(b"".join(chunks)), type=Summary)
    except (cramjam.DecompressionError, msgspec.DecodeError):
        return None


async def read_summary(log: Log, shard: int, start: int, end: int) -> Summary | None:
    """The last summary between the partition's `start` and `end`. None if no worker of this release wrote one."""
    chunks: list[bytes] = []
    async for _, value in read_backwards(log, Partition(SNAPSHOTS, shard), start, end):
        if not value.startswith(SUMMARY_MARK):
            break
        head, _, chunk = value.removeprefix(SUMMARY_MARK).partition(b"\n")
        version, _, number = head[:20].decode(errors="replace").partition(" ")
        if version not in ("1", "2", str(SUMMARY_VERSION)):
            raise CierreError(
                f"The summary is of version {version}, and this release reads up to {SUMMARY_VERSION}. Upgrade Cierre."
            )
        chunks.insert(0, chunk)
        if number == "0":
            return decode_summary(chunks)
    return None
