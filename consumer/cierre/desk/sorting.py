"""`cierre topics sort`: puts what has been sent to a restored deployment in the order of its times.

A shard merges its topics by time, but takes each in the order in which it was written. When several senders catch up
one after another, the first would pass every deadline before the second's records were read.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

from cierre.desk.publishing import input_records
from cierre.desk.unapplied import read_inputs, with_verdicts
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.records import UnusableRecord
from cierre.intake.routing import Router
from cierre.streaming.log import (
    CONFIRM_SECONDS,
    JOURNAL,
    SHARD_INPUTS,
    Log,
    OutgoingRecord,
    Partition,
    extent,
    input_partitions,
    partitions_of,
)
from cierre.streaming.shard import journal
from cierre.streaming.shard.inputs import Inputs
from cierre.streaming.shard.journal import JournalEntry

#: A record that arrives meanwhile can land ahead of the sorted ones, so they are read again.
ATTEMPTS = 3


async def sort_inputs(log: Log) -> int:
    """Writes the inputs again, sorted, and has each shard start past the first copies. Returns how many there are."""
    await _journals(log)  # A deployment that has run is refused before anything is fenced.
    await log.take_over("restore", partitions_of(log, [JOURNAL, *SHARD_INPUTS]))
    for _ in range(ATTEMPTS):
        journals = await _journals(log)
        shards = [Inputs(log, shard, entries[-1].ends) for shard, entries in enumerate(journals)]
        ends = await log.ends(partitions_of(log, SHARD_INPUTS))
        batch = await read_inputs(log, shards, ends)
        pairs = zip(batch.records, batch.times, strict=True)
        if all(a <= b for a, b in pairwise(time for record, time in pairs if not isinstance(record, UnusableRecord))):
            return len(batch)
        router = await _router(log, journals[0][0])
        await _replace(log, journals, ends, [*input_records(_in_time_order(batch), router, log)])
    raise CierreError("Records are still arriving. Stop the feeds and the producers, and run this again.")


async def _journals(log: Log) -> list[list[JournalEntry]]:
    """Each shard's entries, which must all be of the restore."""
    journals = []
    for shard in range(log.partitions(JOURNAL)):
        journals.append(entries := await journal.read_tail(log, shard, await extent(log, Partition(JOURNAL, shard))))
        if not (entries and all(each.origin for each in entries)):
            raise CierreError(
                f"{log.prefix} was not restored, or a worker has run since. Restore into other topics, and sort those "
                "before you start a worker."
            )
    return journals


async def _router(log: Log, first: JournalEntry) -> Router:
    """By the rules in the first shard's snapshot."""
    assert first.snapshot
    return Router(journal.decode_snapshot(await journal.read_snapshot(log, 0, first.snapshot)).rules)


async def _replace(
    log: Log, journals: list[list[JournalEntry]], ends: Mapping[Partition, int], records: list[OutgoingRecord]
) -> None:
    """A worker that is starting is fenced. One that starts later waits, since the journals are written first."""
    for shard in range(log.partitions(JOURNAL)):
        await log.take_over(str(shard))
    await log.take_over("restore")
    if await _journals(log) != journals:  # Another sort came first.
        return
    marks = []
    for shard, (*_, last) in enumerate(journals):
        starts = [ends[partition] for partition in input_partitions(shard)]
        marks.append(journal.entry_record(last.followed_by(starts=starts, origin=last.origin), shard))
    await log.commit([*marks, *records], {})
    await log.confirm(CONFIRM_SECONDS)


def _in_time_order(batch: Batch) -> Batch:
    raws = with_verdicts(batch)
    ordered = [raws[index] for index in sorted(range(len(raws)), key=batch.times.__getitem__)]
    return Batch.decode(ordered, "", range(len(raws)), math.inf)
