"""`cierre log` of a running deployment. It reads the runs that the shards have indexed, and what they have yet to."""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec

from cierre.desk.deployment import Deployment
from cierre.desk.log_entries import DayLog, Entry, Verdict, held_or_applied, is_of
from cierre.engine.state.outbox import REJECT_BYTES_MAX
from cierre.intake.operators import MARK, PersonsRecord, from_person
from cierre.rules.calendar import DAY, local
from cierre.streaming.log import (
    FETCH_RECORDS,
    FORWARDED,
    MARKER_SECONDS,
    SHARD_INPUTS,
    Log,
    Partition,
    full_name,
    input_partitions,
    partitions_of,
    read_stretch,
)
from cierre.streaming.shard.day_index import OperatorIndex, OperatorRun, Span
from cierre_schemas import Reject, decode_output

_VERDICTS: dict[str, Verdict] = {
    "taken": "applied",
    "taken or repeat": "applied or repeat",
    "repeat": "repeat",
    "held": "held",
    "forwarded": "not yet read",
}
_EXPORT = "Give this command an export that covers that day."


class _Found(NamedTuple):
    record: PersonsRecord
    #: Where it was first written, as a reject's source begins.
    origin: str
    arrived: dt.datetime | None
    #: None if no shard has read it.
    run: OperatorRun | None
    #: A shard has forwarded it, so the record at `origin` is the one that was sent.
    is_copy: bool

    @property
    def key(self) -> tuple[str, str]:
        return self.origin, self.record.raw[:REJECT_BYTES_MAX].decode(errors="replace")


class _Reader:
    def __init__(self, log: Log, date: dt.date, starts: dict[Partition, int]) -> None:
        self._log = log
        self._date = date
        self._starts = starts
        #: By source. A record that is read again replaces what was known of it.
        self.found: dict[str, _Found] = {}
        self.rejects: dict[tuple[str, str], Reject] = {}
        #: The partitions that have lost something which the day needs.
        self.cut: set[Partition] = set()
        #: Those that could not be read to their end.
        self.blocked: set[Partition] = set()

    async def read_runs(self, partition: Partition, runs: Iterable[OperatorRun]) -> None:
        """A record may wait days to be read, so later runs are read too, until one holds a later arrival."""
        date = self._date
        is_past = False
        for run in runs:
            is_stamped = run.earliest <= date <= run.latest
            if is_stamped or (run.read_on + DAY >= date and not is_past):  # The worker's clock may be slow.
                if run.first < self._starts[partition] and (is_stamped or run.read_on >= date):
                    self.cut.add(partition)
                found = await self.read(partition, run.first, run.last + 1, run)
                later = any((each.arrived.date() if each.arrived else run.read_on) > date for each in found)
                is_past |= later and partition.topic != FORWARDED

    async def read(self, partition: Partition, start: int, end: int, run: OperatorRun | None = None) -> list[_Found]:
        found = {}
        start = max(start, self._starts[partition])
        while start < end:
            wanted = min(end - start, FETCH_RECORDS)
            fetched = (await self._log.fetch({partition: start}, MARKER_SECONDS, wanted))[partition]
            if fetched.next == start:
                self.blocked.add(partition)
                break
            counts = [count for count, _ in fetched.arrivals]
            for index, (offset, value) in enumerate(zip(fetched.offsets, fetched.values, strict=True)):
                if offset < end and MARK in value:
                    arrival = fetched.arrivals[bisect_right(counts, index)][1] if counts else 0
                    source = f"{full_name(self._log, partition)}@{offset}"
                    if each := _unpacked(partition, source, value, arrival, run):
                        found[source] = each
            start = fetched.next
        self.found |= found
        return [*found.values()]

    async def read_rejects(self, spans: list[Span]) -> None:
        keys = {each.key for each in self.found.values()}
        counts = Counter[int]()
        for span in spans:
            counts[span.number] += span.count
        for number, count in counts.items():
            partition = Partition("rejects", number)
            first = min(span.first for span in spans if span.number == number)
            start = max(first, self._starts[partition])
            end = (await self._log.ends([partition]))[partition]
            async for _, values in read_stretch(self._log, partition, start, end, committed=True):
                for reject in filter(None, map(_reject, values)):
                    if (key := (reject.source.partition(" via ")[0], reject.record)) in keys:
                        self.rejects[key] = reject
                        count -= 1
                if count <= 0:
                    break
            if count > 0 and start > first:
                self.cut.add(partition)
            elif count > 0 and (await self._log.fetch({partition: end - 1}))[partition].next < end:
                self.blocked.add(partition)


