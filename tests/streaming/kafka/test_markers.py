"""Real Kafka skips the marker of a partition that has no leader (KAFKA-20734), and a writer makes up for it."""

import asyncio

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from cierre.dev_servers.kafka_cluster import KafkaCluster
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.log import OutgoingRecord, Partition, read_range
from tests.rigs import cluster as kafka
from tests.rigs.deployment import eventually

WRITERS = ("idle", "busy", "replaced", "aborted")
OWN, ELSEWHERE = {name: Partition("trades", number) for number, name in enumerate(WRITERS)}, Partition("trades", 4)


async def written(log, name, value):
    """Leaves the transaction open, and returns the call that ends it."""
    await log.take_over(name)
    end, log._writer._end = log._writer._end, lambda: asyncio.sleep(0)
    await log.commit([OutgoingRecord(OWN[name], None, value)], {})
    del log._writer._end
    return end


async def readable(log):
    ends = await log.ends(OWN.values())
    return {name: (await read_range(log, partition, 0, ends[partition]))[1] for name, partition in OWN.items()}


@pytest.fixture
def cluster(java, tmp_path):
    """Each writer's own partition has one replica, on the second broker."""
    with KafkaCluster(tmp_path, brokers=2) as made:
        admin = AdminClient({"bootstrap.servers": made.address, "log_level": 0})
        admin.create_topics([NewTopic("skips.trades", 5, replica_assignment=[[2]] * 4 + [[1]])])[
            "skips.trades"
        ].result()
        yield made
        made.kill()


async def test_a_transaction_whose_marker_was_skipped_is_ended_again_in_the_same_way(cluster):
    logs = {name: KafkaLog(KafkaSettings(cluster.address, "skips"), {"trades": 5}) for name in WRITERS}
    ends = {name: await written(log, name, name.encode()) for name, log in logs.items()}
    first, second = cluster.brokers
    second.stop()
    await asyncio.to_thread(eventually, lambda: kafka.partitions(first)["skips.trades", 0][0] == -1)
    for name, end in ends.items():
        await end(commit=name != "aborted")
    second.start()
    # The fault itself. On a Kafka that has the fix this fails, and `markers.py` has no more to do there.
    assert await readable(logs["idle"]) == {name: [] for name in WRITERS}
    assert first.log_file.read_text().count("likely deleted already and hence can be skipped") == len(WRITERS)

    await logs["idle"].confirm(20)
    await logs["busy"].commit([OutgoingRecord(ELSEWHERE, None, b"next")], {})
    for name in ("replaced", "aborted"):
        await logs[name].take_over(name, [*OWN.values()][2:])
    await logs["aborted"].commit([OutgoingRecord(OWN["aborted"], None, b"next")], {})
    await logs["aborted"].confirm(20)
    expected = {"idle": [b"idle"], "busy": [b"busy"], "replaced": [b"replaced"], "aborted": [b"next"]}
    assert await readable(logs["idle"]) == expected
    for log in logs.values():
        await log.close()
