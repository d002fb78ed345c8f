"""Who leads and who coordinates, from several brokers at once.

No one broker is believed. One that has lost the controller goes on answering from its old state, and a frozen one
says nothing at all.
"""

import asyncio
import math
import random
import uuid
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import structlog
from aiokafka.protocol.coordination import FindCoordinatorRequest

from cierre.streaming.kafka import wire
from cierre.streaming.kafka.connection import KafkaSettings, host_and_port
from cierre.streaming.kafka.failures import UNKNOWN_TOPIC, Refused, Retry, error_name, will_pass
from cierre.streaming.kafka.pool import Address, Pool
from cierre.streaming.log import LogError, Partition

#: What is known is asked again once it is this old.
FRESH_SECONDS = 2.0
#: After a failure it is asked again at once, but not more often than this.
SOON_SECONDS = 0.25
#: How long a broker is waited for once another has answered.
STRAGGLER_SECONDS = 0.25
BROKERS_ASKED_MAX = 5
REPORT_SECONDS = 10
#: The kinds of coordinator, as the protocol numbers them.
GROUP = 0
TRANSACTION = 1

logger = structlog.get_logger()


class Leader(NamedTuple):
    address: Address | None
    epoch: int
    #: The other replicas that are in sync, if they are alive; and the count of all in sync.
    followers: tuple[Address, ...]
    in_sync: int
    replicas: int


class Topic(NamedTuple):
    error: int
    id: uuid.UUID | None
    leaders: dict[int, Leader]


class _Answer(NamedTuple):
    topics: dict[str, Topic]
    brokers: dict[int, Address]
    at: float


def _now() -> float:
    return asyncio.get_running_loop().time()


def _understood(reply: Any) -> _Answer:
    brokers = {node: (host, port) for node, host, port, *_ in reply.brokers}
    topics = {}
    for error, name, *rest in reply.topics:
        topic_id, rows = (rest[0], rest[2]) if isinstance(rest[0], uuid.UUID) else (None, rest[1])
        leaders = {
            number: Leader(
                brokers.get(leader),
                epoch,
                tuple(brokers[node] for node in in_sync if node != leader and node in brokers),
                len(in_sync),
                len(replicas),
            )
            for _, number, leader, epoch, replicas, in_sync, *_ in rows
        }
        topics[name] = Topic(error, topic_id, leaders)
    return _Answer(topics, brokers, _now())


def _merged(answers: dict[Address, _Answer]) -> dict[str, Topic]:
    """Each topic as most brokers now know it, with each partition at its highest epoch."""
    newest_first = sorted(answers.items(), key=lambda item: -item[1].at)
    views = [(address, answer.topics) for address, answer in newest_first]
    recent = sum(answer.at > newest_first[0][1].at - 2 * FRESH_SECONDS for answer in answers.values())
    merged = {}
    for name in views[0][1]:
        votes = Counter((view[name].error, view[name].id) for _, view in views[:recent])
        winner = max(votes, key=lambda vote: (votes[vote], not vote[0]))
        best: dict[int, tuple[tuple[int, bool], Leader]] = {}
        for address, view in views:
            for number, leader in view[name].leaders.items() if view[name][:2] == winner else ():
                # Within an epoch, the leader itself knows best who is in sync.
                rank = leader.epoch, leader.address == address
                if number not in best or rank > best[number][0]:
                    best[number] = rank, leader
        merged[name] = Topic(*winner, {number: leader for number, (_, leader) in best.items()})
    return merged


