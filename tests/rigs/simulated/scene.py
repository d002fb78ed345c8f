"""Shards over simulated brokers, with a wall clock that runs, for a test that tells one story."""

import asyncio
import json
import math
import random

from cierre import load_config
from cierre.desk.deployment import Deployment
from cierre.desk.export import export
from cierre.desk.publishing import input_records
from cierre.gateways import checkpoints
from cierre.intake.batch import Batch
from cierre.intake.routing import Router
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.topics import ALL_TOPICS
from cierre.streaming.shard import defects, halting
from cierre.streaming.shard.clocks import Steadiness
from cierre.streaming.shard.known_offsets import KnownOffsets
from cierre.streaming.shard.loop import Shard, WorkerContext
from cierre.streaming.shard.status import ShardStatus
from cierre_schemas import OUTPUT_TOPICS
from tests.rigs import feed, generated
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated import clock
from tests.rigs.simulated.brokers import SERVERS, Brokers, now
from tests.rigs.simulated.simulator import PREFIX, NoRedis


class Scene:
    def __init__(self, start, shards=1, wall_clock=True, config=None):
        self.config, self.accept_new_rules, self.hold_at = load_config(config), False, math.inf
        self._shift, self._wall_clock = feed.at(start).timestamp() - now(), wall_clock
        self.counts = dict.fromkeys(ALL_TOPICS, shards) | {"market": 1}
        #: How far ahead of the true time the workers' clock is, and the brokers'.
        self.worker_error, self.broker_error, self._steadiness = 0, 0, Steadiness()
        self.brokers = Brokers(PREFIX, self.counts, random.Random(0), lambda: self.wall() + self.broker_error)
        self._known, self.statuses = KnownOffsets(), {}
        self.store, self.tasks, self.shards, self.halts = self.brokers.store, {}, {}, {}

    def wall(self):
        return now() + self._shift

    def log(self):
        return KafkaLog(KafkaSettings(SERVERS, PREFIX), self.counts)

    async def until(self, time):
        await asyncio.sleep(feed.at(time).timestamp() - self.wall())

    async def send(self, *records, partition=0):
        topics = [generated.TOPICS[record["type"]] for record in records]
        await self.store.feed(
            [
                ((f"{PREFIX}.{topic}", partition * (topic != "market")), feed.line(record))
                for topic, record in zip(topics, records, strict=True)
            ]
        )

    async def deliver(self, *records, pause=0.5):
        """Sends each to its own partition. With a `pause` they are applied in this order, and without, all at once."""
        batch = Batch.decode([*map(feed.line, records)], "", range(len(records)), math.inf)
        routed = [
            ((f"{PREFIX}.{topic}", number), raw)
            for (topic, number), _, raw in input_records(batch, Router(self.config.rules), self.log())
        ]
        for part in [[each] for each in routed] if pause else [routed]:
            await self.store.feed(part)
            await asyncio.sleep(pause)

    def start_all(self):
        for number in range(self.counts["trades"]):
            self.start(number)

    async def problems(self):
        await (deployment := Deployment(self.log())).refresh()
        return (await deployment.backlog()).problems

    async def _own(self, number):
        async def offload(work):
            return work()

        context = WorkerContext(
            self.config,
            self._wall_clock,
            self.accept_new_rules,
            now=lambda: self.wall() + self.worker_error,
            monotonic=now,
            offload=offload,
            known_offsets=self._known,
            steadiness=self._steadiness,
            hold_at=self.hold_at,
        )
        status = self.statuses[number] = ShardStatus()

        async def run(suspicion):
            shard = self.shards[number] = await Shard.take_over(log, number, context, status, suspicion)
            await shard.run(NoRedis())

        log = self.log()
        try:
            while halt := await defects.narrowed(run, number):
                self.halts[number] = str(halt)
                await halting.announce(log, number, halt)
                if not halt.skippable:
                    return
                await halting.wait_for_skip(log, number)
                del self.halts[number]
        finally:
            await log.close()

    def start(self, number=0):
        self.tasks[number] = asyncio.create_task(self._own(number))

    async def stop(self, number=0, cleanly=True):
        self.shards[number].stopping.set() if cleanly else self.tasks[number].cancel()
        await asyncio.wait([self.tasks[number]])

    @property
    def received(self):
        for task in self.tasks.values():
            if task.done() and not task.cancelled():
                task.result()
        partitions = [(topic, number) for topic in OUTPUT_TOPICS for number in range(self.counts[topic])]
        return [
            (topic, value) for topic, each in partitions for value in self.store.committed((f"{PREFIX}.{topic}", each))
        ]

    @property
    def outputs(self):
        return feed.Outputs(json.loads(value) for _, value in self.received)

    async def record(self, path, backup=None):
        return feed.write(
            path, [line async for lines in export(self.log(), backup, checkpoints.read_all) for line in lines]
        )

    async def assert_record_replays(self, folder):
        assert by_stream(self.received) == by_stream(replayed(await self.record(folder / "recorded.jsonl")))


def play(story, start, **settings):
    async def main():
        with (scene := Scene(start, **settings)).brokers.installed():
            return await story(scene)

    return clock.run(main())
