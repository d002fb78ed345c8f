"""Follows the output topics, as a read_committed subscriber."""

from cierre.streaming.log import Log, OutOfRange, Place
from cierre_schemas import OUTPUT_TOPICS


def output_places(log: Log) -> list[Place]:
    return [Place(topic, partition) for topic in OUTPUT_TOPICS for partition in range(log.partitions(topic))]


class Subscriber:
    """Starts at most `backlog` offsets before the end of each partition, and never falls further behind."""

    def __init__(self, log: Log, backlog: int, places: list[Place] | None = None) -> None:
        self._log, self._backlog = log, backlog
        self._positions = dict.fromkeys(places or output_places(log), 0)

    async def catch_up(self) -> list[bytes]:
        """What has been committed since the last call. If it fails, the next call starts from the same place."""
        ends, values = await self._log.ends(self._positions), []
        positions = {place: max(at, ends[place] - self._backlog) for place, at in self._positions.items()}
        behind = {place: at for place, at in positions.items() if at < ends[place]}
        while behind:
            try:
                found = await self._log.fetch(behind)
            except OutOfRange as error:
                behind |= await self._log.starts([error.place])
                continue
            for place, each in found.items():
                values += each.values
                positions[place] = each.next
            behind = {place: at for place, was in behind.items() if was < (at := positions[place]) < ends[place]}
        self._positions = positions
        return values
