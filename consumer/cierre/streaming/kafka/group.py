"""A worker's membership of the consumer group, which shares the shards out."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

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
_MEMBER_ID_REQUIRED = 79
_REJOIN = (errors.RebalanceInProgressError.errno, errors.IllegalGenerationError.errno, _MEMBER_ID_REQUIRED)

logger = structlog.get_logger()


class Membership:
    """Calls `on_rebalance` when our share of the shards is in doubt, and `on_assigned` once it is known."""

    def __init__(
        self, cluster: Cluster, shards: int, on_rebalance: Callable[[], None], on_assigned: Callable[[set[int]], None]
    ) -> None:
        self._cluster = cluster
        self._shards = shards
        self._on_rebalance = on_rebalance
        self._on_assigned = on_assigned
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

    def _share_out(self, members: list[str]) -> list[tuple[str, bytes]]:
        def share(index: int) -> bytes:
            shards = range(*(-(-each * self._shards // len(members)) for each in (index, index + 1)))
            return bytes(ConsumerProtocolMemberAssignment(0, [(self._cluster.name("trades"), shards)], b"").encode())

        return [(member, share(index)) for index, member in enumerate(sorted(members))]

    async def _join(self) -> int:
        # Kafka lets the group's offsets expire on any topic that no member names.
        topics = [self._cluster.name(topic) for topic in SHARD_INPUTS if topic != "market"]
        protocols = [("range", ConsumerProtocolMemberMetadata(0, topics, b"").encode())]
        ms = 1000 * self._session
        request = requests.JoinGroupRequest(self._group, ms, ms, self._member, None, "consumer", protocols)
        joined = await self._ask(request, self._session)
        shares = self._share_out([member for member, *_ in joined.members])
        self._member = joined.member_id
        request = requests.SyncGroupRequest(self._group, joined.generation_id, self._member, None, shares)
        share = (await self._ask(request, self._session)).member_assignment
        assigned = dict(ConsumerProtocolMemberAssignment.decode(share).assignment) if share else {}
        self._on_assigned(set(assigned.get(self._cluster.name("trades"), ())))
        return int(joined.generation_id)

    async def keep(self) -> None:
        """Joins the group, and stays in it until cancelled."""
        while True:
            try:
                heartbeat = requests.HeartbeatRequest(self._group, await self._join(), self._member)
                while True:
                    await asyncio.sleep(HEARTBEAT_SECONDS)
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
        """Hands the shards on at once. With the broker gone that would hang, so it gets one second."""
        with suppress(LogError, TimeoutError):
            async with asyncio.timeout(1):
                await self._ask(requests.LeaveGroupRequest(self._group, self._member))
