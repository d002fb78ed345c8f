"""Asks one real broker what it believes, and sets quotas."""

import asyncio
from collections import Counter
from types import SimpleNamespace

from aiokafka.conn import create_conn
from aiokafka.errors import KafkaError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Array, Boolean, Float64, Int16, Int32, String

from cierre.streaming.kafka import wire
from tests.rigs.sizes import size

#: A broker that fails is replaced, or may come back, once its session ends: after 9 s by default.
SHORT_SESSIONS = size({"broker.session.timeout.ms": "4000", "broker.heartbeat.interval.ms": "300"}, {})
_ENTITY = ("entity", Array(("type", String()), ("name", String())))
_ALTER_QUOTAS = wire._request(
    "AlterClientQuotas",
    49,
    0,
    [
        ("entries", Array(_ENTITY, ("changes", Array(("key", String()), ("value", Float64), ("remove", Boolean))))),
        ("validate_only", Boolean),
    ],
    [("throttle_time_ms", Int32), ("entries", Array(("error", Int16), ("message", String()), _ENTITY))],
)
_DELETE_OFFSETS = wire._request(
    "OffsetDelete",
    47,
    0,
    [("group", String()), ("topics", Array(("name", String()), ("numbers", Array(Int32))))],
    [
        ("error", Int16),
        ("throttle_time_ms", Int32),
        ("topics", Array(("name", String()), ("rows", Array(("number", Int32), ("error", Int16))))),
    ],
)


def ask(broker, request):
    async def asking():
        connection = await create_conn("127.0.0.1", broker.port, client_id="cierre", request_timeout_ms=10_000)
        try:
            return await connection.send(request)
        finally:
            connection.close()

    return asyncio.run(asking())


def partitions(broker):
    """{(topic, number): (leader, the replicas in sync)}, or nothing if it does not answer."""
    try:
        topics = ask(broker, MetadataRequest(None)).topics
    except (KafkaError, OSError):
        return {}
    return {
        (name, number): (leader, in_sync) for _, name, _, rows in topics for _, number, leader, _, in_sync, _ in rows
    }


def is_replaced(cluster, number):
    """Whether Kafka itself has recovered: every other broker has new leaders for that one's partitions."""
    views = [partitions(broker) for index, broker in enumerate(cluster.brokers, 1) if index != number]
    return all(
        view and all(number not in in_sync and leader > 0 for leader, in_sync in view.values()) for view in views
    )


def is_whole(cluster):
    views = map(partitions, cluster.brokers)
    return all(view and all(len(in_sync) == 3 for _, in_sync in view.values()) for view in views)


def busiest(cluster):
    return Counter(leader for leader, _ in partitions(cluster.brokers[0]).values()).most_common(1)[0][0]


def set_quota(broker, key, value):
    """For Cierre's client id. None lifts it."""
    change = key, float(value or 0), value is None
    ((code, message, _),) = ask(
        broker, wire.Versions(_ALTER_QUOTAS([([("client-id", "cierre")], [change])], False))
    ).entries
    assert not code, message


def deletable_offsets(deployment, topics):
    """Those of `topics` that Kafka does not count the group as subscribed to."""
    request = _DELETE_OFFSETS(f"{deployment.prefix}.cierre", [(f"{deployment.prefix}.{each}", [0]) for each in topics])
    reply = ask(SimpleNamespace(port=int(deployment.kafka.rpartition(":")[2])), wire.Versions(request))
    codes = {name.rpartition(".")[2]: code for name, ((_, code),) in reply.topics}
    assert set(codes.values()) <= {0, 86}, reply
    return [topic for topic, code in codes.items() if not code]
