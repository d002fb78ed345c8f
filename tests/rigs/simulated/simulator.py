"""Drives the real shards and their Kafka client over simulated brokers, through whatever one seed decides."""

import asyncio
import datetime as dt
import json
import math
import random
import re
from unittest.mock import patch

from cierre import load_config
from cierre.desk import publishing
from cierre.desk.deployment import Deployment
from cierre.desk.export import export
from cierre.intake.routing import partition_of
from cierre.recordings import reading
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.topics import ALL_TOPICS
from cierre.streaming.log import LogError, input_partitions
from cierre.streaming.shard import commits, journal
from cierre.streaming.shard.known_offsets import KnownOffsets
from cierre.streaming.shard.loop import Shard, WorkerContext
from cierre.streaming.shard.status import ShardStatus
from cierre_schemas import OUTPUT_TOPICS, encode
from tests.rigs import feed, generated
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated import clock
from tests.rigs.simulated.brokers import FAULTS, NODES, SERVERS, Brokers

PREFIX = "simulated"
SECONDS_MAX = 900


class NoRedis:
    async def offer(self, engine, entry, behind=False):
        return math.inf


class Simulation:
    """`ordered` is `cierre publish`. `foreign` scatters and reorders records. `wall` has no clock records."""

    def __init__(self, seed, folder, faults):
        self.draw = draw = random.Random(seed)
        self.mode = ("ordered", "foreign", "wall")[seed % 3]
        self.counts = dict.fromkeys(ALL_TOPICS, draw.randint(1, 4)) | {"market": 1}
        self.brokers, self.faults = Brokers(PREFIX, self.counts, draw, lambda: self.now), faults
        self.records = generated.busy_feed(seed, draw.randint(5, 30), generated.DAYS[: draw.randint(2, 4)])
        self.folder, self.path = folder, feed.write(folder / "feed.jsonl", self.records)
        (folder / "config.toml").write_text("[defaults]\ntree_steps = 10")
        self.config = load_config(folder / "config.toml")
        self.end = feed.at(f"{self.records[-1]['ts'][:10]} 23:59:59.999999")
        self.now = feed.at("06-18 06:00" if self.mode == "wall" else "12-31 00:00").timestamp()
        self.tasks, self.shards, self.failures = [], {}, []
        #: Shards on one worker tell each other what they have committed.
        self.workers = [KnownOffsets() for _ in range(1 + seed // 3 % 3)]

    def _log(self, **settings):
        return KafkaLog(KafkaSettings(SERVERS, PREFIX, **settings), self.counts)

    async def _offload(self, work):
        await asyncio.sleep(self.draw.random() / 200)
        return work()

    async def _own(self, number):
        context = WorkerContext(
            self.config,
            wall_clock=self.mode == "wall",
            now=lambda: self.now,
            monotonic=asyncio.get_running_loop().time,
            offload=self._offload,
            clock_tolerance=math.inf,  # Days pass here in seconds of the monotonic clock.
            known_offsets=self.workers[len(self.shards) % len(self.workers)],
        )
        log = self._log()
        try:
            shard = self.shards[asyncio.current_task()] = await Shard.take_over(log, number, context, ShardStatus())
            await shard.run(NoRedis())
        except LogError as error:
            # Two owners of a shard get in each other's way. No other failure should reach a shard.
            if not re.search("Fenced|ProducerEpoch|open transaction", str(error)):
                self.failures.append(str(error))
        finally:
            await log.close()

    def _publish(self):
        """`cierre publish`, with transactions so short that an outage aborts some."""
        impatient = self.draw.random() < 0.5 and hasattr(KafkaSettings, "transaction_seconds")
        log, draw = self._log(**{"transaction_seconds": 8} if impatient else {}), self.draw
        commit = log.commit

        async def unhurried(*arguments):
            await asyncio.sleep(draw.choice([0, 0, 0.1, 5]))
            await commit(*arguments)

        log.commit = unhurried
        return publishing.Publisher(log, self.config.rules).publish(
            part
            for batch in reading.read([self.path])
            for part in iter(lambda batch=batch: batch.cut(draw.randint(1, 40)) or None, None)
        )

    async def _produce(self):
        store, draw = self.brokers.store, self.draw
        if self.mode == "ordered":
            return await self._publish()
        rest = list(self.records)
        while rest:
            # A retry swaps records that were in flight together, so close in time.
            part = [record for record in rest[: draw.randint(1, 12)] if record["ts"][:13] == rest[0]["ts"][:13]]
            del rest[: len(part)]
            if self.mode == "foreign" and part[0]["ts"][11:13] != "07":
                draw.shuffle(part)
            if draw.random() < 0.1:
                part.append(
                    draw.choice([feed.trade("12-31 10:00", "AXL SP25", "1.00"), {"type": "clock", "ts": "never"}])
                )
            last = max(
                dt.datetime.fromisoformat(record["ts"]).timestamp() for record in part if record["ts"] < "2025-12"
            )
            if self.mode == "wall":  # The worker's clock may pass a record that is still on its way, or be behind.
                self.now = max(self.now, last + draw.choice([0, 0, 20, -9]))
            await asyncio.sleep(draw.choice([0, 0, 0.01, 0.1, 4]))
            await store.feed([self._outgoing(record) for record in part])
        self.now = max(self.now, self.end.timestamp())
        if self.mode == "foreign":
            await store.feed([self._outgoing({"type": "clock", "ts": self.end.isoformat()})])

    def _outgoing(self, record):
        topic, shards = generated.TOPICS[record["type"]], self.counts["trades"]
        home = partition_of(generated.underlying_of(record), shards)
        scattered = self.mode == "foreign" and topic != "market"
        return (f"{PREFIX}.{topic}", self.draw.randrange(shards) if scattered else home), feed.line(record)

    async def _upset_brokers(self):
        """One at a time, which is what three replicas are there for."""
        draw = self.draw
        for _ in range(draw.choice([0, 2, 4]) if self.faults == FAULTS else 3):
            await asyncio.sleep(draw.random() * 3)
            await self.brokers.suffer(draw.choice(self.faults), draw.choice(NODES), draw.choice([10, 20, 40]))

    def _finished(self, owners):
        for number, task in owners.items():
            shard = self.shards.get(task)
            if task.done() or shard is None or shard.committer.dirty:
                return False
            if shard.committer.last.ends != [
                self.brokers.store.end((f"{PREFIX}.{topic}", each)) for topic, each in input_partitions(number)
            ]:
                return False
            if self.mode == "wall" and shard.engine.underlyings.next_deadline() < self.now:
                return False
        return True

    async def _run(self):
        draw, owners = self.draw, {}
        producer, upsets = asyncio.create_task(self._produce()), draw.randint(0, 10)
        self.tasks.append(producer)
        if draw.random() < 0.3:
            await producer  # A backlog.
        self.tasks.append(asyncio.create_task(self._upset_brokers()))
        deadline = asyncio.get_running_loop().time() + SECONDS_MAX
        while asyncio.get_running_loop().time() < deadline:
            for task in self.tasks:
                if task.done() and not task.cancelled():
                    task.result()
            if producer.done() and owners and self._finished(owners):
                await asyncio.sleep(0.02)  # For markers on their way.
                if self._finished(owners):
                    return
            for number in range(self.counts["trades"]):
                upset = number in owners and upsets and draw.random() < 0.03
                if upset:
                    upsets -= 1
                    # Killed; or stopped cleanly; or left running, unaware that its shard has moved.
                    fate = draw.randrange(3)
                    if fate == 0:
                        owners[number].cancel()
                    elif fate == 1 and owners[number] in self.shards:
                        self.shards[owners[number]].stopping.set()
                        continue
                if upset or number not in owners or owners[number].done():
                    owners[number] = asyncio.create_task(self._own(number))
                    self.tasks.append(owners[number])
            await asyncio.sleep(draw.choice([0.002, 0.01, 0.05, 1]))
        raise AssertionError("the shards never caught up")

    async def _run_and_export(self):
        try:
            await self._run()
        finally:
            for task in self.tasks:
                task.cancel()
            await asyncio.gather(*self.tasks, return_exceptions=True)
        for node in NODES:
            self.brokers.restore(node)
        await asyncio.sleep(100)  # Open transactions time out.
        self.indexed = await self._read_by_index()
        return [line async for lines in export(self._log()) for line in lines]

    async def _read_by_index(self):
        await (deployment := Deployment(self._log())).refresh()
        return [
            encode(output)
            for date in deployment.dates()
            async for outputs in deployment.outputs(date, ["settlement-prices", "obligations"])
            for output in outputs
        ]

    def check(self):
        with (
            patch.multiple(
                commits, SNAPSHOT_RECORDS_MIN=self.draw.choice([200, 1000, 10**6]), SNAPSHOT_SECONDS_MAX=10**9
            ),
            patch.object(journal, "CHUNK_BYTES", 2000),
            patch.object(publishing, "TRANSACTION_RECORDS", 1),
            patch.object(publishing.secrets, "token_hex", lambda size: self.draw.randbytes(size).hex()),
            self.brokers.installed(),
        ):
            exported = clock.run(self._run_and_export())
        received = [
            (topic, value)
            for topic in OUTPUT_TOPICS
            for number in range(self.counts[topic])
            for value in self.brokers.store.committed((f"{PREFIX}.{topic}", number))
        ]
        outputs = feed.Outputs(json.loads(value) for _, value in received)
        assert len({output["id"] for output in outputs}) == len(outputs), "an output appeared twice"
        assert generated.final_prices(outputs) == generated.modelled_prices(self.records), (
            "prices differ from the model's"
        )
        recorded = replayed(feed.write(self.folder / "recorded.jsonl", exported), config=self.config)
        assert by_stream(received) == by_stream(recorded), "the record replays differently"
        if self.mode == "ordered":
            assert by_stream(received) == by_stream(replayed(self.path, config=self.config)), (
                "the bytes differ from a replay's"
            )
        assert sorted(self.indexed) == sorted(
            value for topic, value in received if topic in ("settlement-prices", "obligations")
        ), "the summaries' index does not find what was published"
        assert not self.failures, f"a shard had to recover: {self.failures[0]}"


def simulate(seed, folder, faults=FAULTS):
    try:
        Simulation(seed, folder, faults).check()
    except Exception as error:
        error.add_note(f"To repeat it: CIERRE_SEED={seed} pytest tests/streaming/shard/test_simulation.py -k seeds")
        raise
