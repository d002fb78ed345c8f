"""What a shard writes down so that it, and `cierre record`, can do again exactly what it did."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
from msgspec import Struct

from cierre.engine.state.outbox import Remark
from cierre.engine.state.snapshot import EngineState
from cierre.recordings import snapshot_format
from cierre.rules.terms import Rules
from cierre.streaming.log import (
    JOURNAL,
    SNAPSHOTS,
    Log,
    LogError,
    OutgoingRecord,
    Partition,
    extent,
    full_name,
    read_backwards,
    read_range,
)

#: The rules in version 1 lack some terms, which `recovery` lists.
#: Version 3 adds anchors, early records and two more terms.
#: From version 4 a summary is kept, which an earlier release would leave out of date.
#: Version 5 adds halts, skips, restores and the digest of what was published.
#: After a sort of version 6, `forwarded` holds market records, which an earlier release would reject.
#: It also adds two terms.
#: Version 7 adds the terms `rounding` and `settlement`.
JOURNAL_VERSION = 7
#: Two chunks fill a batch, and a shard commits nothing else while it waits for each batch's answer.
CHUNK_BYTES = 499_000
#: Starts each record of a summary, which shares the snapshots' topic.
SUMMARY_MARK = b"cierre summary "


class Halt(Exception):
    """The shard cannot go on without breaking a promise. A person must decide."""

    def __init__(self, cause: str, skippable: str | None = None) -> None:
        super().__init__(cause)
        #: The source of the record that it cannot get past, if `cierre skip` would let it go on.
        self.skippable = skippable


#: What to do about a halt that nothing in the deployment's own topics can mend.
RESTORE = "Restore a backup into new topics, with `cierre restore`."


class Halted(Struct):
    cause: str
    skippable: str | None = None


class Origin(Struct):
    """The restore that began a journal."""

    era: str
    #: The checksums of the files that it read.
    checksums: list[str]
    #: For each input, how many records the restore wrote there. They had reached the old topics by `complete_to`.
    pending: list[int] = []
    complete_to: float = 0.0


class Step(Struct, array_like=True):
    """Records were merged and applied up to these offsets; then the wall clock may have moved time on."""

    ends: list[int]
    wall: float | None = None
    #: How many of each input's early records were merged in too, if any were.
    released: list[int] = []


class Run(Struct, array_like=True, frozen=True):
    """An input's records from one offset to another, both included."""

    input: int
    first: int
    last: int


class SnapshotRef(Struct):
    """The first `chunks` committed records from `offset` on are the state after the entry."""

    offset: int
    chunks: int


class Anchor(Struct, array_like=True, frozen=True):
    """A record that was read. If its offset holds another, the input has been cut short or made again."""

    input: int
    offset: int
    checksum: int


class JournalEntry(Struct, omit_defaults=True):
    """One transaction of one shard. Offsets are listed in the order of SHARD_INPUTS."""

    version: int
    #: Made up when the shard first runs, so that Redis can tell a new deployment from an old owner.
    lineage: str
    sequence: int
    shards: int
    committed_at: float
    secret_fingerprint: str
    starts: list[int]
    steps: list[Step] = []
    #: (input, offset) of each record that was dated in the future when it was read.
    future: list[tuple[int, int]] = []
    #: Rules that took effect before the steps.
    rules: Rules | None = None
    snapshot: SnapshotRef | None = None
    #: The last record taken from each input that the steps read; with a snapshot, from every input.
    anchors: list[Anchor] = []
    #: The records that the steps set aside as early; and, with a snapshot, all those not yet merged back in.
    early: list[Run] = []
    waiting: list[Run] = []
    #: By source, some of the records that were neither applied nor rejected. `cierre send` looks here.
    remarks: dict[str, Remark] = {}
    #: The `digest` of the transaction's outputs, by which a replay is checked.
    published: int = 0
    #: The source of the last record that a person has had skipped. Every later entry repeats it.
    skip: str | None = None
    halted: Halted | None = None
    origin: Origin | None = None

    @property
    def ends(self) -> list[int]:
        return self.steps[-1].ends if self.steps else self.starts

    def followed_by(self, **fields: Any) -> "JournalEntry":
        """The next entry, which has done nothing but what the `fields` say."""
        empty = JournalEntry(
            self.version,
            self.lineage,
            self.sequence + 1,
            self.shards,
            self.committed_at,
            self.secret_fingerprint,
            self.ends,
            skip=self.skip,
        )
        return msgspec.structs.replace(empty, **fields)


