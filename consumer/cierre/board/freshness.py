"""Whether a share's windows in Redis are out of date. Only Kafka can tell: their writer may be another worker."""

import time
from functools import partial

import msgspec

from cierre.board.deployment_reader import DeploymentReader, Unavailable
from cierre.desk.deployment import BEHIND_SECONDS
from cierre.intake.routing import partition_of
from cierre.streaming.log import JOURNAL, Log, Partition, read_backwards
from cierre.streaming.shard.journal import Halt, decode_entry

#: A shard stamps its hashes anew after any entry, so a Redis that has missed this many is failing, whatever they hold.
MISSED_ENTRIES_MAX = 1000
OLD = "Out of date: Redis lacks this share's latest window, and may be full or read-only. Prices are not affected."
IN_DOUBT = "This may be out of date: a shard is behind, or Kafka cannot be read."


class _Stamp(msgspec.Struct):
    lineage: str
    sequence: int


class Freshness:
    def __init__(self, reader: DeploymentReader) -> None:
        self._reader = reader
        #: Each share's verdict, with the reader's view that it was reached under. So pages share one read a second.
        self._verdicts: dict[str, tuple[object, bool]] = {}

    async def problem(self, underlying: str, stamp: bytes | None) -> str | None:
        """What to tell the reader of windows with this stamp, if anything. With no stamp, Redis cannot be read."""
        reader = self._reader
        if stamp is None:
            return None
        try:
            if reader.lag is not None and await self._is_old(underlying, stamp):
                return OLD
        except Unavailable:
            return IN_DOUBT
        return IN_DOUBT if reader.problems else None

    async def _is_old(self, underlying: str, text: bytes) -> bool:
        reader = self._reader
        entries = reader.last_entries
        shard = partition_of(underlying, reader.deployment.shards)
        try:
            stamp = msgspec.json.decode(text, type=_Stamp)
        except msgspec.DecodeError:  # A share that has had no record needs no hash.
            return underlying in reader.deployment.standings
        if shard not in entries or stamp.lineage != entries[shard].lineage:
            return True
        if stamp.sequence >= entries[shard].sequence:
            return False
        view, verdict = self._verdicts.get(underlying, (None, False))
        if view is not entries:
            read = partial(_is_overdue, reader.log, Partition(JOURNAL, shard), stamp.sequence)
            verdict = await reader.read_outputs(("journal", underlying), read)
            self._verdicts[underlying] = entries, verdict
        return verdict


async def _is_overdue(log: Log, journal: Partition, sequence: int) -> bool:
    """Whether the shard took a step after the entry with that sequence, so long ago that Redis should show it."""
    long_ago = time.time() - BEHIND_SECONDS
    start = (await log.starts([journal]))[journal]
    end = (await log.ends([journal]))[journal]
    missed = 0
    async for _, value in read_backwards(log, journal, start, end, 64):
        try:
            entry = decode_entry(value)
        except Halt as halt:
            raise Unavailable(str(halt)) from None
        if entry.sequence <= sequence:
            return False
        missed += 1
        if entry.committed_at < long_ago and (entry.steps or missed > MISSED_ENTRIES_MAX):
            return True
    return True  # Retention has deleted the entry that Redis shows.
