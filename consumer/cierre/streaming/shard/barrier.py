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
from typing import NamedTuple, TypeAlias

import structlog

from cierre.rules.calendar import DAY, INSTANT, Calendar, local
from cierre.streaming.log import FORWARDED, Log, Partition, full_name, input_partitions
from cierre.streaming.shard.known_offsets import KnownOffsets

#: A shard that halts says so, and is not waited for. One that cannot even do that is left behind after this long.
PATIENCE_SECONDS = 300
HALTED = "halted"
#: The others are asked again after a tenth of the time waited so far, within these bounds.
POLL_SECONDS_MIN = 0.02
POLL_SECONDS_MAX = 0.5
logger = structlog.get_logger()

#: A partition of another shard, and the offset of the first record there that it has yet to commit.
_Place: TypeAlias = tuple[Partition, int]


class _Standstill(NamedTuple):
    """The places that hold the barrier, and since when they have."""

    places: set[_Place]
    since: float


def next_barrier(calendar: Calendar, time: float) -> float:
    date = local(time).date() - DAY  # A late session's final run falls after midnight.
    while True:
        date, times = calendar.on_or_after(date)
        for moment in (times.open, times.early_exercise + INSTANT / 2, times.final):
            if moment > time:
                return moment
        date += DAY


class Barrier:
    def __init__(
        self, log: Log, shard: int, shards: int, monotonic: Callable[[], float], known: KnownOffsets, hold_at: float
    ) -> None:
        self._hold_at = hold_at
        self._log = log
        self._monotonic = monotonic
        self._known = known
        self._others = [
            partition for other in range(shards) if other != shard for partition in input_partitions(other)[1:]
        ]
        #: The shard may act on any time before this. Records with no time, which count as 0, never wait.
        self.cleared = 1.0 if self._others else math.inf
        #: The time of the record at each place that has been looked at.
        self._times: dict[_Place, float] = {}
        self._abandoned: set[_Place] = set()
        self._standstill: _Standstill | None = None
        #: The next commit of a shard of this worker that holds the barrier, if one does.
        self._awaited: asyncio.Event | None = None

    @property
    def _poll_seconds(self) -> float:
        waited = self._monotonic() - self._standstill.since if self._standstill else 0
        return min(POLL_SECONDS_MAX, max(POLL_SECONDS_MIN, waited / 10))

    async def wait(self) -> None:
        """Waits until it is worth calling `catch_up` again."""
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS_MAX if self._awaited else self._poll_seconds):
                await (self._awaited or asyncio.Event()).wait()

    async def catch_up(self, calendar: Calendar, wanted: float) -> None:
        """Moves `cleared` towards `wanted`, as far as the other shards have come."""
        self._awaited = None
        if wanted < self.cleared:
            return
        positions = await self._positions_of_others()
        # Copied now, so that a commit made during the reads below still ends the wait.
        next_commits = dict(self._known.next_commit)
        # The ends are read last: they then hold all that was forwarded on the way to those positions.
        ends = await self._log.ends(self._others)
        await self._look_at([(partition, at) for partition, at in positions.items() if at < ends[partition]])
        frontier, holding = self._frontier(wanted)
        cleared = next_barrier(calendar, frontier) if frontier else 0.0
        await self._time_standstill(holding, moved=cleared > self.cleared)
        self.cleared = max(self.cleared, cleared)
        if self.cleared > wanted:
            self._standstill = None
        else:
            self._awaited = next(filter(None, (next_commits.get(each.number) for each, _ in sorted(holding))), None)

    async def _positions_of_others(self) -> dict[Partition, int]:
        in_kafka = await self._log.committed(self._others)
        here = self._known.committed
        return {each: max(in_kafka.get(each, 0), here.get(each, 0)) for each in self._others}

    async def _look_at(self, behind: list[_Place]) -> None:
        """Learns the times at which the others stand, but no more of them than it takes to know that we must wait."""
        earlier = {partition: time for (partition, _), time in self._times.items()}
        self._times = {place: self._times[place] for place in behind if place in self._times}
        self._abandoned &= self._times.keys()
        for place in sorted(behind, key=lambda place: earlier.get(place[0], math.inf)):
            if place not in self._times:
                if (time := await self._known.time_at(self._log, *place, self._hold_at)) is None:
                    continue
                self._times[place] = time
            if self._times[place] < self.cleared and place not in self._abandoned:
                return

    def _frontier(self, wanted: float) -> tuple[float, set[_Place]]:
        """The time, up to `wanted`, before which the others have nothing left to read; and the places at that time."""
        awaited = {place: time for place, time in self._times.items() if place not in self._abandoned}
        frontier = min([wanted, *awaited.values()])
        return frontier, {place for place, time in awaited.items() if time == frontier}

    async def _time_standstill(self, holding: set[_Place], moved: bool) -> None:
        """Starts the count again if anything has moved. Once it has run a while, asks whether to go on waiting."""
        if moved or self._standstill is None or self._standstill.places != holding:
            self._standstill = _Standstill(holding, self._monotonic())
        elif holding and self._poll_seconds > POLL_SECONDS_MIN:
            await self._leave_behind({partition.number for partition, _ in holding}, self._standstill.since)

    async def _leave_behind(self, shards: set[int], since: float) -> None:
        """Gives up on those of `shards` that have halted, or on all once they have not moved for too long."""
        if self._monotonic() - max(since, self._log.stall.at) <= PATIENCE_SECONDS:
            notes = await self._log.notes([Partition(FORWARDED, shard) for shard in shards])
            shards = {partition.number for partition, note in notes.items() if note == HALTED}
        if places := [place for place in self._times if place[0].number in shards]:
            logger.warning("shard_left_behind", partitions=[full_name(self._log, partition) for partition, _ in places])
            self._abandoned.update(places)
