"""The requests that aiokafka lacks: those that carry a leader's epoch, a topic's id or a transaction's state."""

import uuid
from functools import lru_cache
from io import BytesIO
from typing import Any

from aiokafka import errors
from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)


class Versions:
    """A request, in the first of these forms that the broker knows."""

    def __init__(self, *forms: Any) -> None:
        self._forms = forms
        self.API_KEY = forms[0].API_KEY

    def prepare(self, known: dict[int, tuple[int, int]]) -> Any:
        lowest, highest = known.get(self.API_KEY, (0, -1))
        for form in self._forms:
            if lowest <= form.API_VERSION <= highest:
                return form
        raise errors.IncompatibleBrokerVersion("Cierre needs Kafka 2.5 or later")


class _Id:
    @staticmethod
    def encode(value: uuid.UUID) -> bytes:
        return value.bytes

    @staticmethod
    def decode(data: BytesIO) -> uuid.UUID:
        return uuid.UUID(bytes=data.read(16))


def _request(name: str, key: int, version: int, asks: list[Any], answers: list[Any], flexible: bool = False) -> Any:
    tags = [("tags", TaggedFields)] if flexible else []
    same = {"API_KEY": key, "API_VERSION": version}
    reply = type(f"{name}Response", (Response,), same | {"SCHEMA": Schema(*answers, *tags)})
    own = {"SCHEMA": Schema(*asks, *tags), "RESPONSE_TYPE": reply, "FLEXIBLE_VERSION": flexible}
    return type(f"{name}Request", (RequestStruct,), same | own)


def _metadata(version: int) -> Any:
    flexible = version == 10
    text, array = (CompactString(), CompactArray) if flexible else (String(), Array)
    tags, topic_id = ([("tags", TaggedFields)], [("id", _Id)]) if flexible else ([], [])
    nodes = [(name, array(Int32)) for name in ("replicas", "in_sync", "offline")]
    partition = [("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32), *nodes, *tags]
    topic = [("error", Int16), ("name", text), *topic_id, ("internal", Boolean), ("partitions", array(*partition))]
    operations = [("operations", Int32)] if flexible else []
    flags = ["create", "cluster_operations", "topic_operations"] if flexible else ["create"]
    form = _request(
        "Metadata",
        3,
        version,
        [("topics", array(Schema(*topic_id, ("name", text), *tags))), *((name, Boolean) for name in flags)],
        [
            ("throttle_time_ms", Int32),
            ("brokers", array(("node", Int32), ("host", text), ("port", Int32), ("rack", text), *tags)),
            ("cluster_id", text),
            ("controller_id", Int32),
            ("topics", array(*topic, *operations, *tags)),
            *operations,
        ],
        flexible,
    )
    # Nearly every reply is the last one over again, and decoding it would be most of an idle worker's work.
    decode = lru_cache(16)(form.RESPONSE_TYPE.decode)
    form.RESPONSE_TYPE.decode = lambda data: decode(data.read())
    return form


_METADATA_7 = _metadata(7)
_METADATA_10 = _metadata(10)
_OFFSETS_ASKED = Array(("number", Int32), ("epoch", Int32), ("time", Int64))
_OFFSETS_FOUND = Array(("number", Int32), ("error", Int16), ("time", Int64), ("offset", Int64), ("epoch", Int32))
#: The two versions have one layout. Some releases of Redpanda know only the earlier.
_LIST_OFFSETS = [
    _request(
        "ListOffsets",
        2,
        version,
        [
            ("replica_id", Int32),
            ("isolation_level", Int8),
            ("topics", Array(("name", String()), ("rows", _OFFSETS_ASKED))),
        ],
        [("throttle_time_ms", Int32), ("topics", Array(("name", String()), ("rows", _OFFSETS_FOUND)))],
    )
    for version in (5, 4)
]
_PRODUCER = [("producer_id", Int64), ("producer_epoch", Int16)]
_INIT_PRODUCER_3 = _request(
    "InitProducerId",
    22,
    3,
    [("transactional_id", CompactString()), ("transaction_timeout_ms", Int32), *_PRODUCER],
    [("throttle_time_ms", Int32), ("error_code", Int16), *_PRODUCER],
    flexible=True,
)
_PARTITIONS = CompactArray(("name", CompactString()), ("numbers", CompactArray(Int32)), ("tags", TaggedFields))
_STATE = [("error", Int16), ("name", CompactString()), ("state", CompactString()), ("timeout", Int32), ("start", Int64)]
_DESCRIBE_TRANSACTIONS_0 = _request(
    "DescribeTransactions",
    65,
    0,
    [("transactional_ids", CompactArray(CompactString()))],
    [
        ("throttle_time_ms", Int32),
        ("states", CompactArray(*_STATE, *_PRODUCER, ("topics", _PARTITIONS), ("tags", TaggedFields))),
    ],
    flexible=True,
)


def metadata(topics: list[str]) -> Versions:
    """Asks about the topics, and gives the broker no leave to create them."""
    return Versions(
        _METADATA_10([(uuid.UUID(int=0), name, {}) for name in topics], False, False, False, {}),
        _METADATA_7([(name,) for name in topics], False),
    )


def list_offsets(topics: list[tuple[str, list[tuple[int, int, int]]]], stable: bool = False) -> Versions:
    """Asks for offsets, with a row of (partition, its leader's epoch, time) for each.

    A `stable` end is where the first open transaction starts.
    """
    return Versions(*(form(-1, int(stable), topics) for form in _LIST_OFFSETS))


def describe_transaction(name: str) -> Versions:
    """Asks for a transaction's state, which brokers tell from Kafka 3.0 on."""
    return Versions(_DESCRIBE_TRANSACTIONS_0([name], {}))


def init_producer(name: str, timeout_ms: int, producer: tuple[int, int] = (-1, -1)) -> Versions:
    """Takes a transactional name. Given a `producer`, it succeeds only if no other has taken the name since."""
    return Versions(_INIT_PRODUCER_3(name, timeout_ms, *producer, {}))
