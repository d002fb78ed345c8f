"""`cierre record`: what the service consumed, rebuilt from its journals and inputs."""

from collections import deque
from collections.abc import AsyncIterator

import msgspec

from cierre.errors import CierreError
from cierre.intake.routing import Router, partition_of
from cierre.recordings import export_format
from cierre.rules.calendar import local
from cierre.streaming.log import JOURNAL, Log, OutOfRange, Partition
from cierre.streaming.shard.inputs import Inputs
from cierre.streaming.shard.journal import Halt, JournalEntry, decode_entry
from cierre_schemas import Clock, encode


class _Journal:
    """One shard's entries, up to where the journal ended when the export began."""

    def __init__(self, log: Log, shard: int, end: int) -> None:
        self.shard = shard
        self.entries = deque[JournalEntry]()
        self._log = log
        self._position = 0
        self._end = end
        self._inputs: Inputs | None = None
        self._router: Router | None = None

    async def refill(self) -> None:
        partition = Partition(JOURNAL, self.shard)
        while not self.entries and self._position < self._end:
            found = (await self._log.fetch({partition: self._position}, records_max=1000))[partition]
            self.entries += map(decode_entry, found.values)
            # Behind a transaction that is still open there is nothing committed.
            self._position = found.next if found.next > self._position else self._end

    async def lines(self, entry: JournalEntry) -> AsyncIterator[list[bytes]]:
        at = local(entry.committed_at)
        marks: list[export_format.Mark] = [export_format.ShardMark(at, self.shard)]
        if entry.rules:
            self._router = Router(entry.rules)
            marks.append(export_format.RulesMark(at, entry.rules, entry.secret_fingerprint))
        if self._router is None:
            raise Halt(f"The journal of shard {self.shard} does not start with its rules.")
        yield list(map(msgspec.json.encode, marks))
        self._inputs = self._inputs or Inputs(self._log, self.shard, entry.starts)
        async for batch, wall in self._inputs.retake(entry):
            # A record that this shard forwarded stands where its own shard took it.
            yield [
                export_format.line_for(record, raw, at)
                for record, raw in zip(batch.messages(), batch.raws, strict=True)
                if (name := self._router.key(record)) is None or partition_of(name, entry.shards) == self.shard
            ] + ([encode(Clock(local(wall)))] if wall else [])


async def export(log: Log) -> AsyncIterator[list[bytes]]:
    partitions = [Partition(JOURNAL, shard) for shard in range(log.partitions(JOURNAL))]
    journals = [_Journal(log, partition.number, end) for partition, end in sorted((await log.ends(partitions)).items())]
    begun = False
    try:
        while True:
            for journal in journals:
                await journal.refill()
            if not (journals := [journal for journal in journals if journal.entries]):
                return
            journal = min(journals, key=lambda each: each.entries[0].committed_at)
            entry = journal.entries.popleft()
            if not begun:
                begun = True
                yield [
                    msgspec.json.encode(
                        export_format.Header(local(entry.committed_at), export_format.EXPORT_VERSION, entry.shards)
                    )
                ]
            async for lines in journal.lines(entry):
                yield lines
    except (Halt, OutOfRange) as error:
        cause = str(error) if isinstance(error, Halt) else "The journal was cut"
        cause = cause.partition(" before they were read")[0].partition(". Publish")[0].rstrip(".")
        advice = "" if "made again" in cause else " Keep inputs longer."
        raise CierreError(f"{cause}, so the run cannot be exported whole.{advice}") from None
