"""Keeps a shard from deciding while another still holds earlier records, which may be its own.

A record on the wrong partition reaches its shard only when the shard that has it gets there. In a backlog that
could be days too late. So at the three moments of a day that cannot be revised (adjustments at the open,
early exercise, and the final run) a shard waits until the others have read what came before. The close is not
one of them: a price can be revised, and must not wait.
"""

import math
from collections.abc import Callable

import structlog

from cierre.rules.calendar import DAY, INSTANT, Calendar, local
from cierre.streaming.log import Log, OutOfRange, Partition, full_name, input_partitions
from cierre.streaming.shard.inputs import decode_fetched

#: Longer than a takeover, so that only a shard that has halted is left behind.
PATIENCE_SECONDS = 25
logger = structlog.get_logger()


def next_barrier(calendar: Calendar, time: float) -> float:
    date = local(time).date() - DAY  # A late session's final run falls after midnight.
    while True:
        date, times = calendar.on_or_after(date)
        for moment in (times.open, times.early_exercise + INSTANT / 2, times.final):
            if moment > time:
                return moment
        date += DAY


class Barrier:
    def __init__(self, log: Log, shard: int, shards: int, monotonic: Callable[[], float]) -> None:
        self._log, self._monotonic = log, monotonic
        self._others = [
            partition for other in range(shards) if other != shard for partition in input_partitions(other)[1:]
        ]
        #: The shard may act on any time before this. Records with no time, which count as 0, never wait.
        self.cleared = 1.0 if self._others else math.inf
        self._heads: dict[tuple[Partition, int], float] = {}
        self._abandoned: set[tuple[Partition, int]] = set()
        self._unmoved: tuple[dict[Partition, int], float] | None = None

    async def catch_up(self, calendar: Calendar, wanted: float) -> None:
        """Moves `cleared` towards `wanted`, as far as the other shards have come."""
        if wanted < self.cleared:
            return
        log = self._log
        positions, ends = await log.committed(self._others), await log.ends(self._others)
        behind = [
            (partition, positions.get(partition, 0))
            for partition in self._others
            if positions.get(partition, 0) < ends[partition]
        ]
        self._heads = {head: self._heads[head] for head in behind if head in self._heads}
        for head in behind:
            if head not in self._heads and (time := await self._time_at(*head)) is not None:
                self._heads[head] = time
        self._abandoned &= self._heads.keys()
        frontier = min([wanted, *(time for head, time in self._heads.items() if head not in self._abandoned)])
        cleared = next_barrier(calendar, frontier) if frontier else 0.0
        if cleared > self.cleared or self._unmoved is None or self._unmoved[0] != positions:
            self._unmoved = positions, self._monotonic()
        elif self._monotonic() - self._unmoved[1] > PATIENCE_SECONDS:
            stuck = [head for head, time in self._heads.items() if time == frontier]
            logger.warning("shard_left_behind", partitions=[full_name(log, partition) for partition, _ in stuck])
            stuck_shards = {partition.number for partition, _ in stuck}
            self._abandoned.update(
                (partition, offset) for partition, offset in self._heads if partition.number in stuck_shards
            )
        self.cleared = max(self.cleared, cleared)
        if self.cleared > wanted:
            self._unmoved = None

    async def _time_at(self, partition: Partition, offset: int) -> float | None:
        """The time of the next record that can be read there; 0 if it has none."""
        try:
            found = (await self._log.fetch({partition: offset}, records_max=1))[partition]
        except OutOfRange:  # That shard has halted.
            return math.inf
        if not found.values:
            return None
        first = found._replace(offsets=found.offsets[:1], values=found.values[:1])
        return decode_fetched(self._log, partition, first, math.inf).times[0]
