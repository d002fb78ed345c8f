"""Where each feed has got to, kept on the compacted topic `feeds` in the transactions that publish its messages."""

from typing import Literal, NamedTuple

import cramjam
import msgspec
from msgspec import Struct

from cierre.errors import CierreError
from cierre.feeds.source import Checkpoint
from cierre.streaming.log import (
    FEEDS,
    Log,
    LogError,
    OutgoingRecord,
    Partition,
    extent,
    full_name,
    read_backwards,
    read_stretch,
)

CHECKPOINT_VERSION = 1
CHUNK_BYTES = 512 * 1024
PARTITION = Partition(FEEDS, 0)


class Mark(Struct, frozen=True):
    """Which process made a commit, and which of its commits that was."""

    run: str
    sequence: int


class _Head(Struct):
    """The first line of each record. The rest is a chunk of the packed position or state."""

    version: int
    feed: str
    kind: str
    mark: Mark
    part: Literal["position", "state"]
    chunk: int
    has_state: bool

    @property
    def key(self) -> bytes:
        return f"{self.feed} {self.part} {self.chunk}".encode()


class Stored(NamedTuple):
    kind: str
    mark: Mark
    #: None until the source has given a first parcel.
    checkpoint: Checkpoint | None


def checkpoint_records(
    feed: str, kind: str, mark: Mark, position: bytes, state: bytes | None, has_state: bool
) -> list[OutgoingRecord]:
    """A checkpoint's records, position last. `has_state` says whether this commit or an earlier one has a state."""
    parts: dict[Literal["position", "state"], bytes | None] = {"state": state, "position": position}
    records = []
    for part, content in parts.items():
        packed = b"" if content is None else bytes(cramjam.zstd.compress(content, level=1))
        for chunk, start in enumerate(range(0, len(packed), CHUNK_BYTES)):
            head = _Head(CHECKPOINT_VERSION, feed, kind, mark, part, chunk, has_state)
            value = msgspec.json.encode(head) + b"\n" + packed[start : start + CHUNK_BYTES]
            records.append(OutgoingRecord(PARTITION, head.key, value))
    return records


def _head_of(line: bytes) -> _Head | None:
    try:
        fields = msgspec.json.decode(line, type=dict[str, object])
        if isinstance(version := fields.get("version"), int) and version > CHECKPOINT_VERSION:
            raise CierreError(
                f"A feed's checkpoint is of version {version}, and this release reads up to {CHECKPOINT_VERSION}. "
                "Upgrade Cierre."
            )
        return msgspec.convert(fields, _Head)
    except (msgspec.DecodeError, UnicodeDecodeError):  # Not from Cierre.
        return None


async def _settled_extent(log: Log) -> tuple[int, int]:
    """The topic's first and end offsets. Raises LogError while another feed's open transaction hides its end."""
    start, end = await extent(log, PARTITION)
    if end > start and (await log.fetch({PARTITION: end - 1}, 5))[PARTITION].next < end:
        raise LogError(f"{full_name(log, PARTITION)} has an open transaction")
    return start, end


async def read_checkpoint(log: Log, feed: str) -> Stored | None:
    """The feed's last checkpoint, read once its writer has taken over. None for a feed that has never run."""
    last: _Head | None = None
    chunks: dict[str, list[bytes]] = {"position": [], "state": []}
    whole: dict[str, bytes] = {}
    async for _, value in read_backwards(log, PARTITION, *await _settled_extent(log), 16):
        line, _, chunk = value.partition(b"\n")
        if (head := _head_of(line)) is None or head.feed != feed or head.part in whole:
            continue
        last = last or head
        chunks[head.part].insert(0, chunk)
        if head.chunk == 0:
            whole[head.part] = bytes(cramjam.zstd.decompress(b"".join(chunks[head.part])))
        if "position" in whole and ("state" in whole or not last.has_state):
            checkpoint = Checkpoint(whole["position"], whole.get("state")) if whole["position"] else None
            return Stored(last.kind, last.mark, checkpoint)
    if last:
        raise CierreError(
            f"Part of the checkpoint of the feed {feed} has been deleted from {full_name(log, PARTITION)}. "
            "Give the feed a new --name: it then starts from the beginning of its source."
        )
    return None


async def read_all(log: Log) -> list[tuple[bytes, bytes]]:
    """The topic's keys and values, as compaction would leave them. A second pass takes what came during the first."""
    latest: dict[bytes, bytes] = {}
    position = 0
    for _ in range(2 if log.has(FEEDS) else 0):
        start, end = await extent(log, PARTITION)
        async for offsets, values in read_stretch(log, PARTITION, max(start, position), end):
            position = offsets[-1] + 1 if offsets else position
            for value in values:
                if head := _head_of(value.partition(b"\n")[0]):
                    latest.pop(head.key, None)
                    latest[head.key] = value
    return list(latest.items())
