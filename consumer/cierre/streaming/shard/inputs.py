"""A shard's input partitions: buffered, decoded, and handed out in event-time order."""

import math
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Sequence

import structlog

from cierre.engine.state.outbox import MisplacedRecord
from cierre.intake.batch import Batch, merge, ready
from cierre.intake.records import FeedQuote, FeedTrade, UnusableRecord, as_read_from, in_the_future
from cierre.intake.routing import partition_of
from cierre.streaming.log import (
    FORWARDED,
    Fetched,
    Log,
    OutgoingRecord,
    OutOfRange,
    Partition,
    full_name,
    input_partitions,
)
from cierre.streaming.shard.journal import Halt, JournalEntry

FORWARD_VERSION = b"1"
logger = structlog.get_logger()


def forward(record: MisplacedRecord, shards: int) -> OutgoingRecord:
    """A forwarded record is one line, with the format's version and where it was read, and then its bytes."""
    value = b"%s %s\n%s" % (FORWARD_VERSION, record.source.encode(), record.raw)
    return OutgoingRecord(
        Partition(FORWARDED, partition_of(record.underlying, shards)), record.underlying.encode(), value
    )


def decode_fetched(log: Log, partition: Partition, found: Fetched, now: float) -> Batch:
    source = f"{full_name(log, partition)}@"
    if partition.topic != FORWARDED:
        return Batch.decode(found.values, source, found.offsets, now)
    parts = [value.partition(b"\n") for value in found.values]
    batch = Batch.decode([raw for _, _, raw in parts], source, found.offsets, now)
    batch.sources = [f"{head.partition(b' ')[2][:300].decode(errors='replace')} via {source}" for head, _, _ in parts]
    return batch


def _check_forward_versions(log: Log, partition: Partition, found: Fetched) -> None:
    """A later release's record would be misread here, and then lost as a reject."""
    for offset, value in zip(found.offsets, found.values, strict=True):
        if (version := value[:9].partition(b" ")[0]).isdigit() and version != FORWARD_VERSION:
            raise Halt(
                f"{full_name(log, partition)}@{offset} is a forwarded record of version {int(version)}, "
                f"and this release reads {int(FORWARD_VERSION)}. Upgrade Cierre."
            )


class Inputs:
    def __init__(self, log: Log, shard: int, positions: Sequence[int], skip_gaps: bool = False) -> None:
        self.partitions = input_partitions(shard)
        self.buffers = [Batch() for _ in self.partitions]
        self.fetched = list(positions)
        self.skipped = False
        self._log, self._skip_gaps = log, skip_gaps
        #: (input, offset) of buffered records that are dated in the future.
        self._future: set[tuple[int, int]] = set()

    @property
    def positions(self) -> list[int]:
        """Each input's first offset that has not been handed out."""
        return [buffer.offsets[0] if buffer else end for buffer, end in zip(self.buffers, self.fetched, strict=True)]

    async def fetch(self, wanted: Iterable[int], wait_seconds: float = 0) -> dict[int, Fetched]:
        wanted = list(wanted)
        while wanted:
            try:
                found = await self._log.fetch(
                    {self.partitions[which]: self.fetched[which] for which in wanted}, wait_seconds
                )
                return {which: found[self.partitions[which]] for which in wanted}
            except OutOfRange as error:
                await self._cross_gap(error.partition)
        return {}

    async def _cross_gap(self, partition: Partition) -> None:
        which, name = self.partitions.index(partition), full_name(self._log, partition)
        start = (await self._log.starts([partition]))[partition]
        if start <= self.fetched[which]:
            raise Halt(f"{name} ends before offset {self.fetched[which]}, which was read: it was cut or made again.")
        gap = f"Offsets {self.fetched[which]} to {start - 1} of {name} were deleted before they were read."
        if not self._skip_gaps:
            raise Halt(f"{gap} Send those records again, then start once with --skip-gaps.")
        logger.warning("gap_skipped", gap=gap)
        self.fetched[which], self.skipped = start, True

    def store(self, fetches: dict[int, Fetched], now: float) -> None:
        for which, found in fetches.items():
            self.fetched[which] = found.next
            if not found.values:
                continue
            if self.partitions[which].topic == FORWARDED:
                _check_forward_versions(self._log, self.partitions[which], found)
            batch = decode_fetched(self._log, self.partitions[which], found, now)
            if which == 0 or not set(map(type, batch.records)) <= {FeedTrade, FeedQuote}:
                self._future |= {
                    (which, offset)
                    for offset, record in zip(batch.offsets, batch.records, strict=True)
                    if isinstance(record, UnusableRecord) and record.code == "future_time" and record.ts
                }
                batch.records = [as_read_from(record, market=which == 0) for record in batch.records]
            if self.buffers[which]:
                self.buffers[which].extend(batch)
            else:
                self.buffers[which] = batch

    def take(self, ends: Sequence[int], before: float) -> tuple[Batch, list[tuple[int, int]]]:
        """What is earlier than `before` and than anything still unread below `ends`; and which of those were
        dated in the future when they were read."""
        unfinished = [which for which, end in enumerate(ends) if self.fetched[which] < end]
        batch = self._cut(ready(self.buffers, unfinished, before))
        positions = self.positions
        future = sorted((which, offset) for which, offset in self._future if offset < positions[which])
        self._future.difference_update(future)
        return batch, future

    def _cut(self, sizes: Sequence[int]) -> Batch:
        return merge(buffer.cut(size) for buffer, size in zip(self.buffers, sizes, strict=True) if size)

    async def retake(self, entry: JournalEntry) -> AsyncIterator[tuple[Batch, float | None]]:
        """Each step of a journal entry, as it was taken: the same records in the same order, and the same
        ones found to be dated in the future."""
        self.fetched = [max(pair) for pair in zip(self.fetched, entry.starts, strict=True)]
        for step in entry.steps:
            while behind := [which for which, end in enumerate(step.ends) if self.fetched[which] < end]:
                self.store(await self.fetch(behind, 1), math.inf)
            for which, offset in entry.future:
                buffer = self.buffers[which]
                index = bisect_left(buffer.offsets, offset)
                if buffer.offsets[index : index + 1] == [offset]:
                    buffer.records[index] = as_read_from(in_the_future(buffer.records[index].ts), market=which == 0)
                    buffer.times[index] = 0.0
            sizes = [bisect_left(buffer.offsets, end) for buffer, end in zip(self.buffers, step.ends, strict=True)]
            yield self._cut(sizes), step.wall
