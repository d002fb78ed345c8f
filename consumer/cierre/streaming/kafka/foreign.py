"""Reads other people's topics, by their full names. It joins no group, and writes and creates nothing."""

from collections.abc import Sequence
from typing import NamedTuple

from cierre.streaming.kafka.calls import Caller, all_of
from cierre.streaming.kafka.cluster import Cluster
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.failures import UNKNOWN_TOPIC, check
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.log import Fetched, Partition

#: Calls are given up soon, since the caller tries again for ever, and has a topic that was deleted to notice.
PATIENCE_SECONDS = 5


class Extent(NamedTuple):
    """A topic as it is now. Its `id` changes if it is made again; before Kafka 2.8 it has none."""

    id: str | None
    #: By partition: the first offset that is kept, and the one past the last, open transactions included.
    spans: dict[int, tuple[int, int]]


def _written(topic_id: object) -> str | None:
    return str(topic_id) if getattr(topic_id, "int", 0) else None


def topic_id_of(fetched: Fetched) -> str | None:
    return _written(fetched.reign[0]) if isinstance(fetched.reign, tuple) else None


class ForeignTopics:
    def __init__(self, settings: KafkaSettings, topics: Sequence[str]) -> None:
        self._cluster = Cluster(settings, topics, prefixed=False)
        self._caller = Caller(self._cluster, PATIENCE_SECONDS)
        self.log = KafkaLog(settings, {}, self._cluster, PATIENCE_SECONDS)

    async def _listed(self, _: bool) -> dict[str, tuple[str | None, list[int]]]:
        await self._cluster.refresh(doubt=True)
        existing = {name: topic for name, topic in self._cluster.topics.items() if topic.error != UNKNOWN_TOPIC}
        for name, topic in existing.items():
            check(topic.error, name)
        return {name: (_written(topic.id), sorted(topic.leaders)) for name, topic in existing.items()}

    async def survey(self) -> dict[str, Extent]:
        """The extent of each of the topics that exists."""
        listed = await self._caller.persist("listing the topics", self._listed)
        partitions = [Partition(name, number) for name, (_, numbers) in listed.items() for number in numbers]
        starts, ends = await all_of([self.log.starts(partitions), self.log.ends(partitions)])
        spans = {each: (starts[each], max(starts[each], ends[each])) for each in partitions}
        return {
            name: Extent(topic_id, {number: spans[Partition(name, number)] for number in numbers})
            for name, (topic_id, numbers) in listed.items()
        }

    async def close(self) -> None:
        await self.log.close()
        self._cluster.close()


async def cluster_id(settings: KafkaSettings) -> str | None:
    cluster = Cluster(settings, ())
    try:
        await Caller(cluster, PATIENCE_SECONDS).persist("asking for the cluster's id", cluster.refresh)
        return cluster.id
    finally:
        cluster.close()
