"""`cierre record`: what the service consumed, rebuilt from its journals and inputs."""

from collections import deque
from collections.abc import AsyncIterator
from hashlib import sha256

import msgspec

from cierre.desk.unapplied import ReadFeeds, read_unapplied
from cierre.errors import CierreError
from cierre.intake.routing import Router, partition_of
from cierre.recordings import export_format
from cierre.recordings.backup_format import Backup, SavedShard
from cierre.rules.calendar import local
from cierre.streaming.log import (
    JOURNAL,
    SHARD_INPUTS,
    Log,
    OutOfRange,
    Partition,
    extent,
    full_name,
    read_backwards,
    read_first,
)
from cierre.streaming.shard.inputs import Inputs
from cierre.streaming.shard.journal import RESTORE, Halt, JournalEntry, Run, decode_entry
from cierre_schemas import Clock, encode

_LATER = "If the shards are running, take a backup, and export with --from that backup."


class _Journal:
    """One shard's entries, up to where the journal ended when the export began."""

    def __init__(self, log: Log, shard: int, start: int, end: int) -> None:
        self.shard = shard
        self.entries = deque[JournalEntry]()
        self.router: Router | None = None
        self._log = log
        self._partition = Partition(JOURNAL, shard)
        self._position = start
        self._end = end
        self._inputs = Inputs(log, shard, [0] * len(SHARD_INPUTS))
        self._positions = self._inputs.positions

    async def first_entry(self) -> JournalEntry | None:
        """None if the shard has not run."""
        if self._position:
            raise Halt(f"{full_name(self._log, self._partition)} has lost its entries before offset {self._position}")
        return next(map(decode_entry, (await read_first(self._log, self._partition, 0)).values), None)

    async def start_after(self, saved: SavedShard) -> bool:
        """Moves on to the entries that follow the backup. False if the backup is not of this journal."""
        following = None
        async for offset, value in read_backwards(self._log, self._partition, self._position, self._end, 64):
            entry = decode_entry(value)
            if entry.lineage != saved.lineage or (entry.sequence < saved.sequence and not following):
                return False
            following = entry
            if entry.sequence <= saved.sequence + 1:
                is_new = entry.sequence > saved.sequence
                self._position = offset if is_new else offset + 1
                self._positions = entry.starts if is_new else entry.ends
                waiting = [Run(*run) for run in saved.waiting]
                await self._inputs.resume(entry.followed_by(starts=self._positions, waiting=waiting))
                return True
        if self._position:
            raise Halt(f"{full_name(self._log, self._partition)} has lost entries that follow the backup")
        return False

    async def refill(self) -> None:
        while not self.entries and self._position < self._end:
            found = (await self._log.fetch({self._partition: self._position}, records_max=1000))[self._partition]
            self.entries += map(decode_entry, found.values)
            # Behind a transaction that is still open there is nothing committed.
            self._position = found.next if found.next > self._position else self._end

    async def lines(self, entry: JournalEntry) -> AsyncIterator[list[bytes]]:
        at = local(entry.committed_at)
        marks: list[export_format.Mark] = [export_format.ShardMark(at, self.shard)]
        if entry.rules:
            self.router = Router(entry.rules)
            marks.append(export_format.RulesMark(at, entry.rules, entry.secret_fingerprint))
        if self.router is None:
            raise Halt(f"The journal of shard {self.shard} does not start with its rules")
        if entry.rules or entry.steps:
            yield list(map(msgspec.json.encode, marks))
        async for batch, wall in self._inputs.retake(entry):
            # A record that this shard forwarded stands where its own shard took it.
            yield [
                export_format.line_for(record, raw, at)
                for record, raw in zip(batch.messages(), batch.raws, strict=True)
                if (name := self.router.key(record)) is None or partition_of(name, entry.shards) == self.shard
            ] + ([encode(Clock(local(wall)))] if wall else [])
        self._positions = entry.ends

    def rewound(self) -> Inputs:
        """The inputs, where the entries have left them."""
        self._inputs.rewind(self._positions)
        return self._inputs


