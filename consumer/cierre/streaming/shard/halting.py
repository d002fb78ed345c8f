"""A shard that halts says why in its journal. If a record is the cause, it waits there to be told to skip it."""

import asyncio
import time
from contextlib import suppress

from cierre.errors import CierreError
from cierre.streaming.log import CONFIRM_SECONDS, FORWARDED, JOURNAL, Log, OutOfRange, Partition
from cierre.streaming.shard import journal
from cierre.streaming.shard.barrier import HALTED
from cierre.streaming.shard.journal import Halt, Halted, JournalEntry

POLL_SECONDS = 1


async def announce(log: Log, shard: int, halt: Halt) -> None:
    """Tells people why, and the other shards not to wait for this one until its next owner commits its offsets."""
    records = []
    with suppress(Halt, OutOfRange):  # The journal itself may be the trouble.
        if last := await journal.read_last(log, shard):
            entry = last.followed_by(committed_at=time.time(), halted=Halted(str(halt), halt.skippable))
            records.append(journal.entry_record(entry, shard))
    partition = Partition(FORWARDED, shard)
    await log.commit(records, {partition: (await log.committed([partition])).get(partition, 0)}, HALTED)
    await log.confirm(CONFIRM_SECONDS)


async def wait_for_skip(log: Log, shard: int) -> None:
    while (last := await journal.read_last(log, shard)) and last.halted:
        await asyncio.sleep(POLL_SECONDS)


def _is_halted_on(entry: JournalEntry | None, source: str) -> bool:
    """A forwarded record has two places, and either will do."""
    skippable = entry and entry.halted and entry.halted.skippable
    return bool(skippable and source in (skippable, *skippable.split(" via ")))


async def skip(log: Log, source: str) -> list[int]:
    """Has each shard that is halted on this record make it a reject. Returns those shards."""
    entries = {shard: await journal.read_last(log, shard) for shard in range(log.partitions(JOURNAL))}
    shards = [shard for shard, entry in entries.items() if _is_halted_on(entry, source)]
    if not shards:
        causes = [
            f"Shard {shard} has halted. {each.halted.cause}" for shard, each in entries.items() if each and each.halted
        ]
        raise CierreError(f"No shard waits to skip {source!r}. {' '.join(causes) or 'None has halted.'}")
    for shard in shards:
        await log.take_over(str(shard))  # Only the holder of the shard's name may add to its journal.
        tail = await journal.read_tail(log, shard)
        if not (tail and (halted := tail[-1].halted) and _is_halted_on(tail[-1], source)):
            raise CierreError(f"A worker has just started shard {shard} again. See `cierre status`.")
        entry = tail[-1].followed_by(committed_at=time.time(), skip=halted.skippable)
        await log.commit([journal.entry_record(entry, shard)], {})
        await log.confirm(CONFIRM_SECONDS)
    return shards
