"""Three brokers that answer aiokafka's request objects, and go wrong in the ways that real ones do."""

import asyncio
import uuid
import zlib
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import accumulate
from unittest.mock import patch

from aiokafka import errors

from tests.rigs.simulated.store import Store

NODES = (1, 2, 3)
SERVERS = ",".join(f"simulated:{node}" for node in NODES)
FAULTS = ("killed", "frozen", "cut off", "slow", "throttled", "connections closed", "requests delayed", "cold")
VERSIONS = dict.fromkeys(range(70), (0, 20))
OUT_OF_RANGE, NOT_LEADER, TIMED_OUT, NOT_COORDINATOR, OLD_EPOCH, NEW_EPOCH = 1, 6, 7, 16, 74, 75
NO_SUCH_WRITER = 105
QUOTA_BYTES_A_SECOND, QUOTA_SECONDS = 10_000, 2


@dataclass
class View:
    """What a broker believes: who is alive, and each partition's (leader, epoch). A deposed one keeps its last view,
    with the ends and the group's offsets of that moment."""

    alive: list
    leaders: dict
    ends: dict | None = None
    group: dict = field(default_factory=dict)


def now():
    return asyncio.get_running_loop().time()


class Brokers:
    def __init__(self, prefix, counts, draw, wall=lambda: 2e9):
        self.draw, self.store = draw, Store(draw, wall)
        self.topics = {f"{prefix}.{topic}": count for topic, count in counts.items()}
        partitions = [(name, number) for name, count in self.topics.items() for number in range(count)]
        partitions += [("coordinators", number) for number in range(3)]
        self.truth = View([*NODES], {partition: (draw.choice(NODES), 0) for partition in partitions})
        self.stale, self.faults, self.connections = {}, {}, []
        self._quota_free_at = dict.fromkeys(NODES, 0.0)
        #: A "cold" broker has all records in remote storage, whose first read at each offset takes this long.
        self.cold_seconds, self._warm_at = 0.7, {}
        #: How long it waits for that storage. With None it waits as long as the request says, as before Kafka 3.8.
        self.remote_wait_seconds = 0.5
        self._written = asyncio.Event()
        append = self.store.append
        self.store.append = lambda *arguments: (append(*arguments), self._written.set(), self._written.clear())

    @contextmanager
    def installed(self):
        async def connect(host, port, **_):
            await asyncio.sleep(0.001)
            if self.faults.get(port) == "killed":
                raise ConnectionRefusedError
            while self.faults.get(port) == "frozen":
                await asyncio.sleep(0.5)
            self.connections = [each for each in self.connections if each.connected()] + [Connection(self, port)]
            return self.connections[-1]

        with patch("aiokafka.client.create_conn", connect), patch("cierre.streaming.kafka.pool.create_conn", connect):
            yield self

    def depose(self, node):
        """The controller gives up on a broker, and cannot tell it so."""
        ends = {partition: self.store.end(partition) for partition in self.truth.leaders}
        self.stale[node] = View([*self.truth.alive], dict(self.truth.leaders), ends, dict(self.store.group))
        self.truth.alive.remove(node)
        for partition, (leader, epoch) in self.truth.leaders.items():
            if leader == node:
                self.truth.leaders[partition] = self.draw.choice(self.truth.alive), epoch + 1

    def restore(self, node):
        self.faults.pop(node, None)
        if self.stale.pop(node, None):
            self.truth.alive.append(node)
            for partition, (_, epoch) in self.truth.leaders.items():
                if self.draw.random() < 1 / 3:
                    self.truth.leaders[partition] = node, epoch + 1

    def take_leaders(self, partitions):
        """As when all their replicas are down."""
        self.store.leaderless |= set(partitions)
        for partition in partitions:
            self.truth.leaders[partition] = -1, self.truth.leaders[partition][1] + 1

    def give_leaders(self):
        for partition in sorted(self.store.leaderless):
            self.truth.leaders[partition] = self.draw.choice(self.truth.alive), self.truth.leaders[partition][1] + 1
        self.store.leaderless.clear()

    def close_connections(self, node):
        for connection in self.connections:
            if connection.port == node:
                connection.close()

    async def suffer(self, fault, node, seconds):
        """Kafka replaces a broker that is killed, frozen or cut off once its session is over."""
        self.faults[node], end = fault, now() + seconds
        if fault in ("killed", "frozen", "cut off"):
            self.close_connections(node) if fault == "killed" else None
            await asyncio.sleep(self.draw.choice([0.1, 0.1, 2, 9]))
            self.depose(node)
        while fault == "connections closed" and now() < end:
            self.close_connections(node)
            await asyncio.sleep(self.draw.choice([0.003, 0.05, 0.5, 2]))
        await asyncio.sleep(max(0, end - now()))
        if fault == "frozen":  # It answers what had queued up before it hears from the controller.
            del self.faults[node]
            await asyncio.sleep(1)
        self.restore(node)

    async def answer(self, connection, request):
        node, draw = connection.port, self.draw
        await asyncio.sleep(draw.choice([0.0002, 0.001, 0.005]) + (self.faults.get(node) == "slow") * draw.random())
        if self.faults.get(node) == "requests delayed" and draw.random() < (0.5 if request.API_KEY == 26 else 0.1):
            # The connection breaks, and what was in it arrives after the request has been repeated.
            connection.close()
            await asyncio.sleep(draw.choice([0.02, 0.05, 0.1, 1]))
        while self.faults.get(node) == "frozen":
            await asyncio.sleep(0.5)
        if self.faults.get(node) == "killed":
            return None
        fields = await _HANDLERS[request.API_KEY](self, node, request)
        await asyncio.sleep(0.0005)
        return request.RESPONSE_TYPE(*fields)

    def _view(self, node):
        return self.stale.get(node, self.truth)

    def _leads(self, node, partition, epoch=-1):
        leader, known = self._view(node).leaders[partition]
        if epoch not in (-1, known):
            return OLD_EPOCH if epoch < known else NEW_EPOCH
        return 0 if leader == node else NOT_LEADER

    def _end(self, node, partition):
        return self.stale[node].ends[partition] if node in self.stale else self.store.end(partition)

    async def _metadata(self, node, request):
        view, version = self._view(node), request.API_VERSION
        tags = [{}] * (version >= 9)

        def row(name, number):
            leader, epoch = view.leaders[name, number]
            return 0, number, leader, *[epoch] * (version >= 7), [*NODES], [*view.alive], [], *tags

        topics = [
            (0, name, *[uuid.UUID(int=1)] * (version >= 10), False, [row(name, number) for number in range(count)])
            for name, count in self.topics.items()
        ]
        brokers = [(each, "simulated", each, None) for each in view.alive]
        return 0, brokers, "cluster", node, topics, *[0] * (version >= 8), *tags

    async def _list_offsets(self, node, request):
        def row(name, number, *asked):
            partition, has_epoch = (name, number), request.API_VERSION >= 4
            offset = self._end(node, partition) if asked[-1] == -1 else self.store.starts[partition]
            offset = self.store.stable(partition, offset) if getattr(request, "isolation_level", 0) else offset
            return number, self._leads(node, partition, asked[0] if has_epoch else -1), -1, offset, *[0] * has_epoch

        return 0, [(name, [row(name, *each) for each in rows]) for name, rows in request.topics]

    def _fetched(self, node, name, number, epoch, start, _, size):
        partition = name, number
        end, first = self._end(node, partition), self.store.starts[partition]
        if code := self._leads(node, partition, epoch) or OUT_OF_RANGE * (not first <= start <= end):
            return number, code, -1, -1, -1, None, -1, b""
        batches, aborted, stable = self.store.read(partition, start, end) if start < end else ([], [], end)
        fitting = sum(total <= size for total in accumulate(map(len, batches)))
        most = min(max(1, fitting), self.draw.choice([1, 3, 20, 999])) if batches else 0
        return number, 0, end, stable, first, aborted, -1, b"".join(batches[:most])

    async def _fetch(self, node, request):
        deadline = now() + request.max_wait_time / 1000
        while True:
            topics = [(name, [self._fetched(node, name, *row) for row in rows]) for name, rows in request.topics]
            rows = [row for _, found in topics for row in found]
            if any(row[1] or row[-1] for row in rows) or now() >= deadline - 1e-6:
                break
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    await self._written.wait()
        if self.faults.get(node) == "cold":
            topics = await self._from_remote_storage(request, topics)
        if self.faults.get(node) == "throttled":
            free_at = max(now(), self._quota_free_at[node]) + sum(len(row[-1]) for row in rows) / QUOTA_BYTES_A_SECOND
            if (over := min(free_at - QUOTA_SECONDS, self._quota_free_at[node]) - now()) > 0:
                return 1 + int(1000 * over), 0, 0, []
            self._quota_free_at[node] = free_at
        return 0, 0, 0, topics

    async def _from_remote_storage(self, request, topics):
        """As Kafka 3.9 does, it reads only the first partition that has records, and sends nothing if that is slow."""
        offsets = {(name, row[0]): row[2] for name, rows in request.topics for row in rows}
        served = next(((name, row[0]) for name, rows in topics for row in rows if row[-1]), None)
        if served:
            left = self._warm_at.setdefault((served, offsets[served]), now() + self.cold_seconds) - now()
            wait = self.remote_wait_seconds or request.max_wait_time / 1000
            await asyncio.sleep(min(left, wait))
            served = served if left < wait else None
        return [
            (name, [row if (name, row[0]) == served else (*row[:-1], b"") for row in rows]) for name, rows in topics
        ]

    async def _writes(self, node, code):
        """A deposed leader has no followers, so what it writes is never acknowledged."""
        if node in self.stale and not code:
            await asyncio.sleep(30)
            return TIMED_OUT
        return code

    async def _produce(self, node, request):
        codes = {(name, row[0]): self._leads(node, (name, row[0])) for name, rows in request.topics for row in rows}
        failure = await self._writes(node, min(codes.values()))

        def row(name, number, data):
            partition = name, number
            code = codes[partition] or failure or self.store.produce(request.transactional_id, partition, data)
            return number, code, -1 if code else self.store.offset_of(partition, data), -1, 0

        return [(name, [row(name, *each) for each in rows]) for name, rows in request.topics], 0

    def _coordinator(self, node, key):
        return self._view(node).leaders["coordinators", zlib.crc32(key.encode()) % 3][0]

    async def _coordinates(self, node, key):
        return await self._writes(node, NOT_COORDINATOR * (self._coordinator(node, key) != node))

    async def _find_coordinator(self, node, request):
        found = self._coordinator(node, request.coordinator_key)
        return 0, 0, None, found, "simulated", found

    async def _offset_fetch(self, node, request):
        group = self.stale[node].group if node in self.stale else self.store.group
        topics = [
            (name, [(each, *group.get((name, each), (-1, "")), 0) for each in rows]) for name, rows in request.topics
        ]
        return 0, topics, NOT_COORDINATOR * (self._coordinator(node, request.consumer_group) != node)

    async def _init_producer(self, node, request):
        name, renews = request.transactional_id, request.API_VERSION >= 3
        if code := await self._coordinates(node, name):
            return 0, code, -1, -1, *[{}] * renews
        producer = _producer(request) if renews else (-1, -1)
        return 0, *self.store.init_producer(name, request.transaction_timeout_ms / 1000, producer), *[{}] * renews

    async def _add_partitions(self, node, request):
        name, partitions = request.transactional_id, [(topic, each) for topic, rows in request.topics for each in rows]
        code = await self._coordinates(node, name) or self.store.begin(name, _producer(request), partitions)
        return 0, [(topic, [(number, code) for number in rows]) for topic, rows in request.topics]

    async def _add_offsets(self, node, request):
        name = request.transactional_id
        return 0, await self._coordinates(node, name) or self.store.begin(name, _producer(request))

    async def _commit_offsets(self, node, request):
        offsets = {(name, number): (offset, note) for name, rows in request.topics for number, offset, note in rows}
        code = await self._coordinates(node, request.group_id)
        code = code or self.store.commit_offsets(request.transactional_id, _producer(request), offsets)
        return 0, [(name, [(row[0], code) for row in rows]) for name, rows in request.topics]

    async def _end_transaction(self, node, request):
        name = request.transactional_id
        code = await self._coordinates(node, name)
        return 0, code or self.store.end_transaction(name, _producer(request), request.transaction_result)

    async def _describe_transactions(self, node, request):
        (name,) = request.transactional_ids
        code = await self._coordinates(node, name) or NO_SUCH_WRITER * (name not in self.store.producers)
        return 0, [(code, name, self.store.state(name), 0, 0, 0, 0, [], {})], {}


