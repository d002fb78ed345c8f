"""Drives the real shard code over the log in memory, through whatever one seed decides."""

import asyncio
import datetime as dt
import json
import math
import random
from unittest.mock import patch

from cierre import load_config
from cierre.intake.routing import partition_of
from cierre.recordings import reading
from cierre.streaming import publishing
from cierre.streaming.export import export
from cierre.streaming.log import LogError, OutgoingRecord, Partition, input_partitions
from cierre.streaming.shard import commits, journal
from cierre.streaming.shard.loop import Shard, WorkerContext
from cierre.streaming.shard.status import ShardStatus
from cierre_schemas import OUTPUT_TOPICS
from tests.rigs import feed, generated
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.memory_log import Cluster, MemoryLog

TURNS_MAX = 30_000


class NoRedis:
    async def offer(self, engine, entry):
        return math.inf


class Simulation:
    """`ordered` is `cierre publish`. `foreign` scatters and reorders records. `wall` has no clock records."""

    def __init__(self, seed, folder):
        self.draw = draw = random.Random(seed)
        self.mode = ("ordered", "foreign", "wall")[seed % 3]
        self.cluster = Cluster(draw.randint(1, 4), draw, failure_rate=draw.choice([0, 0.002, 0.01]))
        self.records = generated.busy_feed(seed, draw.randint(5, 30), generated.DAYS[: draw.randint(2, 4)])
        self.folder, self.path = folder, feed.write(folder / "feed.jsonl", self.records)
        (folder / "config.toml").write_text("[defaults]\ntree_steps = 10")
        self.config = load_config(folder / "config.toml")
        self.end = feed.at(f"{self.records[-1]['ts'][:10]} 23:59:59.999999")
        self.now = feed.at("06-18 06:00" if self.mode == "wall" else "12-31 00:00").timestamp()
        self.tasks, self.shards = [], {}

    async def _offload(self, work):
        await self.cluster.pause(may_fail=False)
        return work()

    async def _own(self, number):
        context = WorkerContext(
            self.config,
            wall_clock=self.mode == "wall",
            now=lambda: self.now,
            monotonic=lambda: self.cluster.seconds / 10,
            sleep=lambda _: self.cluster.pause(may_fail=False),
            offload=self._offload,
        )
        try:
            shard = self.shards[asyncio.current_task()] = await Shard.take_over(
                MemoryLog(self.cluster), number, context, ShardStatus()
            )
            await shard.run(NoRedis())
        except LogError:
            pass

    async def _produce(self):
        log, draw = MemoryLog(self.cluster, may_fail=False), self.draw
        if self.mode == "ordered":
            publisher = publishing.Publisher(log, self.config.rules)
            batches = reading.read([self.path])
            return await publisher.publish(
                part
                for batch in batches
                for part in iter(lambda batch=batch: batch.cut(draw.randint(1, 40)) or None, None)
            )
        await log.take_over("feed")
        rest = list(self.records)
        while rest:
            # A retry swaps records that were in flight together, so close in time.
            part = [record for record in rest[: draw.randint(1, 12)] if record["ts"][:13] == rest[0]["ts"][:13]]
            del rest[: len(part)]
            self.now = max(self.now, dt.datetime.fromisoformat(part[0]["ts"]).timestamp())
            if self.mode == "foreign" and part[0]["ts"][11:13] != "07":
                draw.shuffle(part)
            if draw.random() < 0.1:
                part.append(
                    draw.choice([feed.trade("12-31 10:00", "AXL SP25", "1.00"), {"type": "clock", "ts": "never"}])
                )
            last = max(
                dt.datetime.fromisoformat(record["ts"]).timestamp() for record in part if record["ts"] < "2025-12"
            )
            if self.mode == "wall":  # The worker's clock may pass a record that is still on its way.
                self.now = max(self.now, last + draw.choice([0, 0, 0, 20]))
            await log.commit([self._outgoing(record) for record in part], {})
        self.now = max(self.now, self.end.timestamp())
        if self.mode == "foreign":
            await log.commit([self._outgoing({"type": "clock", "ts": self.end.isoformat()})], {})

    def _outgoing(self, record):
        topic, shards = generated.TOPICS[record["type"]], self.cluster.partitions
        home = partition_of(generated.underlying_of(record), shards)
        scattered = self.mode == "foreign" and topic != "market"
        return OutgoingRecord(
            Partition(topic, self.draw.randrange(shards) if scattered else home), None, feed.line(record)
        )

    def _finished(self, owners):
        for number, task in owners.items():
            shard = self.shards.get(task)
            if task.done() or shard is None or shard.committer.dirty:
                return False
            if shard.committer.last.ends != [
                len(self.cluster.logs[partition]) for partition in input_partitions(number)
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
        for _ in range(TURNS_MAX):
            for task in self.tasks:
                if task.done() and not task.cancelled():
                    task.result()
            if producer.done() and owners and self._finished(owners):
                return
            for number in range(self.cluster.partitions):
                upset = number in owners and upsets and draw.random() < 0.01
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
            for _ in range(10):
                await asyncio.sleep(0)
        raise AssertionError("the shards never caught up")

    async def _run_and_export(self):
        try:
            await self._run()
        finally:
            for task in self.tasks:
                task.cancel()
            await asyncio.gather(*self.tasks, return_exceptions=True)
        for transaction in self.cluster.open.values():
            self.cluster.finish(transaction, "abort")
        return [line async for lines in export(MemoryLog(self.cluster, may_fail=False)) for line in lines]

    def check(self):
        with (
            patch.multiple(
                commits, SNAPSHOT_RECORDS_MIN=self.draw.choice([200, 1000, 10**6]), SNAPSHOT_SECONDS_MAX=10**9
            ),
            patch.object(journal, "CHUNK_BYTES", 2000),
            patch.object(publishing, "TRANSACTION_RECORDS", 1),
        ):
            exported = asyncio.run(self._run_and_export())
        received = [
            (partition.topic, value)
            for partition in sorted(self.cluster.logs)
            if partition.topic in OUTPUT_TOPICS
            for value in self.cluster.read(partition, 0, math.inf).values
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


def simulate(seed, folder):
    try:
        Simulation(seed, folder).check()
    except Exception as error:
        error.add_note(f"To repeat it: CIERRE_SEED={seed} pytest tests/streaming/shard/test_simulation.py -k seeds")
        raise
