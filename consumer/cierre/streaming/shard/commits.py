"""Collects what a shard has done, and commits it: outputs, offsets, journal and snapshot in one transaction."""

import asyncio
import datetime as dt
import secrets
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby, repeat
from operator import attrgetter

from cierre.engine.engine import Engine
from cierre.intake.routing import partition_of
from cierre.recordings.export_format import digest
from cierre.rules.calendar import DAY, local
from cierre.rules.terms import Rules
from cierre.streaming.log import SHARD_INPUTS, SNAPSHOTS, Log, OutgoingRecord, Partition, input_partitions
from cierre.streaming.shard import journal
from cierre.streaming.shard.day_index import OperatorIndex
from cierre.streaming.shard.inputs import Inputs, Taken, forward
from cierre.streaming.shard.journal import JournalEntry, Step
from cierre.streaming.shard.operator_index import OperatorIndexer
from cierre.streaming.shard.recovery import Offload, Recovered, milestones
from cierre.streaming.shard.status import Published
from cierre.streaming.shard.summarising import Summariser
from cierre_schemas import TOPIC_OF, Output, encode

#: A snapshot is due after this many records, or after one for every so many of its own bytes if that is more.
#: So snapshots cost a fixed share of the work, and recovery replays a fixed multiple of the state.
SNAPSHOT_RECORDS_MIN = 50_000
SNAPSHOT_BYTES_PER_RECORD = 5
#: Replaying a journal entry costs about as much as this many records.
ENTRY_RECORDS = 50
#: One is due this often however little has happened, so that the state does not depend on old inputs being retained.
SNAPSHOT_SECONDS_MAX = 3600
#: With nothing new to save, one is still due after this many of those, so that the journal may have a finite retention.
IDLE_SNAPSHOT_PERIODS = 6
#: More outputs than this are encoded off the event loop.
INLINE_OUTPUTS_MAX = 1000
ENCODED_AT_ONCE = 10_000
_ROUTE = attrgetter("__class__", "underlying")
#: A NamedTuple's own constructor is Python code, and a final run publishes two records for every position.
_outgoing = partial(tuple.__new__, OutgoingRecord)


def routed(outputs: Iterable[Output], log: Log) -> Iterator[tuple[Partition, bytes | None, list[Output]]]:
    """The outputs in runs, each with its partition and its key."""
    for (shape, name), run in groupby(outputs, _ROUTE):
        topic = TOPIC_OF[shape]
        yield Partition(topic, partition_of(name, log.partitions(topic))), name.encode() if name else None, list(run)


