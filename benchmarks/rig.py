"""The servers on one core, and whatever is measured on another."""

import asyncio
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import confluent_kafka

from cierre import load_config
from cierre.dev_servers.kafka_cluster import KafkaCluster
from cierre.dev_servers.kafka_server import KafkaServer
from cierre.dev_servers.process import die_with_parent
from cierre.dev_servers.redis_server import RedisServer
from cierre.intake.decoding import decode_all
from cierre.intake.records import topic_of
from cierre.intake.routing import Router
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.topics import create_topics
from cierre.streaming.loading import load_compiled_code

ROOT = Path(__file__).parent.parent
CORES = sorted(os.sched_getaffinity(0))
Figures = dict[str, float]


@contextmanager
def on_cores(cores: Iterable[int]) -> Iterator[None]:
    """Processes started inside keep these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def peak_megabytes(pid: int) -> float:
    return (
        next(int(line.split()[1]) for line in Path(f"/proc/{pid}/status").read_text().splitlines() if "VmHWM" in line)
        / 1000
    )


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Rig:
    def __init__(self, folder: Path, kafka: KafkaServer | KafkaCluster, redis: RedisServer) -> None:
        self.folder = folder
        self.kafka = kafka.address
        self.redis = redis.url

    def create(self, prefix: str, partitions: int) -> KafkaSettings:
        asyncio.run(create_topics(settings := KafkaSettings(self.kafka, prefix), partitions))
        return settings

    def producer(self, linger_ms: int = 50) -> Any:
        settings = {"enable.idempotence": True, "partitioner": "murmur2_random", "linger.ms": linger_ms, "log_level": 0}
        return confluent_kafka.Producer({"bootstrap.servers": self.kafka, **settings})

    def load(self, records: Iterable[tuple[str, str | None, bytes]], producer: Any = None) -> None:
        """Sends (topic, key, value) with an idempotent producer."""
        producer = self.producer() if producer is None else producer
        for count, (topic, key, value) in enumerate(records):
            producer.produce(topic, value, key)
            if count % 50_000 == 49_999:
                producer.flush()
        producer.flush()

    def consumer(self, topics: Iterable[str], partitions: int) -> Any:
        settings = {
            "group.id": "bench",
            "isolation.level": "read_committed",
            "enable.auto.commit": False,
            "log_level": 0,
        }
        consumer = confluent_kafka.Consumer({"bootstrap.servers": self.kafka, **settings})
        consumer.assign(
            [confluent_kafka.TopicPartition(topic, number, 0) for topic in topics for number in range(partitions)]
        )
        return consumer

    @contextmanager
    def worker(self, prefix: str, *flags: str, module: str = "cierre") -> Iterator[subprocess.Popen[bytes]]:
        """`cierre run`, as shipped, on its own core."""
        command = [
            sys.executable,
            "-m",
            module,
            "run",
            "--kafka",
            self.kafka,
            "--redis",
            self.redis,
            "--prefix",
            prefix,
        ]
        with (self.folder / "worker.log").open("wb") as log, on_cores(CORES[-1:]):
            worker = subprocess.Popen([*command, *flags], stderr=log, cwd=ROOT, preexec_fn=die_with_parent)
        try:
            yield worker
        finally:
            worker.terminate()
            worker.wait()

    def wait_for(self, *events: str) -> None:
        """Until the worker has logged each event, as often as it is named."""
        deadline = time.monotonic() + 120
        while any((self.folder / "worker.log").read_text().count(event) < events.count(event) for event in events):
            if time.monotonic() > deadline:
                raise RuntimeError(f"the worker did not log {', '.join(events)}")
            time.sleep(0.1)


@contextmanager
def servers(folder: Path, brokers: int = 1) -> Iterator[Rig]:
    # A worker then finds its code compiled, as on any machine where one has run before.
    load_compiled_code()
    made = KafkaServer(folder / "kafka") if brokers == 1 else KafkaCluster(folder / "cluster", brokers)
    with on_cores(CORES[:1]), made as kafka, RedisServer(folder / "redis") as redis:
        yield Rig(folder, kafka, redis)


def routed(lines: list[bytes], prefix: str, config: Path | None = None) -> Iterator[tuple[str, str | None, bytes]]:
    router = Router(load_config(config).rules)
    for record, line in zip(decode_all(lines, time.time())[0], lines, strict=True):
        yield f"{prefix}.{topic_of(record)}", router.key(record), line


def receive(consumer: Any, count: int, seconds: float = 600) -> list[Any]:
    records: list[Any] = []
    deadline = time.monotonic() + seconds
    while len(records) < count:
        if time.monotonic() > deadline:
            raise RuntimeError(f"only {len(records)} of {count} records arrived")
        records += [record for record in consumer.consume(count - len(records), 1) if not record.error()]
    return records
