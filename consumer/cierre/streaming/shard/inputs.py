"""A shard's input partitions: buffered, decoded, and handed out in event-time order."""

import math
import zlib
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Sequence

import structlog

from cierre.engine.state.outbox import MisplacedRecord
from cierre.intake.batch import Batch, merge, ready
from cierre.intake.decoding import SKEW_SECONDS_MAX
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
from cierre.streaming.shard.journal import Anchor, Halt, JournalEntry

FORWARD_VERSION = b"1"
logger = structlog.get_logger()


def forward(record: MisplacedRecord, shards: int) -> OutgoingRecord:
    """A forwarded record is one line, with the format's version and where it was read, and then its bytes."""
    value = b"%s %s\n%s" % (FORWARD_VERSION, record.source.encode(), record.raw)
    return OutgoingRecord(
        Partition(FORWARDED, partition_of(record.underlying, shards)), record.underlying.encode(), value
    )


def decode_fetched(log: Log, partition: Partition, found: Fetched, now: float) -> Batch:
    """A record is dated in the future if it is so now, or was when the broker took it."""
    batch, start = _decode(log, partition, found, now), 0
    latest = max(batch.times, default=0.0) if found.arrivals else 0.0
    for end, arrival in found.arrivals:
        if arrival and latest > (limit := arrival + SKEW_SECONDS_MAX):
            for index in [index for index, time in enumerate(batch.times[start:end], start) if time > limit]:
                batch.records[index], batch.times[index] = in_the_future(batch.records[index].ts), 0.0
        start = end
    return batch


def _decode(log: Log, partition: Partition, found: Fetched, now: float) -> Batch:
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
    def __init__(
        self,
        log: Log,
        shard: int,
        positions: Sequence[int],
        skip_gaps: bool = False,
        anchors: dict[int, Anchor] | None = None,
    ) -> None:
        self.partitions = input_partitions(shard)
        self.buffers = [Batch() for _ in self.partitions]
        self.fetched = list(positions)
        self.skipped = False
        #: The last record handed out from each input, and the reign in which it was last seen to be there.
        self.anchors = {} if anchors is None else anchors
        self._reigns: dict[int, object] = {}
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
            except OutOfRange as error:
                await self._cross_gap(error.partition)
                continue
            fetches = {which: found[self.partitions[which]] for which in wanted}
            reigns = {which: each.reign for which, each in fetches.items() if each.reign is not None}
            if doubted := [which for which in self.anchors if reigns.get(which) not in (None, self._reigns.get(which))]:
                await self.ends()  # Below a known end, a read that finds nothing can be believed.
                for which in doubted:
                    await self._check_anchor(self.anchors[which])
            self._reigns |= reigns
            return fetches
        return {}

    def _changed(self, which: int, how: str) -> Halt:
        return Halt(
            f"{full_name(self._log, self.partitions[which])} {how}: it was cut short or made again. "
            "Publish the inputs under a new --prefix."
        )

    def _replaced(self, anchor: Anchor) -> Halt:
        return self._changed(anchor.input, f"no longer has the record that was read at offset {anchor.offset}")

    async def _check_anchor(self, anchor: Anchor) -> None:
        partition = self.partitions[anchor.input]
        try:
            found = (await self._log.fetch({partition: anchor.offset}, records_max=1))[partition]
        except OutOfRange:  # It has expired since, which is no harm.
            return
        raws = [value.partition(b"\n")[2] if partition.topic == FORWARDED else value for value in found.values[:1]]
        if found.offsets[:1] != [anchor.offset] or zlib.crc32(raws[0]) != anchor.checksum:
            raise self._replaced(anchor)

    async def ends(self, reached: Sequence[int] | None = None) -> list[int]:
        """Each input's end, which cannot be before an offset that has been `reached`."""
        found = await self._log.ends(self.partitions)
        ends = [found[partition] for partition in self.partitions]
        for which, (end, at) in enumerate(zip(ends, reached or self.fetched, strict=True)):
            if end < at:
                raise self._changed(which, f"ends before offset {at}, which was read")
        return ends

    async def _cross_gap(self, partition: Partition) -> None:
        which, name = self.partitions.index(partition), full_name(self._log, partition)
        start = (await self._log.starts([partition]))[partition]
        if start <= self.fetched[which]:
            raise self._changed(which, f"ends before offset {self.fetched[which]}, which was read")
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
        for which, (buffer, size) in enumerate(zip(self.buffers, sizes, strict=True)):
            if size:
                self.anchors[which] = Anchor(which, buffer.offsets[size - 1], zlib.crc32(buffer.raw(size - 1)))
        return merge(buffer.cut(size) for buffer, size in zip(self.buffers, sizes, strict=True) if size)

    async def retake(self, entry: JournalEntry) -> AsyncIterator[tuple[Batch, float | None]]:
        """Each step of a journal entry, as it was taken: the same records in the same order, and the same
        ones found to be dated in the future."""
        self.fetched = [max(pair) for pair in zip(self.fetched, entry.starts, strict=True)]
        for step in entry.steps:
            while behind := [which for which, end in enumerate(step.ends) if self.fetched[which] < end]:
                fetches = await self.fetch(behind, 1)
                if all(found.next == self.fetched[which] for which, found in fetches.items()):
                    await self.ends(step.ends)
                self.store({which: found._replace(arrivals=()) for which, found in fetches.items()}, math.inf)
            for which, offset in entry.future:
                buffer = self.buffers[which]
                index = bisect_left(buffer.offsets, offset)
                if buffer.offsets[index : index + 1] == [offset]:
                    buffer.records[index] = as_read_from(in_the_future(buffer.records[index].ts), market=which == 0)
                    buffer.times[index] = 0.0
            sizes = [bisect_left(buffer.offsets, end) for buffer, end in zip(self.buffers, step.ends, strict=True)]
            yield self._cut(sizes), step.wall
        for anchor in entry.anchors:
            if anchor != self.anchors.get(anchor.input) and not self.skipped:
                raise self._replaced(anchor)