async def _no_feeds(_: Log) -> list[tuple[bytes, bytes]]:
    return []


async def export(
    log: Log, backup: Backup | None = None, read_feeds: ReadFeeds = _no_feeds
) -> AsyncIterator[list[bytes]]:
    """The export's lines, from the first day or from the `backup`. There are none if no worker has run.

    If it raises `Unreadable`, all has been given that a replay needs, but not all that a restore does.
    """
    shards = range(log.partitions(JOURNAL))
    journals = [_Journal(log, shard, *await extent(log, Partition(JOURNAL, shard))) for shard in shards]
    checksum = sha256()
    published: int | None = 0
    try:
        if not (header := await _start_at(backup, journals) if backup else await _start_at_first_day(journals)):
            return
        checksum.update((line := msgspec.json.encode(header)) + b"\n")
        yield [line]
        reached = header.ts.timestamp()
        async for journal, entry in _in_order(journals):
            is_digested = entry.version >= 5 or not (entry.steps or entry.rules)
            published = published + entry.published if published is not None and is_digested else None
            reached = max(reached, entry.committed_at) if entry.steps else reached
            async for lines in journal.lines(entry):
                checksum.update(b"\n".join([*lines, b""]))
                yield lines
    except (Halt, OutOfRange) as error:
        cause = str(error) if isinstance(error, Halt) else "The journal was cut"
        cause = cause.partition(" before they were read")[0].removesuffix(RESTORE).rstrip(". ")
        raise CierreError(f"{cause}, so the run cannot be exported whole. {_LATER}") from None
    rest = await read_unapplied(log, [journal.rewound() for journal in journals[: header.shards]], read_feeds)
    marks = [*map(export_format.Pending, rest.records), *(export_format.FeedPlace(*pair) for pair in rest.feeds)]
    checksum.update(b"\n".join([*(lines := list(map(msgspec.json.encode, marks))), b""]))
    # Not simply the present, so that two exports of a deployment at rest are the same bytes.
    complete_to = local(rest.at if rest.records else min(rest.at, reached))
    yield [*lines, msgspec.json.encode(export_format.sealed(checksum, complete_to, published))]


async def _start_at_first_day(journals: list[_Journal]) -> export_format.Header | None:
    if not (firsts := [first for journal in journals if (first := await journal.first_entry())]):
        return None
    if firsts[0].origin:
        raise CierreError(f"The deployment was restored, so it has no first day to export from. {_LATER}")
    began = min(first.committed_at for first in firsts)
    return export_format.Header(local(began), export_format.EXPORT_VERSION, firsts[0].shards)


async def _start_at(backup: Backup, journals: list[_Journal]) -> export_format.Header:
    """The backup was taken from this deployment, or else the deployment was restored from that backup alone."""
    header = export_format.Header(backup.taken_at, export_format.EXPORT_VERSION, len(journals), backup.checksum)
    pairs = list(zip(journals, backup.shards, strict=False))
    if all([await journal.start_after(saved) for journal, saved in pairs]):
        header.shards = len(backup.shards)
    else:
        origins = [first and first.origin for journal in journals for first in [await journal.first_entry()]]
        if not all(origin and origin.checksums == [backup.checksum] for origin in origins) or not origins[0]:
            raise CierreError(
                "That backup was not taken from this deployment, nor restored into it alone; or the journal is lost. "
                + _LATER
            )
        header.era = origins[0].era
    for journal in journals:
        journal.router = Router(backup.state(journal.shard % len(backup.shards)).rules)
    return header


async def _in_order(journals: list[_Journal]) -> AsyncIterator[tuple[_Journal, JournalEntry]]:
    while True:
        for journal in journals:
            await journal.refill()
        if not (journals := [journal for journal in journals if journal.entries]):
            return
        journal = min(journals, key=lambda each: each.entries[0].committed_at)
        yield journal, journal.entries.popleft()
