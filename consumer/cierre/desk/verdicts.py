"""Finds out what the workers made of records that were just sent, from their journals and their outputs."""

from collections.abc import AsyncIterator, Iterable, Mapping
from typing import NamedTuple

import msgspec

from cierre.desk.subscriber import output_partitions
from cierre.engine.state.outbox import REJECT_BYTES_MAX, Remark
from cierre.errors import CierreError
from cierre.intake.routing import partition_of
from cierre.streaming.log import (
    FORWARDED,
    JOURNAL,
    Log,
    OutgoingRecord,
    Partition,
    full_name,
    input_partitions,
    read_stretch,
)
from cierre.streaming.shard.journal import Halt, decode_entry
from cierre_schemas import Output, Reject, decode_output

POLL_SECONDS = 0.5


class Verdict(NamedTuple):
    rejects: list[Reject]
    #: What was remarked of records that were neither applied nor rejected, by their source.
    remarks: dict[str, Remark]


class Watch:
    """A watch on what the workers do. It is begun before anything is sent, and reads on from the ends it noted then."""

    def __init__(self, log: Log, before: Mapping[Partition, int]) -> None:
        self._log = log
        self._before = before
        self._journals = {each: end for each, end in before.items() if each.topic == JOURNAL}
        #: How far each shard has applied each of its inputs; and those inputs of which it has set records aside.
        self._applied: dict[tuple[int, Partition], int] = {}
        self._set_aside: set[tuple[int, Partition]] = set()
        self._remarks: dict[str, Remark] = {}
        #: Where records were sent, and a hash of each as a reject would quote it.
        self._partitions: set[Partition] = set()
        self._hashes: set[int] = set()

    @classmethod
    async def begin(cls, log: Log) -> "Watch":
        shards = range(log.partitions(JOURNAL))
        own = {each for shard in shards for each in (Partition(JOURNAL, shard), *input_partitions(shard))}
        return cls(log, await log.ends({*own, *output_partitions(log)}))

    def sent(self, records: Iterable[OutgoingRecord]) -> None:
        for partition, _, value in records:
            self._partitions.add(partition)
            self._hashes.add(hash(value[:REJECT_BYTES_MAX].decode(errors="replace")))

    async def verdict(self) -> Verdict:
        """Waits, with no limit, until all that was sent has been applied or rejected."""
        log = self._log
        shards = range(log.partitions(JOURNAL))
        await self._wait_for(self._partitions)
        await self._wait_for(Partition(FORWARDED, shard) for shard in shards)  # Some may have been for another shard.
        rejects = [
            output
            async for output in self._published(each for each in output_partitions(log) if each.topic == "rejects")
            if isinstance(output, Reject) and hash(output.record) in self._hashes
        ]
        return Verdict(rejects, self._remarks)

    async def _wait_for(self, partitions: Iterable[Partition]) -> None:
        shards = range(self._log.partitions(JOURNAL))
        wanted = {
            (shard, partition): end
            for partition, end in (await self._log.ends(partitions)).items()
            for shard in (shards if partition.topic == "market" else [partition.number])
            if end > self._before[partition]
        }
        while waiting := {
            Partition(JOURNAL, shard)
            for (shard, partition), end in wanted.items()
            if self._applied.get((shard, partition), 0) < end or (shard, partition) in self._set_aside
        }:
            fetched = await self._log.fetch({each: self._journals[each] for each in waiting}, POLL_SECONDS)
            for journal, found in fetched.items():
                self._journals[journal] = found.next
                for value in found.values:
                    self._take_entry(journal.number, value)

    def _take_entry(self, shard: int, value: bytes) -> None:
        try:
            entry = decode_entry(value)
        except Halt as halt:
            raise CierreError(str(halt)) from None
        keys = [(shard, partition) for partition in input_partitions(shard)]
        self._applied.update(zip(keys, entry.ends, strict=True))
        self._remarks |= entry.remarks
        self._set_aside.update(keys[run.input] for run in entry.early)
        self._set_aside -= {keys[which] for step in entry.steps for which, count in enumerate(step.released) if count}

    async def source_of(self, record: OutgoingRecord) -> str | None:
        """Where one of the records lies, as a reject or a remark names it."""
        partition = record.partition
        log = self._log
        end = (await log.ends([partition]))[partition]
        async for offsets, values in read_stretch(log, partition, self._before[partition], end):
            if record.value in values:
                return f"{full_name(log, partition)}@{offsets[values.index(record.value)]}"
        return None

    async def outputs_of(self, underlying: str | None) -> list[Output]:
        """The underlying's outputs since the watch began, but for rejects. With no underlying, the whole market's."""
        log = self._log
        own = (
            each
            for each in output_partitions(log)
            if each.topic != "rejects"
            and (underlying is None or each.number == partition_of(underlying, log.partitions(each.topic)))
        )
        return [output async for output in self._published(own) if underlying in (None, output.underlying)]

    async def _published(self, partitions: Iterable[Partition]) -> AsyncIterator[Output]:
        """The outputs since the watch began. A reject may lie behind an open transaction, so this waits for those."""
        for partition, end in sorted((await self._log.ends(partitions)).items()):
            position = self._before[partition]
            while position < end:
                found = (await self._log.fetch({partition: position}, POLL_SECONDS))[partition]
                position = found.next
                for value in found.values:
                    try:
                        yield decode_output(value)
                    except (msgspec.DecodeError, UnicodeDecodeError):  # Not from Cierre.
                        continue
