"""Creates the topics, and checks them before they are used."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import structlog
from aiokafka import errors
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from cierre.errors import CierreError
from cierre.streaming.kafka import topic_settings
from cierre.streaming.kafka.calls import Caller
from cierre.streaming.kafka.cluster import Cluster, Topic
from cierre.streaming.kafka.connection import KafkaSettings, check_reachable
from cierre.streaming.kafka.failures import UNKNOWN_TOPIC, Retry, error_name, will_pass
from cierre.streaming.kafka.topic_settings import Problem
from cierre.streaming.log import FEEDS, JOURNAL, SHARD_INPUTS, SNAPSHOTS, LogError
from cierre_schemas import OUTPUT_TOPICS

SHARDED = (*(topic for topic in SHARD_INPUTS if topic != "market"), JOURNAL, SNAPSHOTS)
ALL_TOPICS = ("market", *SHARDED, *OUTPUT_TOPICS, FEEDS)
#: A deployment that an earlier release made lacks these. A worker creates the outputs, and a feed the other.
LATER_OUTPUTS = ("positions", "announcements")
LATER_TOPICS = (*LATER_OUTPUTS, FEEDS)
PARTITIONS_DEFAULT = 12
REPLICAS_DEFAULT = 3
ADMIN_SECONDS = 30
#: One broker gets this long, and then the next is asked.
BROKER_SECONDS = 4
_TOPIC_RESOURCE = 2
_FORBIDDEN_SETTING = (errors.PolicyViolationError.errno, errors.InvalidConfigurationError.errno)
_START_OVER = (
    "If the topics have never been used, delete them and run `cierre topics create` again. "
    "Otherwise `cierre restore` a backup into new topics."
)

logger = structlog.get_logger()


class Layout(NamedTuple):
    """A topic as it is. `settings` is None if this user may not read them."""

    partitions: int
    replicas: int
    settings: dict[str, str] | None


@asynccontextmanager
async def _admin(settings: KafkaSettings) -> AsyncIterator[Caller]:
    await check_reachable(settings)
    cluster = Cluster(settings, ALL_TOPICS)
    try:
        yield Caller(cluster, ADMIN_SECONDS)
    except LogError as error:
        raise CierreError(f"{error}. Check that the brokers' advertised listeners can be reached.") from None
    finally:
        cluster.close()


async def _existing(admin: Caller, awaited: list[str] | None = None) -> dict[str, Topic]:
    """The topics that exist, once those `awaited` do."""
    cluster = admin.cluster

    async def attempt(_: bool) -> dict[str, Topic]:
        await cluster.refresh(doubt=True)
        found = {topic: cluster.topics[cluster.name(topic)] for topic in ALL_TOPICS}
        for topic, each in found.items():
            if each.error == errors.TopicAuthorizationFailedError.errno:
                raise CierreError(
                    f"Kafka denies access to the topic {cluster.name(topic)}. "
                    f"On the topics that start with `{cluster.name('')}`, a worker needs Read and Write, "
                    "and `cierre topics create` needs Describe, Create and DescribeConfigs."
                )
            if each.error not in (0, UNKNOWN_TOPIC):
                raise Retry(f"{cluster.name(topic)}: {error_name(each.error)}")
            if each.error and topic in (awaited or ()):
                raise Retry(f"{cluster.name(topic)} is still being created")
        return {topic: each for topic, each in found.items() if not each.error}

    return await admin.persist("listing the topics", attempt)


async def _ask_any(admin: Caller, what: str, request: Any, rows: str, code_at: int) -> list[Any]:
    """Tries broker after broker, starting with the controller, until no row has an error that will pass."""
    cluster = admin.cluster
    turns = count()

    async def attempt(_: bool) -> list[Any]:
        brokers = sorted(cluster.some_brokers(), key=lambda address: address != cluster.controller)
        found = getattr(await cluster.pool.send(brokers[next(turns) % len(brokers)], request, BROKER_SECONDS), rows)
        if passing := [row[code_at] for row in found if row[code_at] and will_pass(row[code_at])]:
            raise Retry(error_name(passing[0]))
        return list(found)

    return await admin.persist(what, attempt)


def _counts(topics: Mapping[str, Topic], prefix: str) -> dict[str, int]:
    counts = {topic: len(each.leaders) for topic, each in topics.items()}
    if counts.get("market", 1) != 1:
        raise CierreError(f"{prefix}.market has {counts['market']} partitions and needs one. {_START_OVER}")
    if len({counts[topic] for topic in SHARDED if topic in counts}) > 1:
        found = ", ".join(f"{topic} has {counts[topic]}" for topic in SHARDED if topic in counts)
        raise CierreError(f"The topics of {prefix} need equal partitions, but {found}. {_START_OVER}")
    return counts


async def check_topics(settings: KafkaSettings, create_later: bool = False) -> dict[str, int]:
    """Checks that the topics exist and fit each other. Returns each one's number of partitions."""
    async with _admin(settings) as admin:
        topics = await _existing(admin)
    if missing := [topic for topic in ALL_TOPICS if topic not in topics and topic not in LATER_TOPICS]:
        raise CierreError(
            f"The topic {settings.prefix}.{missing[0]} does not exist. "
            f"Run `cierre topics create --prefix {settings.prefix}`."
        )
    counts = _counts(topics, settings.prefix)
    for topic in LATER_OUTPUTS if create_later else ():
        if topic not in counts:
            await ensure_topic(settings, topic)
            counts = await check_topics(settings)
    return counts


