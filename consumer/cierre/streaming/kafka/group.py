"""The consumer group's protocol, which shares the shards out. `membership.py` runs it for a worker."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec
import structlog
from aiokafka import errors
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata
from aiokafka.protocol import group as requests

from cierre.errors import CierreError
from cierre.streaming.kafka.calls import Caller
from cierre.streaming.kafka.cluster import GROUP, Cluster
from cierre.streaming.kafka.failures import (
    Refused,
    check,
)
from cierre.streaming.log import SHARD_INPUTS, LogError, group_name

HEARTBEAT_SECONDS = 1.5
#: Longer than a heartbeat, so that a worker that was fenced learns that its shard has moved before it retries.
RETRY_SECONDS = 2.5
#: With the broker gone, leaving would hang.
LEAVE_SECONDS = 1
_MEMBER_ID_REQUIRED = 79
_REJOIN = (errors.RebalanceInProgressError.errno, errors.IllegalGenerationError.errno, _MEMBER_ID_REQUIRED)

logger = structlog.get_logger()


class Claim(msgspec.Struct):
    """The shards that a member was last given, and in which generation of the group."""

    generation: int = -1
    shards: list[int] = []


def share_out(shards: int, claims: Mapping[str, Claim]) -> dict[str, list[int]]:
    """Shares the shards evenly and moves as few as it can, since each one that moves must be recovered."""
    # A member that was dropped from the group still claims the shards that others have since been given.
    oldest_first = sorted(claims, key=lambda member: claims[member].generation)
    owners = {shard: member for member in oldest_first for shard in claims[member].shards}
    held = {member: [shard for shard in range(shards) if owners.get(shard) == member] for member in sorted(claims)}
    each, spare = divmod(shards, len(claims))
    most_first = sorted(held, key=lambda member: -len(held[member]))
    quotas = {member: each + (rank < spare) for rank, member in enumerate(most_first)}
    kept = {member: held[member][:quota] for member, quota in quotas.items()}
    free = iter(sorted(set(range(shards)).difference(*kept.values())))
    return {member: [*own, *islice(free, quotas[member] - len(own))] for member, own in kept.items()}


def _claim_in(metadata: bytes) -> Claim:
    try:
        return msgspec.json.decode(ConsumerProtocolMemberMetadata.decode(metadata).user_data or b"", type=Claim)
    except msgspec.DecodeError:  # An earlier release makes no claim.
        return Claim()


class Member:
    """It awaits `wait_for_life` before each join and heartbeat, so a worker that shows none loses its shards."""

    def __init__(
        self,
        cluster: Cluster,
        shards: int,
        on_rebalance: Callable[[], None],
        on_assigned: Callable[[list[int]], None],
        wait_for_life: Callable[[], Awaitable[None]],
    ) -> None:
        self._cluster = cluster
        self._shards = shards
        self._on_rebalance = on_rebalance
        self._on_assigned = on_assigned
        self._wait_for_life = wait_for_life
        self._claim = Claim()
        self._group = group_name(cluster.settings.prefix)
        self._session = cluster.settings.session_seconds
        self._caller = Caller(cluster)
        self._member = ""

    async def _ask(self, request: Any, wait: float = 0) -> Any:
        async def attempt(doubt: bool) -> Any:
            reply = await self._caller.to_coordinator(GROUP, self._group, request, doubt, wait)
            if reply.error_code == _MEMBER_ID_REQUIRED:
                self._member = reply.member_id
            check(reply.error_code, f"the group {self._group}")
            return reply

        return await self._caller.persist("keeping its place in the group", attempt)

    def _shares(self, members: list[Any]) -> list[tuple[str, bytes]]:
        """Each member's share, as Kafka carries it. Only the group's leader is told of any members."""
        claims = {member: _claim_in(metadata) for member, *_, metadata in members}
        return [
            (member, ConsumerProtocolMemberAssignment(0, [(self._cluster.name("trades"), shards)], b"").encode())
            for member, shards in (share_out(self._shards, claims) if claims else {}).items()
        ]

    async def _join(self) -> int:
        # Kafka lets the group's offsets expire on any topic that no member names.
        topics = [self._cluster.name(topic) for topic in SHARD_INPUTS if topic != "market"]
        protocols = [("range", ConsumerProtocolMemberMetadata(0, topics, msgspec.json.encode(self._claim)).encode())]
        ms = 1000 * self._session
        request = requests.JoinGroupRequest(self._group, ms, ms, self._member, None, "consumer", protocols)
        joined = await self._ask(request, self._session)
        shares = self._shares(joined.members)
        self._member = joined.member_id
        request = requests.SyncGroupRequest(self._group, joined.generation_id, self._member, None, shares)
        share = (await self._ask(request, self._session)).member_assignment
        assigned = dict(ConsumerProtocolMemberAssignment.decode(share).assignment) if share else {}
        self._claim = Claim(joined.generation_id, assigned.get(self._cluster.name("trades"), []))
        self._on_assigned(self._claim.shards)
        return self._claim.generation

    async def keep(self) -> None:
        """Joins the group, and stays in it until cancelled."""
        while True:
            try:
                await self._wait_for_life()
                heartbeat = requests.HeartbeatRequest(self._group, await self._join(), self._member)
                while True:
                    await asyncio.sleep(HEARTBEAT_SECONDS)
                    await self._wait_for_life()
                    async with asyncio.timeout(2 * self._session):
                        await self._ask(heartbeat)
            except (LogError, TimeoutError) as error:
                self._on_rebalance()
                await self._prepare_to_rejoin(error)

    async def _prepare_to_rejoin(self, error: Exception) -> None:
        code = error.code if isinstance(error, Refused) else None
        if code == errors.InvalidSessionTimeoutError.errno:
            raise CierreError(
                f"Kafka does not allow a session of {self._session} s. Set --kafka-session-seconds "
                "between its group.min.session.timeout.ms and group.max.session.timeout.ms."
            )
        if code == errors.GroupAuthorizationFailedError.errno and not self._member:
            raise CierreError(f"Kafka denies access to the group {self._group}. Give this user Read on it.")
        if code == errors.UnknownMemberIdError.errno:
            self._member = ""
        elif code not in _REJOIN:
            logger.warning("group_error", cause=str(error) or "the coordinator does not answer")
            await asyncio.sleep(RETRY_SECONDS if code else 0)

    async def leave(self) -> None:
        """Hands the shards on at once."""
        with suppress(LogError, TimeoutError):
            async with asyncio.timeout(LEAVE_SECONDS):
                await self._ask(requests.LeaveGroupRequest(self._group, self._member))
