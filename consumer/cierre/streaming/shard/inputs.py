"""A shard's input partitions: buffered, decoded, and handed out in event-time order."""

import math
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import NamedTuple

import structlog

from cierre.codes import RejectCode
from cierre.engine.state.outbox import MisplacedRecord
from cierre.intake.batch import Batch, latest, merge, ready
from cierre.intake.decoding import SKEW_SECONDS_MAX
from cierre.intake.records import FeedQuote, FeedTrade, Row, UnusableRecord, as_read_from, in_the_future, skipped
from cierre.intake.routing import partition_of
from cierre.rules.calendar import Calendar
from cierre.streaming.log import (
    FORWARDED,
    SHARD_INPUTS,
    Fetched,
    Log,
    OutgoingRecord,
    OutOfRange,
    Partition,
    full_name,
    input_partitions,
)
from cierre.streaming.shard.continuity import Continuity
from cierre.streaming.shard.early import EarlyRecords, early_runs
from cierre.streaming.shard.journal import Halt, JournalEntry, Run, Step

FORWARD_VERSION = b"1"
#: Starts the source of a record that `cierre topics sort` wrote, before the time at which it was first taken.
#: Such a record may be the market's.
_SORTED = "sorted "
_MARKET = SHARD_INPUTS.index("market")
logger = structlog.get_logger()


def forward(record: MisplacedRecord, shards: int) -> OutgoingRecord:
    """A forwarded record is one line, with the format's version and where it was read, and then its bytes."""
    if record.source.startswith(_SORTED):  # It would come to its own shard out of turn.
        raise Halt(
            f"The inputs were sorted by rules that have no class of {record.underlying} for {record.source}. Restore "
            "again into other topics, and give `cierre topics sort` the newest --config."
        )
    value = b"%s %s\n%s" % (FORWARD_VERSION, record.source.encode(), record.raw)
    return OutgoingRecord(
        Partition(FORWARDED, partition_of(record.underlying, shards)), record.underlying.encode(), value
    )


def sorted_record(raw: bytes, source: str, taken_at: float, shard: int) -> OutgoingRecord:
    head = f"{_SORTED}{taken_at:.6f} {source}".encode()
    return OutgoingRecord(Partition(FORWARDED, shard), None, b"%s %s\n%s" % (FORWARD_VERSION, head, raw))


def is_sorted(batch: Batch, index: int) -> bool:
    return batch.source(index).startswith(_SORTED)


def decode_fetched(log: Log, partition: Partition, found: Fetched, now: float, hold_at: float = math.inf) -> Batch:
    """Decodes a fetch. A record is dated in the future if it is so now, or was when the broker took it.

    A sorted record that was first taken after `hold_at` gets that as its time, and so is held with those stamped later.
    """
    batch = _decode(log, partition, found, now)
    start = 0
    newest = latest(batch.times) if found.arrivals else 0.0
    for end, arrival in found.arrivals:
        if arrival and newest > (limit := arrival + SKEW_SECONDS_MAX):
            for index in [index for index, time in enumerate(batch.times[start:end], start) if time > limit]:
                batch.records[index] = in_the_future(batch.message(index))
                batch.times[index] = 0.0
        start = end
    for index in range(len(batch)) if hold_at < math.inf and partition.topic == FORWARDED else ():
        if is_sorted(batch, index) and (taken_at := float(batch.source(index).split(" ")[1])) > hold_at:
            batch.times[index] = taken_at
    return batch


def _decode(log: Log, partition: Partition, found: Fetched, now: float) -> Batch:
    source = f"{full_name(log, partition)}@"
    if partition.topic != FORWARDED:
        return Batch.decode(found.values, source, found.offsets, now)
    parts = [value.partition(b"\n") for value in found.values]
    sources = [f"{head.partition(b' ')[2][:300].decode(errors='replace')} via {source}" for head, _, _ in parts]
    return Batch.decode([raw for _, _, raw in parts], sources, found.offsets, now)


def _check_forward_versions(log: Log, partition: Partition, found: Fetched) -> None:
    """Halts on a later release's record, which would be misread here and then lost as a reject."""
    for offset, value in zip(found.offsets, found.values, strict=True):
        if (version := value[:9].partition(b" ")[0]).isdigit() and version != FORWARD_VERSION:
            raise Halt(
                f"{full_name(log, partition)}@{offset} is a forwarded record of version {int(version)}, "
                f"and this release reads {int(FORWARD_VERSION)}. Upgrade Cierre."
            )


