"""Faults drawn at random, several at once, while a feed runs through three brokers. Only in `make soak`."""

import datetime as dt
import json
import os
import random
import signal
import subprocess
import threading
import time
from collections import Counter

import pytest
import redis

from cierre.dev_servers.kafka_cluster import KafkaCluster
from cierre.dev_servers.redis_server import RedisServer
from tests.rigs import cluster as kafka
from tests.rigs import feed
from tests.rigs.deployment import Deployment, eventually, window
from tests.rigs.generated import CLASSES, busy_feed
from tests.rigs.sizes import SOAK

FAULTS = int(os.environ.get("CIERRE_SOAK_FAULTS", 200))
SEED = int(os.environ.get("CIERRE_SEED", 1))
SECONDS_MAX = 2 * 3600


class Upsets:
    """Each lane is a generator that yields a fault's name, or the seconds until it goes on. They share one thread,
    since a server dies with the thread that started it."""

    def __init__(self, cluster, redis_server, deployment):
        self.cluster, self.redis, self.deployment, self.draw = cluster, redis_server, deployment, random.Random(SEED)
        self.poison, self.backups = deployment.folder / "poison", []
        self.poison.touch()
        self.workers = [self._new_worker() for _ in range(2)]
        self.counts = Counter()

    def _new_worker(self):
        return self.deployment.worker("--start-without-redis", poison_file=str(self.poison))

    def _defect(self):
        """Every trade of one class fails, until both workers are replaced by a mended release."""
        yield "defect"
        self.poison.write_text(f'"symbol": "{self.draw.choice([*CLASSES])} ')
        yield self.draw.uniform(3, 15)
        self.poison.write_text("")
        for worker in self.workers:
            worker.terminate()
        self.workers = [self._new_worker() for _ in self.workers]
        yield self.draw.uniform(4, 20)

    def _backup(self):
        """One that a fault makes fail must leave no file."""
        yield "backup"
        path = self.deployment.folder / f"{self.counts.total()}.backup"
        taking = subprocess.Popen([*feed.CIERRE, "backup", "--output", path, *self.deployment.flags])
        while taking.poll() is None:
            yield 0.5
        assert taking.returncode in (0, 2) and path.exists() == (taking.returncode == 0)
        self.backups += [path] * path.exists()
        yield self.draw.uniform(40, 120)

    def _frozen(self, process, *seconds):
        process.send_signal(signal.SIGSTOP)
        yield self.draw.uniform(*seconds)
        process.send_signal(signal.SIGCONT)

    def _restarted(self, server, how, *seconds):
        server.process.send_signal(how)
        while server.process.poll() is None:
            yield 0.5
        yield self.draw.uniform(*seconds)
        server.launch()
        while server.ready_line not in server.log_file.read_text():
            if server.process.poll() is not None:  # Its last registration had not expired.
                server.launch()
            yield 0.5

    def _kafka(self):
        cluster, draw = self.cluster, self.draw
        number = draw.randint(1, 3)
        broker = cluster.brokers[number - 1]
        fault = draw.choice(
            ["broker killed", "broker stopped", "broker frozen", "broker cut off"] * 2
            + ["controller killed", "controller frozen", "quota"]
        )
        yield fault
        server = cluster.controller if fault.startswith("controller") else broker
        if fault.endswith(("killed", "stopped")):
            yield from self._restarted(server, signal.SIGKILL if "killed" in fault else signal.SIGTERM, 0, 12)
        elif fault.endswith("frozen"):
            yield from self._frozen(server.process, 2, 20)
        elif fault == "quota":
            kafka.set_quota(broker, "consumer_byte_rate", 50_000)
            yield 10
            kafka.set_quota(broker, "consumer_byte_rate", None)
        else:
            cluster.relay.cut_off(number)
            yield draw.uniform(10, 30)
            cluster.relay.restore(number)
        yield 1
        while not kafka.is_whole(cluster):
            yield 1

    def _worker(self):
        if self.draw.random() < 0.15:
            yield from self._defect()
            return
        index, fault = self.draw.randrange(2), self.draw.choice(["killed", "stopped", "frozen"])
        worker = self.workers[index]
        assert worker.poll() is None, worker.log_file.read_text()[-3000:]
        yield f"worker {fault}"
        if fault == "frozen":
            yield from self._frozen(worker, 1, 12)
        else:
            worker.kill() if fault == "killed" else worker.terminate()
            yield self.draw.uniform(0, 5)
            self.workers[index] = self._new_worker()
        yield self.draw.uniform(4, 20)

    def _redis(self):
        yield (fault := self.draw.choice(["Redis killed", "Redis frozen", "Redis flushed"]))
        if fault == "Redis killed":
            yield from self._restarted(self.redis, signal.SIGKILL, 0, 8)
        elif fault == "Redis frozen":
            yield from self._frozen(self.redis.process, 1, 8)
        else:
            redis.Redis.from_url(self.redis.url).flushall()
        yield self.draw.uniform(10, 40)

    def run(self):
        eventually(lambda: all(worker.get("/readyz")[0] == 200 for worker in self.workers))
        lanes = {start: [0, start()] for start in (self._kafka, self._worker, self._redis, self._backup)}
        deadline = time.monotonic() + SECONDS_MAX
        while lanes:
            assert time.monotonic() < deadline, self.counts
            start, (due, steps) = min(lanes.items(), key=lambda item: item[1][0])
            time.sleep(max(0, due - time.monotonic()))
            step = next(steps, None)
            if isinstance(step, str):
                self.counts[step] += 1
                print(f"{dt.datetime.now(dt.UTC):%H:%M:%S} {self.counts.total()} {step}", flush=True)
            elif step is not None:
                lanes[start][0] = time.monotonic() + step
            elif self.counts.total() < FAULTS:
                lanes[start][1] = start()
            else:
                del lanes[start]


