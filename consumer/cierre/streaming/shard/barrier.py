"""Keeps a shard from deciding while another still holds earlier records, which may be its own.

A record on the wrong partition reaches its shard only when the shard that has it gets there. In a backlog that
could be days too late. So at the three moments of a day that cannot be revised (adjustments at the open,
early exercise, and the final run) a shard waits until the others have read what came before. The close is not
one of them: a price can be revised, and must not wait.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress

import structlog

from cierre.rules.calendar import DAY, INSTANT, Calendar, local
from cierre.streaming.log import FORWARDED, Log, Partition, full_name, input_partitions
from cierre.streaming.shard.known_offsets import Heads

#: A shard that halts says so, and is not waited for. One that cannot even do that is left behind after this long.
PATIENCE_SECONDS = 300
HALTED = "halted"
#: The others are asked again after a tenth of the time waited so far, within these bounds.
POLL_SECONDS_MIN = 0.02
POLL_SECONDS_MAX = 0.5
logger = structlog.get_logger()


def next_barrier(calendar: Calendar, time: float) -> float:
    date = local(time).date() - DAY  # A late session's final run falls after midnight.
    while True:
        date, times = calendar.on_or_after(date)
        for moment in (times.open, times.early_exercise + INSTANT / 2, times.final):
            if moment > time:
                return moment
        date += DAY


async def announce_halt(log: Log, shard: int) -> None:
    """The note lasts until the shard's next owner commits its offsets."""
    partition = Partition(FORWARDED, shard)
    await log.commit([], {partition: (await log.committed([partition])).get(partition, 0)}, HALTED)


class Barrier:
    def __init__(self, log: Log, shard: int, shards: int, monotonic: Callable[[], float], heads: Heads) -> None:
        self._log = log
        self._monotonic = monotonic
        self._shared = heads
        self._others = [
            partition for other in range(shards) if other != shard for partition in input_partitions(other)[1:]
        ]
        #: The shard may act on any time before this. Records with no time, which count as 0, never wait.
        self.cleared = 1.0 if self._others else math.inf
        self._heads: dict[tuple[Partition, int], float] = {}
        self._abandoned: set[tuple[Partition, int]] = set()
        self._unmoved: tuple[set[tuple[Partition, int]], float] | None = None
        #: The next commit of a shard of this worker that holds the barrier, if one does.
        self._awaited: asyncio.Event | None = None

    @property
    def _poll_seconds(self) -> float:
        waited = self._monotonic() - self._unmoved[1] if self._unmoved else 0
        return min(POLL_SECONDS_MAX, max(POLL_SECONDS_MIN, waited / 10))

    async def wait(self) -> None:
        """After `catch_up`, until it is worth asking again."""
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS_MAX if self._awaited else self._poll_seconds):
                await (self._awaited or asyncio.Event()).wait()

    async def catch_up(self, calendar: Calendar, wanted: float) -> None:
        """Moves `cleared` towards `wanted`, as far as the other shards have come."""
        self._awaited = None
        if wanted < self.cleared:
            return
        in_kafka = await self._log.committed(self._others)
        shared = self._shared
        positions = {each: max(in_kafka.get(each, 0), shared.committed.get(each, 0)) for each in self._others}
        # The ends are read last: they then hold all that was forwarded on the way to those positions.
        next_commits = dict(shared.next_commit)
        ends = await self._log.ends(self._others)
        await self._look_at([(partition, at) for partition, at in positions.items() if at < ends[partition]])
        frontier = min([wanted, *(time for head, time in self._heads.items() if head not in self._abandoned)])
        cleared = next_barrier(calendar, frontier) if frontier else 0.0
        holding = {head for head, time in self._heads.items() if time == frontier} - self._abandoned
        if cleared > self.cleared or self._unmoved is None or self._unmoved[0] != holding:
            self._unmoved = holding, self._monotonic()
        elif holding and self._poll_seconds > POLL_SECONDS_MIN:
            await self._leave_behind({partition.number for partition, _ in holding}, self._unmoved[1])
        self.cleared = max(self.cleared, cleared)
        if self.cleared > wanted:
            self._unmoved = None
        else:
            self._awaited = next(filter(None, (next_commits.get(each.number) for each, _ in sorted(holding))), None)

    async def _look_at(self, behind: list[tuple[Partition, int]]) -> None:
        """Learns the times at which the others stand, but no more of them than it takes to know that we must wait."""
        earlier = {partition: time for (partition, _), time in self._heads.items()}
        self._heads = {head: self._heads[head] for head in behind if head in self._heads}
        self._abandoned &= self._heads.keys()
        for head in sorted(behind, key=lambda head: earlier.get(head[0], math.inf)):
            if head not in self._heads:
                if (time := await self._shared.time_at(self._log, *head)) is None:
                    continue
                self._heads[head] = time
            if self._heads[head] < self.cleared and head not in self._abandoned:
                return

    async def _leave_behind(self, shards: set[int], since: float) -> None:
        """Gives up on those of `shards` that have halted, or on all once they have not moved for too long."""
        if self._monotonic() - max(since, self._log.stall.at) <= PATIENCE_SECONDS:
            notes = await self._log.notes([Partition(FORWARDED, shard) for shard in shards])
            shards = {partition.number for partition, note in notes.items() if note == HALTED}
        if heads := [head for head in self._heads if head[0].number in shards]:
            logger.warning("shard_left_behind", partitions=[full_name(self._log, partition) for partition, _ in heads])
            self._abandoned.update(heads)
