"""What a shard needs of Kafka. One contract suite tests it on real brokers and on the simulator's."""

import math
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cierre_schemas import INPUT_TOPICS

FORWARDED = "forwarded"
JOURNAL = "journal"
SNAPSHOTS = "snapshots"
#: The checkpoints of `cierre feed`.
FEEDS = "feeds"
#: What a shard reads, in the order in which it breaks ties.
SHARD_INPUTS = (*INPUT_TOPICS, FORWARDED)
FETCH_BYTES = 6 * 1024 * 1024
FETCH_RECORDS = 60_000
MARKER_SECONDS = 10
#: How long a writer that will not look again waits for readers to see its commit.
CONFIRM_SECONDS = 1


class Partition(NamedTuple):
    """A partition of a topic, which is named without its prefix."""

    topic: str
    number: int


class Fetched(NamedTuple):
    """Committed records. `next` is past any transaction markers and aborted records that follow them."""

    offsets: Sequence[int]
    values: Sequence[bytes]
    next: int
    #: For each batch: the count of records up to its end, and when the broker took it, or 0 if it kept no time.
    arrivals: Sequence[tuple[int, float]] = ()
    #: A value that changes when the partition has a new leader or is made again. Only then can its past have changed.
    reign: object = None
    #: Whether an open transaction starts at `next`.
    held: bool = False
    #: The broker's time when it wrote the last of the transaction markers that were passed, or 0.
    marked_at: float = 0.0
    #: Each record's timestamp, in seconds. Only a reader of other people's topics is given them.
    stamps: Sequence[float] = ()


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
        self.at = at
        self.cause = cause


class OutOfRange(Exception):
    """The offset asked for has been deleted, or was never written."""

    def __init__(self, partition: Partition) -> None:
        super().__init__(partition)
        self.partition = partition


class Log(Protocol):
    prefix: str
    stall: Stall

    def has(self, topic: str) -> bool:
        """A deployment that an earlier release made may lack some topics."""

    def partitions(self, topic: str) -> int: ...

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Partition, Fetched]:
        """Reads on from each position: about `records_max` records. Waits only if there are none at all.

        A call that may wait can also come back with nothing from a broker that is slow. One that may not comes back
        with nothing only at a partition's end or at an open transaction. Records kept back too long raise LogError.
        """

    async def starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]: ...

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The offsets past all that was acknowledged before the call, even in a transaction that is still open."""

    async def committed(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The group's offsets, for the partitions that have one."""

    async def notes(self, partitions: Iterable[Partition]) -> dict[Partition, str]:
        """The notes that were committed with the group's offsets."""

    async def members(self) -> int | None:
        """How many workers are in the group. None if this user may not ask."""

    async def take_over(self, writer: str, partitions: Sequence[Partition] = ()) -> None:
        """Becomes the one writer of this name. The name's open transaction is aborted, and its holder fenced.

        That holder's last transaction is confirmed on the `partitions`, to which it may have written.
        """

    async def commit(self, records: Sequence[OutgoingRecord], offsets: Mapping[Partition, int], note: str = "") -> None:
        """Writes the records and the group's offsets, all or nothing."""

    async def confirm(self, seconds: float = 0) -> None:
        """Repairs the last commit if Kafka has left it open on a partition, and waits this long to see it end.

        Each commit does so for the one before. A writer must call it too, when it falls idle and before it leaves.
        """

    async def close(self) -> None: ...


def group_name(prefix: str) -> str:
    return f"{prefix}.cierre"


def input_partitions(shard: int) -> list[Partition]:
    return [Partition(topic, 0 if topic == "market" else shard) for topic in SHARD_INPUTS]


def partitions_of(log: Log, topics: Iterable[str]) -> list[Partition]:
    """A topic that the deployment lacks has none."""
    return [Partition(topic, number) for topic in filter(log.has, topics) for number in range(log.partitions(topic))]


def full_name(log: Log, partition: Partition) -> str:
    return f"{log.prefix}.{partition.topic}[{partition.number}]"


async def read_first(log: Log, partition: Partition, start: int) -> Fetched:
    """The first committed record from `start` on, if there is one before the end or an open transaction."""
    while not (found := (await log.fetch({partition: start}, records_max=1))[partition]).values and found.next > start:
        start = found.next
    return found._replace(offsets=[*found.offsets[:1]], values=found.values[:1])


async def extent(log: Log, partition: Partition) -> tuple[int, int]:
    """The partition's start and end."""
    return (await log.starts([partition]))[partition], (await log.ends([partition]))[partition]


async def read_stretch(
    log: Log, partition: Partition, start: int, end: int, committed: bool = False
) -> AsyncIterator[tuple[list[int], list[bytes]]]:
    """The committed records from `start` up to `end`, a fetch at a time, with their offsets.

    It stops at a transaction that is still open. If what lies there is known to be `committed`, it waits a little
    first: the partitions of one transaction hear of its end one by one.
    """
    while start < end:
        found = (await log.fetch({partition: start}))[partition]
        if found.next == start and committed:
            found = (await log.fetch({partition: start}, MARKER_SECONDS))[partition]
        if found.next == start:
            return
        kept = bisect_left(found.offsets, end)
        yield list(found.offsets[:kept]), list(found.values[:kept])
        start = found.next


async def read_range(
    log: Log, partition: Partition, start: int, end: int, enough: float = math.inf
) -> tuple[list[int], list[bytes]]:
    """All that `read_stretch` gives, or at least `enough` records."""
    offsets: list[int] = []
    values: list[bytes] = []
    async for more_offsets, more_values in read_stretch(log, partition, start, end):
        offsets += more_offsets
        values += more_values
        if len(values) >= enough:
            break
    return offsets, values


async def read_backwards(
    log: Log, partition: Partition, start: int, end: int, span: int = 2
) -> AsyncIterator[tuple[int, bytes]]:
    """Each committed record with its offset, from `end` down to `start`. It reads `span` offsets first, then more."""
    while end > start:
        offsets, values = await read_range(log, partition, first := max(start, end - span), end)
        for pair in zip(reversed(offsets), reversed(values), strict=True):
            yield pair
        end = first
        span = 4 * span