def assert_restores(old, backup, partitions):
    """Wherever a backup fell among the faults, it and the export after it give the state at the end."""
    (since := old.folder / "since.jsonl").write_bytes(feed.cierre("record", "--from", backup, *old.flags).stdout)
    with Deployment(old.kafka, old.redis_url, backup.stem, old.folder).create(partitions) as new:
        feed.cierre("restore", backup, since, *new.flags)
        eventually(lambda: len(new.outputs.of("alert", code="restored")) == 1 + len(CLASSES))
        last_ids = {name for alert in new.outputs for name in alert.get("stands_up_to", ()) if name[-2:] != "/0"}
        published = {(each["type"], each["underlying"]): each["id"] for each in old.outputs if each["type"] != "reject"}
        assert last_ids == set(published.values())
        held = [feed.cierre("positions", *each.flags, "--format", "csv").stdout for each in (old, new)]
        assert held[0] == held[1]


@pytest.mark.skipif(not SOAK, reason="only in make soak")
@pytest.mark.usefixtures("java")
def test_a_subscriber_gets_the_replay_through_faults_drawn_at_random(tmp_path):
    dates = [dt.date(2025, 6, 2) + dt.timedelta(days) for days in range(max(5, FAULTS * 2 // 5))]
    records = busy_feed(SEED, 1000, [f"{date:%m-%d}" for date in dates if date.weekday() < 5])
    with (
        KafkaCluster(tmp_path) as cluster,
        RedisServer(tmp_path / "redis") as redis_server,
        Deployment(cluster.address, redis_server.url, "soak", tmp_path) as deployment,
    ):
        upsets, publisher = Upsets(cluster, redis_server, deployment.create(4)), deployment.pipe()
        done, sent = threading.Event(), []

        def write():
            """At the pace of the faults, and never parting records of one time."""
            for record in records:
                if sent and record["ts"] != sent[-1]["ts"] and len(sent) % 5 == 0:
                    publisher.stdin.flush()
                    done.wait(0.05 if len(sent) < len(records) * upsets.counts.total() / FAULTS else 0.3)
                publisher.stdin.write(feed.line(record) + b"\n")
                sent.append(record)
            publisher.stdin.write(feed.line(feed.clock(f"{records[-1]['ts'][5:10]} 23:59:59.999999")) + b"\n")
            publisher.stdin.close()

        (writer := threading.Thread(target=write, daemon=True)).start()
        upsets.run()
        print(f"{upsets.counts.total()} faults during {len(sent)} records: {json.dumps(upsets.counts)}")
        done.set()
        writer.join(600)
        assert publisher.wait(600) == 0
        deployment.assert_published(deployment.recording(records))
        deployment.assert_record_replays()
        eventually(lambda: window(deployment, "AXL SP25").get("as_of", "")[:10] == records[-1]["ts"][:10])
        halts = [event for worker in deployment.workers for event in worker.events("shard_halted")]
        assert all("ZeroDivisionError: planted" in event["traceback"] for event in halts)
        assert upsets.backups
        for number, backup in enumerate(upsets.backups):
            assert_restores(deployment, backup, partitions=1 + number % 6)
        print(f"{len(halts)} halts; {len(upsets.backups)} backups restored")
        retries = sum(len(worker.events("shard_retrying")) for worker in deployment.workers)
        print(f"{len(deployment.received)} outputs; shards recovered from a failure {retries} times")