_HANDLERS = {
    0: Brokers._produce,
    1: Brokers._fetch,
    2: Brokers._list_offsets,
    3: Brokers._metadata,
    9: Brokers._offset_fetch,
    10: Brokers._find_coordinator,
    22: Brokers._init_producer,
    24: Brokers._add_partitions,
    25: Brokers._add_offsets,
    26: Brokers._end_transaction,
    28: Brokers._commit_offsets,
    65: Brokers._describe_transactions,
}


def _producer(request):
    return request.producer_id, request.producer_epoch


class Connection:
    """A broker takes a connection's requests in turn, and sees one through even if the connection closes."""

    host = "simulated"

    def __init__(self, brokers, port):
        self._brokers, self.port, self._open = brokers, port, True
        self._replies, self._turn, self._serving = set(), asyncio.Lock(), set()

    def connected(self):
        return self._open

    def close(self, reason=None):
        self._open = False
        for reply in self._replies:
            if not reply.done():
                reply.set_exception(errors.KafkaConnectionError("closed"))
        (closed := asyncio.get_running_loop().create_future()).set_result(None)
        return closed

    def send(self, request, expect_response=True):
        if not self._open:
            raise errors.KafkaConnectionError("closed")
        self._replies.add(reply := asyncio.get_running_loop().create_future())
        self._serving.add(asyncio.create_task(self._serve(request.prepare(VERSIONS), reply)))
        return reply

    async def _serve(self, request, reply):
        try:
            async with self._turn:
                answer = await self._brokers.answer(self, request)
            if not reply.done():
                reply.set_result(answer)
        except Exception as error:
            if not reply.done():
                reply.set_exception(RuntimeError(f"the simulated broker failed: {error!r}"))
        self._replies.discard(reply)
        self._serving.discard(asyncio.current_task())
