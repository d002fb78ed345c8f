"""A shard's input partitions: buffered, decoded, and handed out in event-time order."""

import math
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Sequence

import structlog

from cierre.engine.engine import Stray
from cierre.intake.batch import Batch, merge, ready
from cierre.intake.records import QuoteTick, Refused, TradeTick, as_read_from, in_the_future
from cierre.intake.routing import partition_of
from cierre.streaming.log import FORWARDED, Log, Outgoing, OutOfRange, Place, Slice, full_name, input_places
from cierre.streaming.shard.journal import Entry, Halt

FORWARD_VERSION = b"1"
logger = structlog.get_logger()


def forward(stray: Stray, shards: int) -> Outgoing:
    """A forwarded record is one line, with the format's version and where it was read, and then its bytes."""
    value = b"%s %s%d\n%s" % (FORWARD_VERSION, stray.source.encode(), stray.place, stray.raw)
    return Outgoing(Place(FORWARDED, partition_of(stray.underlying, shards)), stray.underlying.encode(), value)


def decode_slice(log: Log, place: Place, found: Slice, now: float) -> Batch:
    source = f"{full_name(log, place)}@"
    if place.topic != FORWARDED:
        return Batch.decode(found.values, source, found.offsets, now)
    parts = [value.partition(b"\n") for value in found.values]
    batch = Batch.decode([raw for _, _, raw in parts], source, found.offsets, now)
    batch.sources = [f"{head.partition(b' ')[2][:300].decode(errors='replace')} via {source}" for head, _, _ in parts]
    return batch


def _check_forward_versions(log: Log, place: Place, found: Slice) -> None:
    """A later release's record would be misread here, and then lost as a reject."""
    for offset, value in zip(found.offsets, found.values, strict=True):
        if (version := value[:9].partition(b" ")[0]).isdigit() and version != FORWARD_VERSION:
            raise Halt(
                f"{full_name(log, place)}@{offset} is a forwarded record of version {int(version)}, "
                f"and this release reads {int(FORWARD_VERSION)}. Upgrade Cierre."
            )


class Inputs:
    def __init__(self, log: Log, shard: int, positions: Sequence[int], skip_gaps: bool = False) -> None:
        self.places = input_places(shard)
        self.buffers = [Batch() for _ in self.places]
        self.fetched = list(positions)
        self.skipped = False
        self._log, self._skip_gaps = log, skip_gaps
        #: (input, offset) of buffered records that are dated in the future.
        self._future: set[tuple[int, int]] = set()

    @property
    def positions(self) -> list[int]:
        """Each input's first offset that has not been handed out."""
        return [buffer.places[0] if buffer else end for buffer, end in zip(self.buffers, self.fetched, strict=True)]

    async def fetch(self, which: Iterable[int], wait_seconds: float = 0) -> dict[int, Slice]:
        which = list(which)
        while which:
            try:
                found = await self._log.fetch({self.places[n]: self.fetched[n] for n in which}, wait_seconds)
                return {n: found[self.places[n]] for n in which}
            except OutOfRange as error:
                await self._cross_gap(error.place)
        return {}

    async def _cross_gap(self, place: Place) -> None:
        n, name = self.places.index(place), full_name(self._log, place)
        start = (await self._log.starts([place]))[place]
        if start <= self.fetched[n]:
            raise Halt(f"{name} ends before offset {self.fetched[n]}, which was read: it was cut or made again.")
        gap = f"Offsets {self.fetched[n]} to {start - 1} of {name} were deleted before they were read."
        if not self._skip_gaps:
            raise Halt(f"{gap} Send those records again, then start once with --skip-gaps.")
        logger.warning("gap_skipped", gap=gap)
        self.fetched[n], self.skipped = start, True

    def store(self, slices: dict[int, Slice], now: float) -> None:
        for n, found in slices.items():
            self.fetched[n] = found.next
            if not found.values:
                continue
            if self.places[n].topic == FORWARDED:
                _check_forward_versions(self._log, self.places[n], found)
            batch = decode_slice(self._log, self.places[n], found, now)
            if n == 0 or not set(map(type, batch.records)) <= {TradeTick, QuoteTick}:
                self._future |= {
                    (n, offset)
                    for offset, record in zip(batch.places, batch.records, strict=True)
                    if isinstance(record, Refused) and record.code == "future_time" and record.ts
                }
                batch.records = [as_read_from(record, market=n == 0) for record in batch.records]
            if self.buffers[n]:
                self.buffers[n].extend(batch)
            else:
                self.buffers[n] = batch

    def take(self, ends: Sequence[int], before: float) -> tuple[Batch, list[tuple[int, int]]]:
        """What is earlier than `before` and than anything still unread below `ends`; and its future verdicts."""
        unfinished = [n for n, end in enumerate(ends) if self.fetched[n] < end]
        batch = self._cut(ready(self.buffers, unfinished, before))
        positions = self.positions
        future = sorted((n, offset) for n, offset in self._future if offset < positions[n])
        self._future.difference_update(future)
        return batch, future

    def _cut(self, sizes: Sequence[int]) -> Batch:
        return merge(buffer.cut(size) for buffer, size in zip(self.buffers, sizes, strict=True) if size)

    async def retake(self, entry: Entry) -> AsyncIterator[tuple[Batch, float | None]]:
        """Each step of a journal entry, as it was taken: the same records, order and verdicts."""
        self.fetched = [max(pair) for pair in zip(self.fetched, entry.starts, strict=True)]
        for step in entry.steps:
            while behind := [n for n, end in enumerate(step.ends) if self.fetched[n] < end]:
                self.store(await self.fetch(behind, 1), math.inf)
            for n, offset in entry.future:
                buffer = self.buffers[n]
                index = bisect_left(buffer.places, offset)
                if buffer.places[index : index + 1] == [offset]:
                    buffer.records[index] = as_read_from(in_the_future(buffer.records[index].ts), market=n == 0)
                    buffer.times[index] = 0.0
            sizes = [bisect_left(buffer.places, end) for buffer, end in zip(self.buffers, step.ends, strict=True)]
            yield self._cut(sizes), step.wall
