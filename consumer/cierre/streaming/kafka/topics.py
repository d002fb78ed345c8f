"""Creates the topics, and checks them before they are used."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from cierre.errors import CierreError
from cierre.streaming.kafka.connection import KafkaSettings, check_reachable
from cierre.streaming.log import JOURNAL, SHARD_INPUTS, SNAPSHOTS
from cierre_schemas import OUTPUT_TOPICS

SHARDED = (*(topic for topic in SHARD_INPUTS if topic != "market"), JOURNAL, SNAPSHOTS)
ALL_TOPICS = ("market", *SHARDED, *OUTPUT_TOPICS)
#: A deployment that an earlier release made lacks these. Only a worker needs them, and it creates them.
LATER_TOPICS = ("positions",)
PARTITIONS_DEFAULT = 12
ADMIN_SECONDS = 30

logger = structlog.get_logger()


@asynccontextmanager
async def _admin(settings: KafkaSettings) -> AsyncIterator[Any]:
    await check_reachable(settings)
    admin = AIOKafkaAdminClient(**settings.client())
    try:
        async with asyncio.timeout(ADMIN_SECONDS):
            await admin.start()
            yield admin
    except (errors.KafkaError, OSError) as error:
        raise CierreError(
            f"Kafka at {settings.servers} failed: {error!r}. Check that its advertised listeners can be reached."
        ) from None
    finally:
        await admin.close()


async def _partition_counts(admin: Any, prefix: str) -> dict[str, int]:
    # Asking for every topic, not for ours by name, which a broker may take as leave to create them.
    found = {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics()}
    return {
        topic: len(partitions)
        for topic in ALL_TOPICS
        if (partitions := found.get(f"{prefix}.{topic}")) and all(each["leader"] >= 0 for each in partitions)
    }


def _check_counts(counts: dict[str, int], prefix: str) -> None:
    if counts.get("market", 1) != 1:
        raise CierreError(f"{prefix}.market has {counts['market']} partitions and needs one. Use a new --prefix.")
    if len({counts[topic] for topic in SHARDED if topic in counts}) > 1:
        found = ", ".join(f"{topic} has {counts[topic]}" for topic in SHARDED if topic in counts)
        raise CierreError(f"The topics of {prefix} need equal partitions, but {found}. Use a new --prefix.")


async def check_topics(settings: KafkaSettings, create_later: bool = False) -> dict[str, int]:
    """Each topic's number of partitions."""
    async with _admin(settings) as admin:
        counts = await _partition_counts(admin, settings.prefix)
    if missing := [topic for topic in ALL_TOPICS if topic not in counts and topic not in LATER_TOPICS]:
        raise CierreError(
            f"The topic {settings.prefix}.{missing[0]} does not exist or has no leader. "
            f"Run `cierre topics create --prefix {settings.prefix}`."
        )
    _check_counts(counts, settings.prefix)
    if create_later and not counts.keys() >= set(LATER_TOPICS):
        try:
            logger.info("topics_created", topics=await create_topics(settings))
        except CierreError as error:
            raise CierreError(f"{error} Have an administrator run `cierre topics create`.") from None
        return await check_topics(settings)
    return counts


def _configuration(topic: str, retention_days: int | None) -> dict[str, str]:
    if topic == SNAPSHOTS:
        # Only a closed segment is compacted.
        return {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}
    forever = topic == JOURNAL or retention_days is None
    return {
        "cleanup.policy": "delete",
        "retention.ms": str(-1 if forever else (retention_days or 0) * 86_400_000),
    }


async def create_topics(
    settings: KafkaSettings, partitions: int | None = None, retention_days: int | None = None
) -> list[str]:
    """Creates what is missing, and returns its names."""
    prefix = settings.prefix
    async with _admin(settings) as admin:
        counts = await _partition_counts(admin, prefix)
        _check_counts(counts, prefix)
        existing = next((counts[topic] for topic in SHARDED if topic in counts), None)
        if partitions and existing and partitions != existing:
            raise CierreError(f"The topics of {prefix} have {existing} partitions, for good. Use a new --prefix.")
        replicas = min(3, len((await admin.describe_cluster())["brokers"]))
        wanted = [
            NewTopic(
                f"{prefix}.{topic}",
                1 if topic == "market" else partitions or existing or PARTITIONS_DEFAULT,
                replicas,
                topic_configs=_configuration(topic, retention_days) | {"min.insync.replicas": str(replicas // 2 + 1)},
            )
            for topic in ALL_TOPICS
            if topic not in counts
        ]
        for name, code, *reason in (await admin.create_topics(wanted)).topic_errors if wanted else ():
            if code not in (0, errors.TopicAlreadyExistsError.errno):
                raise CierreError(f"Kafka would not create {name}: {errors.for_code(code).__name__} {reason}.")
        while len(await _partition_counts(admin, prefix)) < len(ALL_TOPICS):
            await asyncio.sleep(0.05)
    return [topic.name for topic in wanted]
