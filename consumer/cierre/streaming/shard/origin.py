"""How a shard's topics show where it began: afresh, or from a restore, whose records come first on `snapshots`."""

from cierre.recordings import backup_format
from cierre.recordings.backup_format import History
from cierre.streaming.log import (
    FORWARDED,
    JOURNAL,
    SNAPSHOTS,
    Log,
    LogError,
    OutgoingRecord,
    Partition,
    extent,
    full_name,
    input_partitions,
    read_first,
    read_stretch,
)
from cierre.streaming.shard.journal import CHUNK_BYTES, RESTORE, Halt, read_last
from cierre_schemas import OUTPUT_TOPICS

#: A restore commits this first, by itself, so that no worker takes an unfinished restore for a new deployment.
RESTORE_MARK = b"cierre restore"
_HISTORY_MARK = b"cierre history\n"
#: Only the shard of the same number writes to a partition of these, if they have one for each shard.
_OWN_OUTPUTS = [topic for topic in OUTPUT_TOPICS if topic not in ("alerts", "rejects")]


def restore_marks(shards: int) -> list[OutgoingRecord]:
    return [OutgoingRecord(Partition(SNAPSHOTS, shard), b"restore", RESTORE_MARK) for shard in range(shards)]


def history_records(history: History) -> list[OutgoingRecord]:
    """The outputs from before the restore. They are kept for the reports, where no subscriber sees them again."""
    packed = backup_format.pack_history(history)
    return [
        OutgoingRecord(
            Partition(SNAPSHOTS, 0), b"history %d" % start, _HISTORY_MARK + packed[start : start + CHUNK_BYTES]
        )
        for start in range(0, len(packed), CHUNK_BYTES)
    ]


async def read_history(log: Log) -> History | None:
    """None unless the deployment was restored."""
    partition = Partition(SNAPSHOTS, 0)
    position, end = await extent(log, partition)
    chunks = []
    while position < end and (found := await read_first(log, partition, position)).values:
        value = found.values[0]
        if value.startswith(_HISTORY_MARK):
            chunks.append(value.removeprefix(_HISTORY_MARK))
        elif value != RESTORE_MARK:
            break
        position = found.offsets[0] + 1
    return backup_format.unpack_history(b"".join(chunks)) if chunks else None


async def first_in_use(log: Log, partitions: list[Partition]) -> Partition | None:
    """The first of the partitions that holds a committed record, or did. A restore's mark does not count."""
    starts = await log.starts(partitions)
    ends = await log.ends(partitions)
    for partition in partitions:
        if starts[partition]:
            return partition
        async for _, values in read_stretch(log, partition, 0, ends[partition], committed=True):
            if any(value != RESTORE_MARK for value in values):
                return partition
    return None


async def has_unsorted(log: Log, holding: bytes = b"") -> bool:
    """Whether no worker has run since the restore, and a record that holds these bytes waits to be sorted."""
    starts: dict[Partition, int] = {}
    for shard in range(log.partitions(JOURNAL)):
        if not ((last := await read_last(log, shard)) and last.origin):
            return False
        starts |= zip(input_partitions(shard), last.starts, strict=True)
    ends = await log.ends(each for each in starts if each.topic != FORWARDED)
    for partition, end in ends.items():
        async for _, values in read_stretch(log, partition, starts[partition], end, committed=True):
            if any(holding in value for value in values):
                return True
    return False


async def check_never_ran(log: Log, shard: int) -> None:
    """For a shard that has found no journal. To start afresh after an earlier run would publish everything again."""
    journal = full_name(log, Partition(JOURNAL, shard))
    snapshots = Partition(SNAPSHOTS, shard)
    outputs = [Partition(each, shard) for each in _OWN_OUTPUTS if log.partitions(each) == log.partitions(JOURNAL)]
    if used := await first_in_use(log, [snapshots, *outputs]):
        if await read_last(log, shard):
            raise LogError(f"{journal} was written while it was being read")
        raise Halt(f"{journal} is empty, but {full_name(log, used)} shows that the shard has run before. {RESTORE}")
    if (await log.ends([snapshots]))[snapshots] and (await read_first(log, snapshots, 0)).values:
        raise LogError(f"A restore into {log.prefix} has begun and not finished. Run `cierre restore` again")