class Committer:
    def __init__(
        self,
        log: Log,
        engine: Engine,
        inputs: Inputs,
        recovered: Recovered | None,
        secret_fingerprint: str,
        now: Callable[[], float],
        offload: Offload,
        summariser: Summariser,
    ) -> None:
        self.summariser = summariser
        self._log = log
        self._engine = engine
        self._now = now
        self._offload = offload
        self._inputs = inputs
        self._secret_fingerprint = secret_fingerprint
        #: The last entry committed or on its way.
        self.last = recovered.last if recovered else self._origin()
        self.outputs: list[Output] = []
        self._published = Published.of([])
        self._steps: list[Step] = []
        self._future: list[tuple[int, int]] = []
        self._early: list[journal.Run] = []
        self._unsaved = recovered.replayed if recovered else 0
        self._snapshot_bytes = recovered.snapshot_bytes if recovered else 0
        self._snapshot_at = recovered.snapshot_at if recovered else now()
        self._saved = recovered.saved if recovered else set()
        self._saving: asyncio.Task[None] | None = None
        index = summariser.index.index
        index.operators = index.operators or OperatorIndex(local(now()).date() + DAY if recovered else dt.date.min)
        self._operators = OperatorIndexer(index.operators, log, engine.shard)

    def _origin(self) -> JournalEntry:
        shards = self._engine.shards
        starts = [0] * len(SHARD_INPUTS)
        return JournalEntry(
            journal.JOURNAL_VERSION,
            secrets.token_hex(8),
            0,
            shards,
            self._now(),
            self._secret_fingerprint,
            starts,
        )

    @property
    def dirty(self) -> bool:
        """Whether a step has been taken since the last commit."""
        return bool(self._steps)

    @property
    def urgent(self) -> bool:
        """Whether somebody is waiting for what has not been committed."""
        return bool(self.outputs or self._engine.outbox.misplaced)

    @property
    def unsaved(self) -> bool:
        """Whether anything has happened since the last snapshot."""
        return bool(self._unsaved or self._steps)

    def snapshot_due(self) -> bool:
        spacing = max(SNAPSHOT_RECORDS_MIN, self._snapshot_bytes // SNAPSHOT_BYTES_PER_RECORD)
        if milestones(self._engine) != self._saved:
            return True
        periods = 1 if self.unsaved else IDLE_SNAPSHOT_PERIODS
        return self._unsaved >= spacing or abs(self._now() - self._snapshot_at) > periods * SNAPSHOT_SECONDS_MAX

    def note(self, taken: Taken, records: int, outputs: list[Output]) -> None:
        step = taken.step
        if step.wall or step.released or step.ends != (self._steps[-1].ends if self._steps else self.last.ends):
            self._steps.append(step)
        self._unsaved += records
        self._future += taken.future
        self._early += taken.early
        self.outputs += outputs
        self.summariser.note(taken)
        if self._operators.note(taken.batch, self._engine.outbox, self._now()):
            self.summariser.mark_stale()
        if (waiting := self._inputs.early.still_waiting()) != self._operators.index.waiting:
            self._operators.index.waiting = waiting
            self.summariser.mark_stale()

    def _encode_and_index(self) -> tuple[list[OutgoingRecord], int]:
        """The records of the outputs and of the misplaced inputs, and the outputs' digest. It takes the outputs."""
        runs = [*routed(self.outputs, self._log)]
        self._operators.note_rejects([(where, run) for where, _, run in runs], self.summariser.index.ends)
        self.summariser.index.add((where, run) for where, _, run in runs)
        self._published = Published.of(self.outputs)
        self.outputs = []
        records: list[OutgoingRecord] = []
        published = 0
        for partition, key, outputs in runs:
            while outputs:  # Each is let go once it is encoded, so that a large final run is not held twice.
                values = list(map(encode, outputs[:ENCODED_AT_ONCE]))
                del outputs[:ENCODED_AT_ONCE]
                records += map(_outgoing, zip(repeat(partition), repeat(key), values))
                published += digest(partition.topic, values)
        return records + [forward(record, self._engine.shards) for record in self._engine.outbox.misplaced], published

    def is_saving(self) -> bool:
        """Whether the snapshot of `start_saving` is still on its way. If it has failed, this raises the failure."""
        if self._saving and self._saving.done():
            self._saving.result()
            self._saving = None
        return self._saving is not None

    def is_busy(self) -> bool:
        """Whether there are steps to commit, or a snapshot is on its way."""
        return bool(self._steps) or self.is_saving()

    async def finish_saving(self) -> None:
        if self._saving:
            await self._saving
            self._saving = None

    def close(self) -> None:
        if self._saving and not self._saving.cancel() and not self._saving.cancelled():
            self._saving.exception()  # The shard has ended, so its failure no longer matters.

    async def start_saving(self) -> None:
        """Takes a snapshot of committed state. The shard can go on while Kafka takes it, but commits only after it."""
        assert not (self.dirty or self.urgent), "a snapshot that nobody waits for must hold no news"
        self._saving = asyncio.create_task(self._log.commit(*await self._transaction(snapshot=True, rules=None)))

    async def commit(self, snapshot: bool = False, rules: Rules | None = None) -> Published:
        """Commits all that has been noted. Returns what subscribers can now read."""
        await self._log.commit(*await self._transaction(snapshot, rules))
        self._steps = []
        self._future = []
        self._early = []
        self._engine.outbox.misplaced.clear()
        return self._published

    async def _transaction(
        self, snapshot: bool, rules: Rules | None
    ) -> tuple[list[OutgoingRecord], dict[Partition, int]]:
        """The records and the group's offsets to commit. Its journal entry becomes `last`."""
        # New rules always come with a snapshot, so that recovery never replays across a change.
        snapshot = snapshot or rules is not None
        await self.finish_saving()
        encode_outputs = self._encode_and_index
        are_many = len(self.outputs) > INLINE_OUTPUTS_MAX
        records, published = await self._offload(encode_outputs) if are_many else encode_outputs()
        entry = self._draw_up_entry(snapshot, rules)
        entry.published = published
        self._unsaved += ENTRY_RECORDS if self._steps else 0
        if snapshot:
            entry.snapshot, chunks = await self._take_snapshot()
            records += chunks
        # After the snapshot, so that the last record on their topic is always the summary.
        if self.summariser.is_stale() or snapshot or self._published.counts:
            records += await self._offload(self.summariser.summarise)
        records.append(journal.entry_record(entry, self._engine.shard))
        self.last = entry
        return records, self._group_offsets(entry)

    def _draw_up_entry(self, snapshot: bool, rules: Rules | None) -> JournalEntry:
        """The entry after `last`, which takes the engine's remarks. One for a snapshot stands without earlier ones."""
        last = self.last
        return last.followed_by(
            version=journal.JOURNAL_VERSION,
            committed_at=self._now(),
            secret_fingerprint=self._secret_fingerprint,
            steps=[*self._steps],
            future=[*self._future],
            early=[*self._early],
            waiting=self._inputs.early.still_waiting() if snapshot else [],
            rules=rules,
            remarks=self._engine.outbox.take_remarks(),
            anchors=[
                anchor
                for which, anchor in sorted(self._inputs.continuity.anchors.items())
                if snapshot or anchor.offset >= last.ends[which]
            ],
        )

    async def _take_snapshot(self) -> tuple[journal.SnapshotRef, list[OutgoingRecord]]:
        """Returns where the snapshot will lie, and its records."""
        partition = Partition(SNAPSHOTS, self._engine.shard)
        chunks = await self._offload(partial(journal.snapshot_records, self._engine.state, partition.number))
        end = (await self._log.ends([partition]))[partition]
        self._unsaved = 0
        self._snapshot_bytes = sum(len(each.value) for each in chunks)
        self._snapshot_at = self._now()
        self._saved = milestones(self._engine)
        return journal.SnapshotRef(end, len(chunks)), chunks

    def _group_offsets(self, entry: JournalEntry) -> dict[Partition, int]:
        """The group's offsets, which serve lag monitors and the other shards' barriers. Recovery reads the journal."""
        # They cost two round trips, which a close that moved only the market topic can spare.
        if entry.steps and entry.starts[1:] == entry.ends[1:]:
            return {}
        return dict(zip(input_partitions(self._engine.shard)[1:], entry.ends[1:], strict=True))
