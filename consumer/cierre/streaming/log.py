"""What a shard needs of Kafka. The simulator implements it too, and one contract suite tests both."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from cierre_schemas import INPUT_TOPICS

FORWARDED, JOURNAL, SNAPSHOTS = "forwarded", "journal", "snapshots"
#: What a shard reads, in the order in which it breaks ties.
SHARD_INPUTS = (*INPUT_TOPICS, FORWARDED)
FETCH_BYTES = 2 * 1024 * 1024
FETCH_RECORDS = 25_000


class Place(NamedTuple):
    """A partition of a topic, which is named without its prefix."""

    topic: str
    partition: int


class Slice(NamedTuple):
    """Committed records. `next` is past any transaction markers and aborted records that follow them."""

    offsets: list[int]
    values: list[bytes]
    next: int


class Outgoing(NamedTuple):
    place: Place
    key: bytes | None
    value: bytes


class LogError(Exception):
    """The log failed or did not answer. Whether a commit under way took effect is unknown."""


class OutOfRange(Exception):
    """The offset asked for has been deleted, or was never written."""

    def __init__(self, place: Place) -> None:
        super().__init__(place)
        self.place = place


class Log(Protocol):
    prefix: str

    def partitions(self, topic: str) -> int: ...

    async def fetch(
        self, positions: Mapping[Place, int], wait_seconds: float = 0, records_max: int = FETCH_RECORDS
    ) -> dict[Place, Slice]:
        """Reads on from each position: about `records_max` records. Waits only if there are none at all."""

    async def starts(self, places: Iterable[Place]) -> dict[Place, int]: ...

    async def ends(self, places: Iterable[Place]) -> dict[Place, int]:
        """Past everything written, even inside a transaction that is still open."""

    async def committed(self, places: Iterable[Place]) -> dict[Place, int]:
        """The group's offsets, for the places that have one."""

    async def take_over(self, writer: str) -> None:
        """Becomes the one writer of this name. Its open transaction is aborted, and its holder fenced."""

    async def commit(self, records: Sequence[Outgoing], offsets: Mapping[Place, int]) -> None:
        """Writes the records and the group's offsets, all or nothing."""

    async def close(self) -> None: ...


def group_name(prefix: str) -> str:
    return f"{prefix}.cierre"


def input_places(shard: int) -> list[Place]:
    return [Place(topic, 0 if topic == "market" else shard) for topic in SHARD_INPUTS]


def full_name(log: Log, place: Place) -> str:
    return f"{log.prefix}.{place.topic}[{place.partition}]"


async def read_range(log: Log, place: Place, start: int, end: int) -> tuple[list[int], list[bytes]]:
    """The committed records from `start` up to `end`, or up to a transaction that is still open."""
    offsets: list[int] = []
    values: list[bytes] = []
    while start < end:
        found = (await log.fetch({place: start}))[place]
        if found.next == start:
            break
        kept = sum(offset < end for offset in found.offsets)
        offsets += found.offsets[:kept]
        values += found.values[:kept]
        start = found.next
    return offsets, values