def _unpacked(
    partition: Partition, source: str, value: bytes, arrival: float, run: OperatorRun | None
) -> _Found | None:
    is_copy = False
    if partition.topic == FORWARDED:
        head, _, value = value.partition(b"\n")
        source, via, _ = head.partition(b" ")[2][:300].decode(errors="replace").partition(" via ")
        is_copy = bool(via) or not source.startswith("sorted ")
    record = from_person(value)
    return _Found(record, source, local(arrival) if arrival else None, run, is_copy) if record else None


def _reject(value: bytes) -> Reject | None:
    with suppress(msgspec.DecodeError, UnicodeDecodeError):  # Not from Cierre.
        if isinstance(output := decode_output(value), Reject):
            return output
    return None


async def log_of_deployment(log: Log, date: dt.date) -> DayLog:
    deployment = Deployment(log)
    # The journals first: whatever a shard has applied by then is in the summary that is read after them.
    lasts = await deployment.read_last_entries()
    await deployment.refresh()
    partitions = partitions_of(log, [*SHARD_INPUTS, "rejects"])
    reader = _Reader(log, date, starts := await log.starts(partitions))
    ends = await log.ends(partitions)
    unindexed = False
    for shard in range(deployment.shards):
        index = deployment.indexes[shard].operators if shard in deployment.indexes else None
        index = index or OperatorIndex(dt.date.max if shard in lasts else dt.date.min)
        unindexed |= date < index.whole_from
        for which, partition in enumerate(input_partitions(shard)):
            if shard and partition.topic == "market":  # The first shard speaks for them all.
                continue
            if (position := lasts[shard].ends[which] if shard in lasts else 0) < starts[partition]:
                reader.cut.add(partition)
            await reader.read(partition, position, ends[partition])
            await reader.read_runs(partition, (run for run in index.runs if run.input == which))
            for waiting in (run for run in index.waiting if run.input == which):
                await reader.read(partition, waiting.first, waiting.last + 1)
    runs = {id(each.run): each.run for each in reader.found.values() if each.run}
    await reader.read_rejects([span for run in runs.values() for span in run.rejects])
    gaps = [f"Kafka has deleted records of {full_name(log, each)} that {date} may need." for each in sorted(reader.cut)]
    if unindexed:
        gaps.append(
            f"The workers' index does not reach back to {date}: it began at a restore or an upgrade, or is full."
        )
    gaps = [f"{gap} {_EXPORT}" for gap in gaps]
    gaps += [
        f"An open transaction hides the end of {full_name(log, each)}. Try again." for each in sorted(reader.blocked)
    ]
    return DayLog(_entries(reader, deployment, date), gaps, (await deployment.backlog()).problems)


def _entries(reader: _Reader, deployment: Deployment, date: dt.date) -> list[Entry]:
    """One entry for each message, though a sort writes the market's for every shard."""
    sent: dict[str, _Found] = {}
    for each in reader.found.values():
        if not each.is_copy and is_of(date, each.record, each.arrived):
            sent.setdefault(each.origin, each)
    taken = {
        each.origin: each.run
        for each in reader.found.values()
        if each.is_copy and each.run and each.run.fate != "forwarded"
    }
    entries = []
    for origin, each in sent.items():
        run = taken.get(origin, each.run)
        verdict = _VERDICTS[run.fate] if run else "not yet read"
        if reject := reader.rejects.get(each.key):
            verdict = "rejected"
        elif run and any(Partition(span.topic, span.number) in reader.cut | reader.blocked for span in run.rejects):
            verdict = "unknown"
        elif verdict == "held":
            verdict = held_or_applied(each.record, deployment.standings, deployment.rules)
        entries.append(Entry(each.record, origin, each.arrived, verdict, reject))
    return entries