def _refuse_on_wrong_topic(batch: Batch, market: bool) -> None:
    """Marks as unusable each record that belongs on the market topic and is not there, or the reverse."""
    batch.records = [
        record
        if not market and (isinstance(record, Row) or is_sorted(batch, index))
        else as_read_from(batch.message(index), market=market)
        for index, record in enumerate(batch.records)
    ]


def _up_to(source: str, streams: Sequence[Batch], sizes: list[int]) -> list[int]:
    """Cuts the sizes down to the records that are merged before this one or, if there are none, to this one."""
    for which, (stream, size) in enumerate(zip(streams, sizes, strict=True)):
        if (index := stream.index_of(source)) is not None and index < size:
            before = ready([*streams[:which], stream.part(0, index + 1), *streams[which + 1 :]], [which])
            before[which] = index
            before[which] = index if any(before) else 1
            return before
    return sizes


class Taken(NamedTuple):
    """A step's records, and what the journal needs to take them again."""

    batch: Batch
    step: Step
    future: Sequence[tuple[int, int]] = ()
    early: Sequence[Run] = ()


class Inputs:
    def __init__(self, log: Log, shard: int, positions: Sequence[int], skip_gaps: bool = False) -> None:
        self.partitions = input_partitions(shard)
        self.buffers = [Batch() for _ in self.partitions]
        self.early = EarlyRecords(len(self.partitions))
        self.continuity = Continuity(log, self.partitions)
        self.fetched = list(positions)
        self.crossed_gap = False
        #: The source of a record that is to be handed out as a reject.
        self.skip: str | None = None
        self._log = log
        self._skip_gaps = skip_gaps
        #: (input, offset) of buffered records that are dated in the future.
        self._future: set[tuple[int, int]] = set()

    @property
    def positions(self) -> list[int]:
        """Each input's first offset that has been neither handed out nor set aside."""
        return [buffer.offsets[0] if buffer else end for buffer, end in zip(self.buffers, self.fetched, strict=True)]

    @property
    def in_hand(self) -> list[Batch]:
        return [batch for batch in (*self.buffers, *self.early.waiting) if batch]

    async def ends(self) -> list[int]:
        return await self.continuity.ends(self.fetched)

    async def are_taken_before(self, time: float) -> bool:
        """Whether each input has been handed out to its end, or up to a record of that time or later."""
        places = zip(self.buffers, self.fetched, await self.ends(), strict=True)
        return all(buffer.times[0] >= time if buffer else fetched >= end for buffer, fetched, end in places)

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
            await self.continuity.check(fetches, self.fetched)
            return fetches
        return {}

    async def _cross_gap(self, partition: Partition) -> None:
        which = self.partitions.index(partition)
        name = full_name(self._log, partition)
        start = (await self._log.starts([partition]))[partition]
        if start <= self.fetched[which]:
            raise self.continuity.ends_early(which, self.fetched[which])
        gap = f"Offsets {self.fetched[which]} to {start - 1} of {name} were deleted before they were read."
        if not self._skip_gaps:
            raise Halt(f"{gap} Send those records again, then start once with --skip-gaps.")
        logger.warning("gap_skipped", gap=gap)
        self.fetched[which] = start
        self.crossed_gap = True

    def store(
        self, fetches: dict[int, Fetched], now: float, calendar: Calendar | None = None, hold_at: float = math.inf
    ) -> None:
        """Decodes what was fetched into the buffers.

        Given a `calendar`, it sets aside the records that came before a deadline and are stamped after it.
        """
        for which, found in fetches.items():
            self.fetched[which] = found.next
            if not found.values:
                continue
            if self.partitions[which].topic == FORWARDED:
                _check_forward_versions(self._log, self.partitions[which], found)
            batch = decode_fetched(self._log, self.partitions[which], found, now, hold_at)
            if which == _MARKET or not set(map(type, batch.records)) <= {Row, FeedTrade, FeedQuote}:
                self._note_future(which, batch)
                _refuse_on_wrong_topic(batch, market=which == _MARKET)
            if calendar:
                arrivals = [(end, min(now, arrival or now)) for end, arrival in found.arrivals]
                self.early.set_aside(batch, early_runs(which, batch, arrivals, calendar))
            if self.buffers[which]:
                self.buffers[which].extend(batch)
            else:
                self.buffers[which] = batch

    def _note_future(self, which: int, batch: Batch) -> None:
        """Remembers, for the journal, which of the batch's records are dated in the future."""
        self._future |= {
            (which, offset)
            for offset, record in zip(batch.offsets, batch.records, strict=True)
            if isinstance(record, UnusableRecord) and record.code == RejectCode.FUTURE_TIME and record.ts
        }

    def take(self, ends: Sequence[int], before: float, alone: str | None = None) -> Taken:
        """Hands out the records that are earlier than `before` and than anything still unread below `ends`.

        The record whose source is `alone` gets a step to itself.
        """
        # Each input's early records are a stream of their own, which wins a tie with the rest of that input.
        streams = [stream for pair in zip(self.early.waiting, self.buffers, strict=True) for stream in pair]
        sizes = ready(streams, [2 * which + 1 for which, end in enumerate(ends) if self.fetched[which] < end], before)
        sizes = _up_to(alone, streams, sizes) if alone else sizes
        parts = self._cut(sizes[1::2])
        positions = self.positions
        released = [
            min(size, bisect_left(waiting.offsets, position))
            for size, waiting, position in zip(sizes[::2], self.early.waiting, positions, strict=True)
        ]
        future = sorted((which, offset) for which, offset in self._future if offset < positions[which])
        self._future.difference_update(future)
        step = Step(positions, released=released if any(released) else [])
        return Taken(self._release_and_merge(parts, step), step, future, self.early.take_passed(positions))

    def _cut(self, sizes: Sequence[int]) -> list[Batch]:
        parts = [buffer.cut(size) if size else Batch() for buffer, size in zip(self.buffers, sizes, strict=True)]
        for which, part in enumerate(parts):
            if part:
                self.continuity.note(which, part)
        return parts

    def _release_and_merge(self, parts: list[Batch], step: Step) -> Batch:
        if step.released:
            released = [waiting.cut(size) for waiting, size in zip(self.early.waiting, step.released, strict=True)]
            parts = [stream for pair in zip(released, parts, strict=True) for stream in pair]
        for part in parts:
            if self.skip and (index := part.index_of(self.skip)) is not None:
                part.records[index] = skipped(part.message(index))
        return merge(parts)

    async def _read_up_to(self, ends: Sequence[int]) -> None:
        """Reads without judging which records are dated in the future, or early: the journal has those verdicts."""
        confirmed = False
        while behind := [which for which, end in enumerate(ends) if self.fetched[which] < end]:
            fetches = await self.fetch(behind)
            if all(found.next == self.fetched[which] for which, found in fetches.items()):
                if confirmed:
                    raise self.continuity.ends_early(behind[0], ends[behind[0]])
                confirmed = bool(await self.continuity.ends(ends))
            self.store({which: found._replace(arrivals=()) for which, found in fetches.items()}, math.inf)

    def rewind(self, positions: Sequence[int]) -> None:
        self.buffers = [Batch() for _ in self.partitions]
        self.fetched = list(positions)
        self._future.clear()

    async def resume(self, entry: JournalEntry) -> None:
        """Goes back to where the shard stood when it saved this entry's snapshot."""
        self.continuity.anchors = {anchor.input: anchor for anchor in entry.anchors}
        self.skip = entry.skip
        self.rewind(entry.ends)
        for run in reversed(entry.waiting):
            self.fetched[run.input] = run.first
        await self._read_up_to(entry.ends)
        self._set_aside(entry.waiting, entry.ends)
        self.rewind(entry.ends)

    def _set_aside(self, runs: Sequence[Run], ends: Sequence[int]) -> None:
        for which in sorted({run.input for run in runs}):
            self.early.set_aside(self.buffers[which], [run for run in runs if run.input == which])
        self.early.take_passed(ends)

    async def retake(self, entry: JournalEntry) -> AsyncIterator[tuple[Batch, float | None]]:
        """Each step of a journal entry, as it was taken: the same records in the same order, and the same
        ones found to be dated in the future."""
        self.fetched = [max(pair) for pair in zip(self.fetched, entry.starts, strict=True)]
        self.skip = entry.skip
        starts = entry.starts
        for step in entry.steps:
            await self._read_up_to(step.ends)
            for which, offset in entry.future:
                buffer = self.buffers[which]
                index = bisect_left(buffer.offsets, offset)
                if offset in buffer.offsets[index : index + 1]:
                    buffer.records[index] = as_read_from(in_the_future(buffer.message(index)), market=which == _MARKET)
                    buffer.times[index] = 0.0
            runs = [run for run in entry.early if starts[run.input] <= run.first < step.ends[run.input]]
            self._set_aside(runs, step.ends)
            starts = step.ends
            sizes = [bisect_left(buffer.offsets, end) for buffer, end in zip(self.buffers, step.ends, strict=True)]
            yield self._release_and_merge(self._cut(sizes), step), step.wall
        if not self.crossed_gap:
            self.continuity.expect(each for each in entry.anchors if each.offset >= entry.starts[each.input])