class Cluster:
    """What the brokers say of the topics. One Cluster serves a whole process, and asks only when it is used."""

    def __init__(self, settings: KafkaSettings, topics: Iterable[str], prefixed: bool = True) -> None:
        """Other people's topics are not `prefixed`: they go by their full names."""
        self.settings = settings
        self.pool = Pool(settings)
        self.prefixed = prefixed
        self._stem = f"{settings.prefix}." if prefixed else ""
        self.id: str | None = None
        self.topics: dict[str, Topic] = {}
        self.controller: Address | None = None
        self._request = wire.metadata([self.name(topic) for topic in topics])
        self._seeds = [host_and_port(server, "--kafka") for server in settings.servers.split(",")]
        self._live: list[Address] = []
        self._answers: dict[Address, _Answer] = {}
        self._asking: dict[Address, asyncio.Task[None]] = {}
        self._round: asyncio.Task[None] | None = None
        self._asked_at = -math.inf
        self._problem = "no broker answers"
        self._reported_at: dict[str, float] = {}
        self._coordinators: dict[tuple[int, str], tuple[Address, float]] = {}

    def name(self, topic: str) -> str:
        return self._stem + topic

    def report(self, event: str, cause: str) -> None:
        """Logs an event, but only now and then: every shard meets the same trouble, many times a second."""
        if _now() - self._reported_at.get(event, -math.inf) > REPORT_SECONDS:
            self._reported_at[event] = _now()
            logger.warning(event, cause=cause)

    def some_brokers(self) -> list[Address]:
        brokers = self._live or self._seeds
        return random.sample(brokers, BROKERS_ASKED_MAX) if len(brokers) > BROKERS_ASKED_MAX else brokers

    async def _ask(self, address: Address) -> None:
        try:
            reply = await self.pool.send(address, self._request)
        except (Retry, LogError) as error:
            self._problem = str(error)
            return
        finally:
            self._asking.pop(address, None)
        self._answers[address] = answer = _understood(reply)
        recent = [each for each in self._answers.values() if each.at > answer.at - 2 * FRESH_SECONDS]
        self._live = sorted({broker for each in recent for broker in each.brokers.values()})
        self.topics = _merged(self._answers)
        self.controller = answer.brokers.get(reply.controller_id)
        self.id = reply.cluster_id

    async def _ask_each(self, addresses: Iterable[Address], since: float) -> None:
        # One that has yet to answer the last round is neither asked nor waited for.
        tasks = {each: asyncio.create_task(self._ask(each)) for each in addresses if each not in self._asking}
        self._asking |= tasks
        pending = set(tasks.values())
        while pending and all(each.at < since for each in self._answers.values()) and _now() < since + FRESH_SECONDS:
            _, pending = await asyncio.wait(pending, timeout=FRESH_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if pending:
            await asyncio.wait(pending, timeout=STRAGGLER_SECONDS)

    async def _ask_all(self) -> None:
        started = _now()
        known = dict.fromkeys([*self.some_brokers(), *self._seeds])
        await self._ask_each(known, started)
        if not known.keys() >= set(self._live) and len(self._answers) < BROKERS_ASKED_MAX:
            await self._ask_each([each for each in self.some_brokers() if each not in known], started)
        self._asked_at = started

    async def refresh(self, doubt: bool = False) -> None:
        """Renews old knowledge in the background. Waits for the answers if in `doubt`, or if it is very old."""
        called = _now()
        while (age := called - self._asked_at) > (SOON_SECONDS if doubt else FRESH_SECONDS):
            if self._round is None or self._round.done():
                self._round = asyncio.create_task(self._ask_all())
            if not doubt and age <= 3 * FRESH_SECONDS:
                break
            await asyncio.wait([round_ := self._round])
            if round_.cancelled() or round_.exception():
                raise Retry(self._problem)
        if not self._answers:
            raise Retry(self._problem)

    def topic(self, topic: str) -> Topic:
        found = self.topics[name := self.name(topic)]
        if found.error:
            missing = found.error == UNKNOWN_TOPIC
            raise Retry(f"{name} does not exist" if missing else f"{name}: {error_name(found.error)}")
        return found

    def leader(self, partition: Partition) -> tuple[Address, Leader]:
        leader = self.topic(partition.topic).leaders.get(partition.number)
        if leader is None or leader.address is None:
            raise Retry(f"{self.name(partition.topic)}[{partition.number}] has no leader")
        return leader.address, leader

    def epoch(self, partition: Partition) -> int | None:
        """The epoch of the partition's leader, which also changes when the partition is left with no leader."""
        leader = self.topics[self.name(partition.topic)].leaders.get(partition.number)
        return leader.epoch if leader else None

    async def coordinator(self, kind: int, key: str, doubt: bool = False) -> Address:
        """The broker that most brokers name. A deposed coordinator of a group answers heartbeats as before, so that
        one is looked up again and again. One of transactions can only fail."""
        address, at = self._coordinators.get((kind, key), (None, -math.inf))
        if address and _now() - at < (SOON_SECONDS if doubt else FRESH_SECONDS if kind == GROUP else math.inf):
            return address
        await self.refresh(doubt)
        request = FindCoordinatorRequest(key, kind)
        brokers = self.some_brokers()
        tasks = [asyncio.create_task(self._vote(each, request)) for each in brokers]
        votes: Counter[Address] = Counter()
        refusal = 0
        problem = f"no broker names the coordinator of {key}"
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * FRESH_SECONDS) as limit:
                    for task in asyncio.as_completed(tasks):
                        if isinstance(vote := await task, tuple):
                            votes[vote] += 1
                            if 2 * votes[vote] > len(brokers):
                                break
                            limit.reschedule(_now() + FRESH_SECONDS / 2)
                        elif isinstance(vote, str):
                            problem = vote
                        elif not will_pass(vote):
                            refusal = vote
        finally:
            for broker, each in zip(brokers, tasks, strict=True):
                self.pool.let_finish(broker, each)
        if not votes:
            raise Refused(refusal, key) if refusal else Retry(problem)
        address = votes.most_common(1)[0][0]
        self._coordinators[kind, key] = address, _now()
        return address

    async def _vote(self, address: Address, request: Any) -> Address | int | str:
        try:
            reply = await self.pool.send(address, request)
        except (Retry, LogError) as error:
            return str(error)
        return reply.error_code or (reply.host, reply.port)

    def close(self) -> None:
        for task in [*self._asking.values(), *filter(None, [self._round])]:
            task.cancel()
        self._asking.clear()
        self.pool.close()