def decode_entry(value: bytes) -> JournalEntry:
    try:
        snapshot_format.checked_version(value, JOURNAL_VERSION, "journal")
        return msgspec.json.decode(value, type=JournalEntry)
    except msgspec.DecodeError as error:
        raise Halt(f"The journal holds a record that Cierre did not write ({error}). {RESTORE}") from None


def entry_record(entry: JournalEntry, shard: int) -> OutgoingRecord:
    return OutgoingRecord(Partition(JOURNAL, shard), None, msgspec.json.encode(entry))


def encode_snapshot(state: EngineState) -> bytes:
    return snapshot_format.encode(state)


def decode_snapshot(packed: bytes) -> EngineState:
    try:
        return snapshot_format.decode(packed)
    except snapshot_format.Damaged as error:
        raise Halt(f"The snapshot is damaged ({error}). {RESTORE}") from None


def _chunks(parts: Iterable[bytes | bytearray]) -> Iterator[bytes]:
    chunk = bytearray()
    for part in parts:
        at = 0
        while at < len(part):
            room = CHUNK_BYTES - len(chunk)
            chunk += part[at : at + room]
            at += room
            if len(chunk) == CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
    if chunk:
        yield bytes(chunk)


def snapshot_records(state: EngineState, shard: int) -> list[OutgoingRecord]:
    """A snapshot's chunks. They are keyed by number, so that compaction keeps the latest snapshot whole."""
    chunks = enumerate(_chunks(snapshot_format.parts(state)))
    return [OutgoingRecord(Partition(SNAPSHOTS, shard), str(number).encode(), chunk) for number, chunk in chunks]


async def read_snapshot(log: Log, shard: int, ref: SnapshotRef) -> bytes:
    partition = Partition(SNAPSHOTS, shard)
    start, end = await extent(log, partition)
    _, values = await read_range(log, partition, max(start, ref.offset), end, ref.chunks)
    chunks = [value for value in values[: ref.chunks] if not value.startswith(SUMMARY_MARK)]
    if len(chunks) < ref.chunks:
        raise Halt(
            f"The snapshot at offset {ref.offset} of {full_name(log, partition)} has been deleted, "
            f"or these topics are a mirror, whose offsets differ. {RESTORE}"
        )
    return b"".join(chunks)


async def settled_extent(log: Log, partition: Partition) -> tuple[int, int]:
    """The start and end of a partition that only this shard writes, once it has taken over."""
    start, end = await extent(log, partition)
    # Taking over ended the last owner's transaction. If one is still open, its end has not arrived here yet,
    # or a newer owner has come; either way what lies behind it cannot be read.
    if end > start and (await log.fetch({partition: end - 1}))[partition].next < end:
        raise LogError(f"{full_name(log, partition)} has an open transaction")
    return start, end


async def read_last(log: Log, shard: int) -> JournalEntry | None:
    partition = Partition(JOURNAL, shard)
    async for _, value in read_backwards(log, partition, *await extent(log, partition)):
        return decode_entry(value)
    return None


async def read_tail(log: Log, shard: int, within: tuple[int, int] | None = None) -> list[JournalEntry]:
    """The entries from the last one with a snapshot, found from the end so that age costs nothing.

    A reader that has not taken over gives the journal's extent, and gets what has been committed `within` it.
    """
    partition = Partition(JOURNAL, shard)
    start, end = within or await settled_extent(log, partition)
    tail: list[JournalEntry] = []
    async for _, value in read_backwards(log, partition, start, end, 64):
        tail.append(decode_entry(value))
        if tail[-1].snapshot:
            return tail[::-1]
    if start or tail:
        name = full_name(log, partition)
        raise Halt(f"{name} has lost its entries before offset {start}, and the state with them. {RESTORE}")
    return []
