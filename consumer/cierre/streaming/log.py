"""What a shard needs of Kafka. One contract suite tests it on real brokers and on the simulator's."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cierre_schemas import INPUT_TOPICS

FORWARDED, JOURNAL, SNAPSHOTS = "forwarded", "journal", "snapshots"
#: What a shard reads, in the order in which it breaks ties.
SHARD_INPUTS = (*INPUT_TOPICS, FORWARDED)
FETCH_BYTES = 2 * 1024 * 1024
FETCH_RECORDS = 25_000


class Partition(NamedTuple):
    """A partition of a topic, which is named without its prefix."""

    topic: str
    number: int


class Fetched(NamedTuple):
    """Committed records. `next` is past any transaction markers and aborted records that follow them."""

    offsets: list[int]
    values: list[bytes]
    next: int
    #: For each batch: the count of records up to its end, and when the broker took it, or 0 if it kept no time.
    arrivals: Sequence[tuple[int, float]] = ()
    #: Changes when the partition has a new leader or has been made again. Only then can its past have changed.
    reign: object = None


class OutgoingRecord(NamedTuple):
    partition: Partition
    key: bytes | None
    value: bytes


class LogError(Exception):
    """The log failed or did not answer. Whether a commit under way took effect is unknown."""


class Aborted(LogError):
    """The commit has not taken effect, unless it did before another writer took over."""


@dataclass
class Stall:
    """When Kafka last kept a call waiting for long, on the monotonic clock, and why. A quota is counted apart."""

    at: float = -math.inf
    cause: str = ""
    throttled_at: float = -math.inf

    def note(self, at: float, cause: str) -> None:
        self.at, self.cause = at, cause


class OutOfRange(Exception):
    """The offset asked for has been deleted, or was never written."""

    def __init__(self, partition: Partition) -> None:
        super().__init__(partition)
        self.partition = partition


class Log(Protocol):
    prefix: str
    stall: Stall

    def partitions(self, topic: str) -> int: ...

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Partition, Fetched]:
        """Reads on from each position: about `records_max` records. Waits only if there are none at all.

        A call that may wait can also come back with nothing from a broker that is slow. One that may not comes back
        with nothing, short of an end that was read before, only at a transaction that is still open.
        """

    async def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]: ...

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """Past everything acknowledged before the call, even inside a transaction that is still open."""

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The group's offsets, for the partitions that have one."""

    async def notes(self, partitions: Iterable[Partition]) -> dict[Partition, str]:
        """The notes that were committed with the group's offsets."""

    async def take_over(self, writer: str) -> None:
        """Becomes the one writer of this name. Its open transaction is aborted, and its holder fenced."""

    async def commit(self, records: Sequence[OutgoingRecord], offsets: Mapping[Partition, int], note: str = "") -> None:
        """Writes the records and the group's offsets, all or nothing."""

    async def close(self) -> None: ...


def group_name(prefix: str) -> str:
    return f"{prefix}.cierre"


def input_partitions(shard: int) -> list[Partition]:
    return [Partition(topic, 0 if topic == "market" else shard) for topic in SHARD_INPUTS]


def full_name(log: Log, partition: Partition) -> str:
    return f"{log.prefix}.{partition.topic}[{partition.number}]"


async def read_first(log: Log, partition: Partition, start: int) -> Fetched:
    """The first committed record from `start` on, if there is one before the end or an open transaction."""
    while not (found := (await log.fetch({partition: start}, records_max=1))[partition]).values and found.next > start:
        start = found.next
    return found._replace(offsets=found.offsets[:1], values=found.values[:1])


async def read_range(log: Log, partition: Partition, start: int, end: int) -> tuple[list[int], list[bytes]]:
    """The committed records from `start` up to `end`, or up to a transaction that is still open."""
    offsets: list[int] = []
    values: list[bytes] = []
    while start < end:
        found = (await log.fetch({partition: start}))[partition]
        if found.next == start:
            break
        kept = sum(offset < end for offset in found.offsets)
        offsets += found.offsets[:kept]
        values += found.values[:kept]
        start = found.next
    return offsets, values
