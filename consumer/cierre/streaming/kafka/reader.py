"""Reads with plain Fetch requests. The caller names each offset, so nothing is reset or unfairly shared."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest_v11

from cierre.streaming.kafka import offsets, wire
from cierre.streaming.kafka.calls import Caller, all_of
from cierre.streaming.kafka.failures import OFFSET_OUT_OF_RANGE, Retry, check_read
from cierre.streaming.kafka.pool import Address
from cierre.streaming.kafka.unpacking import unpack
from cierre.streaming.log import FETCH_BYTES, FETCH_RECORDS, Fetched, LogError, OutOfRange, Partition

#: The bounds on a reply's size. Under a quota less is asked for: a broker sends nothing of what would exceed it.
REPLY_BYTES_MAX = 64 * 1024 * 1024
REPLY_BYTES_MIN = 32 * 1024
#: A partition that gave this many records is asked for more at once, so that the broker works while its caller does.
READ_AHEAD_RECORDS = 5000
#: How long a broker may take over records that it has already failed to send once. Before Kafka 3.8, a request's wait
#: is all the time that remote storage gets.
UNFINISHED_WAIT_SECONDS = 4
_READ_COMMITTED = 1


class _Pending(NamedTuple):
    position: int
    task: "asyncio.Task[dict[Partition, Fetched] | Exception]"


class _Cursor(NamedTuple):
    """Where a partition is to be read, and what was known of it before the request was sent."""

    position: int
    #: The topic's id and the leader's epoch.
    reign: tuple[object, int]
    known_end: int


class Reader:
    """Keeps a request open at each leader. One that outlasts a call serves the next."""

    def __init__(self, caller: Caller) -> None:
        self._caller = caller
        self._reply_bytes = REPLY_BYTES_MAX
        self._pending: dict[Partition, _Pending] = {}
        self._tasks: set[asyncio.Task[dict[Partition, Fetched] | Exception]] = set()
        #: The last ends confirmed. A broker that has less is behind, or has been replaced.
        self._ends: dict[Partition, int] = {}

    async def ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        found = await offsets.confirmed(self._caller, partitions, offsets.LATEST)
        self._ends |= found
        return found

    async def fetch(
        self, positions: Mapping[Partition, int], wait_seconds: float, records_max: int
    ) -> dict[Partition, Fetched]:
        if not (wait_seconds and positions):
            return await self._read(positions, 0, records_max)
        found = {partition: Fetched([], [], position) for partition, position in positions.items()}
        clock = asyncio.get_running_loop().time
        deadline = clock() + wait_seconds
        left = wait_seconds
        while left > 0 and all(found[partition].next == position for partition, position in positions.items()):
            self._start(positions, left, records_max)
            tasks = {partition: self._pending[partition].task for partition in positions}
            await asyncio.wait(set(tasks.values()), timeout=left, return_when=asyncio.FIRST_COMPLETED)
            results = {each: self._pending.pop(each).task.result() for each, task in tasks.items() if task.done()}
            for partition, result in results.items():
                if isinstance(result, Exception):
                    self._pending.clear()
                    raise result
                found[partition] = result[partition]
            left = deadline - clock()
        ahead = {partition: each.next for partition, each in found.items() if len(each.offsets) >= READ_AHEAD_RECORDS}
        self._start(ahead, wait_seconds, records_max)
        return found

    def _start(self, positions: Mapping[Partition, int], wait_seconds: float, records_max: int) -> None:
        groups: dict[Address | None, dict[Partition, int]] = defaultdict(dict)
        for partition, position in positions.items():
            if partition not in self._pending or self._pending[partition].position != position:
                topic = self._caller.cluster.topics.get(self._caller.cluster.name(partition.topic))
                leader = topic.leaders.get(partition.number) if topic else None
                groups[leader.address if leader else None][partition] = position
        for address, group in groups.items():
            # A group with no known leader may turn out to have several, and none of those may hold up the rest.
            task = asyncio.create_task(self._poll(group, wait_seconds if address else 0, records_max))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            self._pending |= {partition: _Pending(position, task) for partition, position in group.items()}

    async def _poll(
        self, positions: dict[Partition, int], wait_seconds: float, records_max: int
    ) -> dict[Partition, Fetched] | Exception:
        try:
            return await self._read(positions, wait_seconds, records_max)
        except (LogError, OutOfRange) as error:
            return error

    async def _read(
        self, positions: Mapping[Partition, int], wait_seconds: float, records_max: int
    ) -> dict[Partition, Fetched]:
        """Reads every partition. Those left unfinished are asked for again without the others, which could crowd them
        out for ever: a reply has a limit of size, and before Kafka 4.2 only one partition from remote storage."""
        caller = self._caller

        async def first(doubt: bool) -> dict[Partition, Fetched]:
            wait = wait_seconds if len(caller.by_leader(positions)) == 1 and not doubt else 0
            return await self._ask_leaders(positions, wait, records_max)

        async def again(_: bool) -> dict[Partition, Fetched]:
            if more := await self._ask_leaders(unfinished, UNFINISHED_WAIT_SECONDS, records_max):
                return more
            partition, position = next(iter(unfinished.items()))
            raise Retry(
                f"{caller.named(partition)} goes on past offset {position}, but its broker sends nothing from there. "
                "With tiered storage, check the remote store and the broker's remote.fetch.max.wait.ms"
            )

        found = await caller.persist("reading", first)
        while unfinished := {each: at for each, at in positions.items() if each not in found}:
            found |= await caller.persist("reading", again)
        return found

    async def _ask_leaders(
        self, positions: Mapping[Partition, int], wait_seconds: float, records_max: int
    ) -> dict[Partition, Fetched]:
        parts = await all_of(
            self._ask(address, {each: positions[each] for each in partitions}, wait_seconds, records_max)
            for address, partitions in self._caller.by_leader(positions).items()
        )
        return {partition: found for part in parts for partition, found in part.items()}

    async def _ask(
        self, address: Address, positions: dict[Partition, int], wait_seconds: float, records_max: int
    ) -> dict[Partition, Fetched]:
        """Reads from one leader, and leaves out the partitions that are unfinished."""
        cluster = self._caller.cluster
        cursors = {
            each: _Cursor(at, (cluster.topic(each.topic).id, cluster.leader(each)[1].epoch), self._ends.get(each, 0))
            for each, at in positions.items()
        }
        rows = await self._request(address, cursors, wait_seconds, records_max)
        if received := sum(len(row[-1] or b"") for row in rows.values()):
            await self._check_same_topics(cursors)
        if received > self._reply_bytes // 2:
            self._reply_bytes = min(REPLY_BYTES_MAX, self._reply_bytes * 3 // 2)
        found = {}
        for partition, cursor in cursors.items():
            if partition not in rows:
                raise Retry("a reply left out a partition")
            if (fetched := await self._records_of(partition, cursor, rows[partition], records_max)) is not None:
                found[partition] = fetched
        return found

    async def _request(
        self, address: Address, cursors: dict[Partition, _Cursor], wait_seconds: float, records_max: int
    ) -> dict[Partition, Any]:
        """Returns the reply's row for each partition. While a quota leaves the reply empty, it asks for less."""
        caller = self._caller
        # However little is asked for, a broker sends the first batch whole.
        size = FETCH_BYTES * min(records_max, FETCH_RECORDS) // FETCH_RECORDS
        topics = caller.by_topic(
            (each, (each.number, epoch, position, -1, size)) for each, (position, (_, epoch), _) in cursors.items()
        )
        while True:
            form = FetchRequest_v11(
                -1, math.ceil(1000 * wait_seconds), 1, self._reply_bytes, _READ_COMMITTED, 0, -1, topics, [], ""
            )
            reply = await caller.to_leader(address, list(cursors), wire.Versions(form), wait_seconds)
            check_read(reply.error_code, "a read")
            if reply.topics or not reply.throttle_time_ms:
                return caller.rows_of(reply)
            self._reply_bytes = max(REPLY_BYTES_MIN, min(self._reply_bytes, FETCH_BYTES) // 2)

    async def _check_same_topics(self, cursors: dict[Partition, _Cursor]) -> None:
        """A topic that was made again has the same name and epoch, so only its id tells it from the one asked for."""
        cluster = self._caller.cluster
        await cluster.refresh(doubt=True)
        if any(cluster.topic(each.topic).id != cursor.reign[0] for each, cursor in cursors.items()):
            raise Retry("a topic has been made again")

    async def _records_of(self, partition: Partition, cursor: _Cursor, row: Any, records_max: int) -> Fetched | None:
        """The committed records in a reply's row, once it is clear that the broker has not been replaced.

        None if the read is unfinished: the row has nothing, and no error, below the last stable offset. That is how a
        broker answers when remote storage is slow. A gap left by compaction is no cause: it sends what follows the gap.
        """
        name = self._caller.named(partition)
        code, high_watermark, stable, _, aborted, _, data = row
        if code == OFFSET_OUT_OF_RANGE:
            await self._check_range(partition, cursor.position)
        check_read(code, name)
        stamped = not self._caller.cluster.prefixed
        try:
            found = unpack(data or b"", aborted or [], cursor.position, records_max, cursor.reign, stamped)
        except errors.KafkaError as error:
            raise LogError(f"{name} cannot be read after offset {cursor.position}: {error}") from None
        if found.next == cursor.position and high_watermark < cursor.known_end:
            await self.ends([partition])
            raise Retry(f"{name} has a new leader")
        if found.next == cursor.position < stable:
            return None
        return found._replace(held=True) if found.next == stable < high_watermark else found

    async def _check_range(self, partition: Partition, position: int) -> None:
        """Confirms that a position is out of range, since one broker's word is not enough to halt on."""
        start = (await offsets.confirmed(self._caller, [partition], offsets.EARLIEST))[partition]
        if not start <= position <= (await self.ends([partition]))[partition]:
            raise OutOfRange(partition)
        raise Retry(f"{self._caller.named(partition)} has a new leader")

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._pending.clear()
