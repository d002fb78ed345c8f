"""Reads what is added to topics, as a read_committed subscriber."""

from cierre.streaming.log import Log, OutOfRange, Partition, partitions_of
from cierre_schemas import OUTPUT_TOPICS


def output_partitions(log: Log) -> list[Partition]:
    return partitions_of(log, OUTPUT_TOPICS)


class Subscriber:
    """Starts at most `backlog` offsets before the end of each partition, and never falls further behind."""

    def __init__(self, log: Log, backlog: int, partitions: list[Partition] | None = None) -> None:
        self._log = log
        self._backlog = backlog
        self._positions = dict.fromkeys(partitions or output_partitions(log), 0)

    async def catch_up(self) -> list[bytes]:
        """Reads what has been committed since the last call. A call that fails loses nothing for the next."""
        ends = await self._log.ends(self._positions)
        values = list[bytes]()
        positions = {partition: max(at, ends[partition] - self._backlog) for partition, at in self._positions.items()}
        behind = {partition: at for partition, at in positions.items() if at < ends[partition]}
        while behind:
            try:
                found = await self._log.fetch(behind)
            except OutOfRange as error:
                behind |= await self._log.starts([error.partition])
                continue
            for partition, each in found.items():
                values += each.values
                positions[partition] = each.next
            behind = {
                partition: at
                for partition, was in behind.items()
                if was < (at := positions[partition]) < ends[partition]
            }
        self._positions = positions
        return values
