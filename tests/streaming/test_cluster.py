"""Three real brokers, of which one is cut off from the controller, frozen or killed."""

import asyncio
import signal
import time

import pytest

from cierre.dev_servers.kafka_cluster import KafkaCluster
from cierre.intake.routing import partition_of
from cierre.streaming.kafka import wire
from cierre.streaming.kafka.topics import describe_topics
from tests.rigs import cluster as kafka
from tests.rigs import feed
from tests.rigs.deployment import Deployment, eventually, replayed
from tests.rigs.generated import DAYS, busy_feed, by_day
from tests.rigs.sizes import size

SHARDS = size(3, 12)


class Run:
    """One worker, and one `cierre publish` that reads a pipe from the first fault to the last."""

    def __init__(self, cluster, deployment):
        self.cluster, self.deployment, self.sent, self.earlier = cluster, deployment, [], 0
        self.days = iter(by_day(busy_feed(10, size(100, 5000), (*DAYS, "06-24"))))
        self.worker, self.publisher = deployment.worker().ready(), deployment.pipe()

    def send_a_day(self):
        day = next(self.days)
        day.append(feed.clock(f"{day[0]['ts'][5:10]} 23:00"))
        self.sent += day
        self.publisher.stdin.write(b"".join(feed.line(record) + b"\n" for record in day))
        self.publisher.stdin.flush()
        self.expected = len(replayed(self.deployment.recording(self.sent)))

    def wait_for_outputs(self):
        """Counted by the worker: another client may be stuck on the broker for longer."""
        eventually(lambda: self.earlier + self.worker.metric("cierre_outputs_total") >= self.expected)
        assert self.earlier + self.worker.metric("cierre_outputs_total") == self.expected
        assert not self.worker.events("shard_retrying") and not self.worker.events("shard_halted")

    def assert_carries_on_without(self, number, fault):
        self.send_a_day()
        eventually(lambda: kafka.is_replaced(self.cluster, number))
        recovered = time.monotonic()
        self.wait_for_outputs()
        print(f"{fault}: every shard had published {time.monotonic() - recovered:.1f} s after Kafka recovered")
        assert time.monotonic() - recovered < 15

    def restart_worker(self):
        self.worker.stop()
        self.worker, self.earlier = self.deployment.worker().ready(), self.expected


@pytest.mark.usefixtures("java")
def test_a_broker_cut_off_then_one_frozen_then_one_killed(redis_server, tmp_path):
    cluster = KafkaCluster(tmp_path, properties=kafka.SHORT_SESSIONS)
    with cluster, Deployment(cluster.address, redis_server.url, "three", tmp_path) as deployment:
        run = Run(cluster, deployment.create(SHARDS))
        run.send_a_day()
        run.wait_for_outputs()

        journal = "three.journal", partition_of("AMX B", SHARDS)
        deposed, _ = kafka.partitions(cluster.brokers[0])[journal]
        cluster.relay.cut_off(deposed)
        eventually(lambda: kafka.is_replaced(cluster, deposed))
        run.assert_carries_on_without(deposed, "cut off")
        stale = cluster.brokers[deposed - 1]
        assert kafka.partitions(stale)[journal][0] == deposed
        # What the protection rests on: it still answers under its old epoch, which the others know to be over.
        old_epoch = wire.list_offsets([(journal[0], [(journal[1], 0, -1)])])
        codes = [kafka.ask(broker, old_epoch).topics[0][1][0][1] for broker in cluster.brokers]
        assert codes == [0 if broker is stale else 74 for broker in cluster.brokers]
        deployment.flags[1] = stale.address  # The new worker starts from the one broker that is wrong.
        run.restart_worker()
        run.send_a_day()
        run.wait_for_outputs()
        cluster.relay.restore(deposed)
        eventually(lambda: kafka.is_whole(cluster))

        frozen = kafka.busiest(cluster)
        cluster.brokers[frozen - 1].process.send_signal(signal.SIGSTOP)
        run.assert_carries_on_without(frozen, "frozen")
        cluster.brokers[frozen - 1].process.send_signal(signal.SIGCONT)
        eventually(lambda: kafka.is_whole(cluster))

        killed = kafka.busiest(cluster)
        cluster.brokers[killed - 1].kill()
        run.assert_carries_on_without(killed, "killed")
        run.publisher.stdin.close()
        assert run.publisher.wait(60) == 0
        deployment.assert_published(deployment.recording(run.sent))
        market = sum(record["type"] in ("clock", "rate_curve") for record in run.sent)
        exported = feed.cierre("record", "--kafka", cluster.address, "--prefix", "three").stdout.splitlines()
        inputs = [line for line in exported if not line.startswith((b'{"type":"shard', b'{"type":"rules'))][1:-1]
        assert len(inputs) == len(run.sent) + (SHARDS - 1) * market, "publish lost or repeated a record"

        # With a broker down, topics are still made to survive a failure.
        later = Deployment(cluster.address, redis_server.url, "later", tmp_path).create(1)
        layouts = asyncio.run(describe_topics(later.settings)).values()
        assert {(layout.replicas, layout.settings["min.insync.replicas"]) for layout in layouts} == {(3, "2")}
        cluster.kill()