async def ensure_topic(settings: KafkaSettings, topic: str) -> None:
    """Creates one of LATER_TOPICS, if it is missing."""
    assert topic in LATER_TOPICS, "any other that is missing is an error"
    if topic not in await check_topics(settings):
        try:
            logger.info("topics_created", topics=await create_topics(settings, only=topic))
        except CierreError as error:
            raise CierreError(f"{error} Have an administrator run `cierre topics create`.") from None


async def describe_topics(settings: KafkaSettings) -> dict[str, Layout]:
    async with _admin(settings) as admin:
        topics = await _existing(admin)
        name = admin.cluster.name
        request = DescribeConfigsRequest([(_TOPIC_RESOURCE, name(each), topic_settings.CHECKED) for each in topics])
        rows = await _ask_any(admin, "reading the topics' settings", request, "resources", 0)
    found = {full: {key: value for key, value, *_ in entries} for code, _, _, full, entries in rows if not code}
    return {
        topic: Layout(len(each.leaders), min(one.replicas for one in each.leaders.values()), found.get(name(topic)))
        for topic, each in topics.items()
    }


def findings(layouts: Mapping[str, Layout], prefix: str) -> tuple[list[str], list[str]]:
    """Sentences on the settings that would lose state, and on the lesser risks."""
    having = defaultdict(list)
    unread = Problem(False, "settings that this user cannot read", "takes DescribeConfigs, so they were not checked")
    for topic, layout in layouts.items():
        for problem in topic_settings.problems(topic, layout.replicas, layout.settings or {}):
            having[problem].append(f"{prefix}.{topic}")
        if layout.settings is None:
            having[unread].append(f"{prefix}.{topic}")
    sentences: dict[bool, list[str]] = {True: [], False: []}
    for problem, names in having.items():
        who = f"Every topic of {prefix}" if len(names) == len(layouts) else ", ".join(names)
        verb = "have" if 1 < len(names) < len(layouts) else "has"
        sentences[problem.loses_state].append(f"{who} {verb} {problem.setting}, which {problem.effect}.")
    return sentences[True], sentences[False]


async def create_topics(
    settings: KafkaSettings,
    partitions: int | None = None,
    retention_days: int | None = None,
    replicas: int | None = None,
    only: str | None = None,
    journal_days: int | None = None,
) -> list[str]:
    """Creates the missing topics, and returns their names. `replicas` is by default three, or one for each broker."""
    prefix = settings.prefix
    async with _admin(settings) as admin:
        counts = _counts(await _existing(admin), prefix)
        existing = next((counts[topic] for topic in SHARDED if topic in counts), None)
        if partitions and existing and partitions != existing:
            raise CierreError(
                f"The topics of {prefix} have {existing} partitions. To change that, run `cierre backup`, and then "
                "`cierre restore` into new topics. If they have never been used, delete them and create them again."
            )
        if not (missing := [topic for topic in ALL_TOPICS if topic not in counts and only in (None, topic)]):
            return []
        wanted = {
            topic: 1 if topic in ("market", FEEDS) else partitions or existing or PARTITIONS_DEFAULT
            for topic in missing
        }
        settings_of = partial(topic_settings.wanted, retention_days=retention_days, journal_days=journal_days)
        await _create(admin, wanted, replicas, settings_of)
        await _existing(admin, missing)
    return [f"{prefix}.{topic}" for topic in missing]


async def _create(
    admin: Caller,
    partitions: Mapping[str, int],
    replicas: int | None,
    settings_of: Callable[[str, int], dict[str, str]],
) -> None:
    """Creates each topic of `partitions`. With no `replicas`, it asks for fewer until there are brokers enough."""
    too_few_brokers = errors.InvalidReplicationFactorError.errno

    async def failures(copies: int, left_out: str | None = None) -> list[Any]:
        wanted: list[tuple[Any, ...]] = []
        for topic, number in partitions.items():
            settings = [(name, value) for name, value in settings_of(topic, copies).items() if name != left_out]
            wanted.append((admin.cluster.name(topic), number, copies, [], settings))
        request = CreateTopicsRequest(wanted, 1000 * BROKER_SECONDS, False)
        rows = await _ask_any(admin, "creating the topics", request, "topic_errors", 1)
        return [row for row in rows if row[1] not in (0, errors.TopicAlreadyExistsError.errno)]

    # Metadata lists only the live brokers. The controller knows them all, and places replicas on those down too.
    for copies in [replicas] if replicas else range(REPLICAS_DEFAULT, 0, -1):
        failed = await failures(copies)
        if any(row[1] in _FORBIDDEN_SETTING for row in failed):
            # Some clusters keep this setting to themselves. `findings` checks the value that the topics inherit.
            failed = await failures(copies, left_out=topic_settings.UNCLEAN_ELECTIONS)
        if not any(row[1] == too_few_brokers for row in failed):
            break
    for name, code, reason in failed:
        advice = " Lower --replicas." if code == too_few_brokers else ""
        raise CierreError(f"Kafka would not create {name}: {(reason or error_name(code)).rstrip('.')}.{advice}")
