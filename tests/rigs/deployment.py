"""Real workers, as processes, on real servers; and a subscriber that shares no code with them."""

import asyncio
import json
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections import Counter, defaultdict

import confluent_kafka
import redis

from cierre import Replay
from cierre.dev_servers.process import die_with_parent, free_port
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.topics import create_topics
from cierre_schemas import INPUT_TOPICS, OUTPUT_TOPICS, TOPIC_OF, encode
from tests.rigs.feed import CIERRE, ROOT, Outputs, cierre, write

PATIENCE_SECONDS = 120


def eventually(check, seconds=PATIENCE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result


def by_stream(messages):
    """(topic, bytes) pairs, by topic and underlying. A reject's source is the one thing that may differ."""
    streams = defaultdict(list)
    for topic, value in messages:
        fields = json.loads(value)
        if topic == "rejects":
            value = json.dumps(fields | {"source": None})
        streams[topic, fields.get("underlying")].append(value)
    streams["rejects", None].sort()  # They belong to no underlying, so to no order.
    return dict(streams)


def replayed(*paths, config=None):
    return [(TOPIC_OF[type(output)], encode(output)) for output in Replay(*paths, config=config)]


class WorkerProcess(subprocess.Popen):
    def __init__(self, command, log_file, port, environment=None, **options):
        self.log_file, self.url = log_file, f"http://127.0.0.1:{port}"
        with log_file.open("wb") as log:
            super().__init__(command, stderr=log, cwd=ROOT, env=environment, preexec_fn=die_with_parent, **options)

    def events(self, name):
        lines = self.log_file.read_text().split("\n")[:-1]
        return [event for line in lines if line.startswith("{") and (event := json.loads(line))["event"] == name]

    def get(self, path, **headers):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(urllib.request.Request(self.url + path, headers=headers), timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def ready(self):
        eventually(lambda: self.poll() is not None or self.get("/readyz")[0] == 200)
        assert self.poll() is None, self.log_file.read_text()
        return self

    def metric(self, name):
        lines = self.get("/metrics")[1].splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.split("{")[0].split()[0] == name)

    def stop(self):
        self.terminate()
        assert self.wait(10) == 0


class Deployment:
    def __init__(self, kafka, redis_url, prefix, folder):
        self.kafka, self.redis_url, self.prefix, self.folder = kafka, redis_url, prefix, folder
        self.flags = ["--kafka", kafka, "--prefix", prefix]
        self.settings = KafkaSettings(kafka, prefix)
        self.workers, self.received, self._consumer, self._publishers = [], [], None, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
            worker.wait()
            print(f"--- {worker.log_file.name}\n{worker.log_file.read_text()[-3000:]}")
        for publisher in self._publishers:
            publisher.kill()
            publisher.wait()
        if self._consumer:
            self._consumer.close()

    def create(self, partitions=2):
        self.partitions = partitions
        asyncio.run(create_topics(self.settings, partitions))
        return self

    def worker(self, *flags, clock="feed", release=None, **sabotage):
        """`sabotage` is passed to tests/rigs/saboteur.py, which then runs the same command."""
        launcher = [sys.executable, "-m", "tests.rigs.saboteur", json.dumps(sabotage)] if sabotage else CIERRE
        port = free_port()
        command = [*launcher, "run", *self.flags, "--redis", self.redis_url, "--clock", clock, "--http", f":{port}"]
        self.workers.append(
            WorkerProcess(
                [*command, *map(str, flags)],
                self.folder / f"worker{len(self.workers)}.log",
                port,
                release and release.environment,
            )
        )
        return self.workers[-1]

    def feed(self, *arguments, **options):
        """`cierre feed KIND ...`, with health and metrics. It is killed when the test ends."""
        port = free_port()
        command = [*CIERRE, "feed", *map(str, arguments), *self.flags, "--http", f":{port}"]
        self.workers.append(WorkerProcess(command, self.folder / f"feed{len(self.workers)}.log", port, **options))
        return self.workers[-1]

    def inputs(self):
        """Every message that has been committed to the input topics, in order within each partition."""
        settings = {"group.id": "inputs", "isolation.level": "read_committed", "enable.partition.eof": True}
        consumer, messages = confluent_kafka.Consumer(self.client(**settings, **{"fetch.wait.max.ms": 20})), []
        unread = {
            (f"{self.prefix}.{topic}", number)
            for topic in INPUT_TOPICS
            for number in range(1 if topic == "market" else self.partitions)
        }
        consumer.assign([confluent_kafka.TopicPartition(topic, number, 0) for topic, number in unread])
        deadline = time.monotonic() + PATIENCE_SECONDS
        while unread:
            assert time.monotonic() < deadline
            for record in consumer.consume(10_000, 0.05):
                if record.error():
                    unread.discard((record.topic(), record.partition()))
                else:
                    messages.append(json.loads(record.value()))
        consumer.close()
        return messages

    def recording(self, records, name="feed.jsonl"):
        return write(self.folder / name, records)

    def publish(self, records, *flags):
        cierre(
            "publish",
            self.recording(records, "part.jsonl") if isinstance(records, list) else records,
            *self.flags,
            *flags,
        )

    def pipe(self):
        """A `cierre publish` that reads what is written to its `stdin`."""
        command = [*CIERRE, "publish", "-", "--no-end-day", *self.flags]

        def as_from_a_terminal():
            die_with_parent()
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell has its background jobs ignore it.

        self._publishers.append(subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=as_from_a_terminal))
        return self._publishers[-1]

    def client(self, **settings):
        return {"bootstrap.servers": self.kafka, "log_level": 0, "reconnect.backoff.max.ms": 500, **settings}

    def poll(self, seconds=0.1):
        """Everything that a read_committed subscriber has received so far."""
        if self._consumer is None:
            settings = {"group.id": "subscriber", "isolation.level": "read_committed", "enable.auto.commit": False}
            self._consumer = confluent_kafka.Consumer(self.client(**settings, **{"fetch.wait.max.ms": 100}))
            self._consumer.assign(
                [
                    confluent_kafka.TopicPartition(f"{self.prefix}.{topic}", partition, 0)
                    for topic in OUTPUT_TOPICS
                    for partition in range(self.partitions)
                ]
            )
        for record in self._consumer.consume(100_000, seconds):
            if not record.error():
                assert (record.key() or b"").decode() == json.loads(record.value()).get("underlying", "")
                self.received.append((record.topic().removeprefix(f"{self.prefix}."), record.value()))
        return self.received

    @property
    def outputs(self):
        return Outputs(json.loads(value) for _, value in self.poll())

    def assert_published(self, recording, config=None):
        """The one test: a subscriber received what `cierre replay` prints, and nothing more."""
        expected = replayed(recording, config=config)
        assert expected
        try:
            eventually(lambda: len(self.poll()) >= len(expected))
        except AssertionError as error:
            short = Counter(topic for topic, _ in expected) - Counter(topic for topic, _ in self.received)
            error.add_note(f"Of {len(expected)} outputs, these did not come: {dict(short)}")
            for worker in self.workers:
                published = worker.metric("cierre_outputs_total")
                error.add_note(f"{worker.log_file.name}: exit {worker.poll()}, {published=}, {worker.get('/readyz')}")
            raise
        assert by_stream(self.poll(0.7)) == by_stream(expected)

    def assert_record_replays(self, *flags):
        (self.folder / "recorded.jsonl").write_bytes(cierre("record", *self.flags).stdout)
        self.assert_published(self.folder / "recorded.jsonl", *flags)


def window(deployment, symbol):
    stored = redis.Redis.from_url(deployment.redis_url).hget(f"{deployment.prefix}:v1:windows:{{AMX B}}", symbol)
    return json.loads(stored) if stored else {}
