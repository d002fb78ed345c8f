"""Keeps hashes in Redis as they were last given: each replaced whole, and put back if Redis loses it."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import structlog
from redis import exceptions
from redis.asyncio import Redis

from cierre.streaming.redis.connection import FailoverRedis
from cierre.streaming.redis.replacing import Hash, Replacer
from cierre.streaming.redis.trade_sets import SetKeeper, TradeSets

#: Hashes that have not changed are checked this often, and put back if Redis has lost them.
REFRESH_SECONDS = 5.0
#: They are checked this often after a failure.
RETRY_SECONDS = 1.0
#: Redis may take one part in this many of a shard's time, however large the hashes are...
TIME_SHARE = 40
#: ...or in this many, if that keeps them fresh.
FRESH_TIME_SHARE = 5
#: Fresh hashes are written this often at best, and at worst.
FRESH_SECONDS_MIN = 0.1
FRESH_SECONDS_MAX = 0.75
#: About what a byte costs to encode, send and store. A timing would also count a wait for a Redis that has failed.
SECONDS_A_BYTE = 3e-9

logger = structlog.get_logger()


def rest_after(seconds: float, hurry: bool = True) -> float:
    """How long to leave Redis alone after spending this long on it."""
    if hurry and FRESH_TIME_SHARE * seconds <= FRESH_SECONDS_MAX:
        return min(TIME_SHARE * seconds, max(FRESH_SECONDS_MIN, FRESH_TIME_SHARE * seconds))
    return TIME_SHARE * seconds


class RedisHealth:
    """Redis is up while no writer's last write failed. In a Cluster, one shard's can fail while another's works."""

    def __init__(self) -> None:
        self.up = True
        self._failing: set[object] = set()

    def report(self, error: Exception | None, writer: object = None) -> None:
        if error:
            self._failing.add(writer)
        else:
            self._failing -= {writer, None}
        if error and self.up:
            logger.warning(
                "redis_failed",
                cause=f"{type(error).__name__}: {error}",
                effect="prices go on; windows are stale",
            )
        elif not self._failing and not self.up:
            logger.info("redis_recovered")
        self.up = not self._failing

    def forget(self, writer: object) -> None:
        self._failing.discard(writer)


class HashWriter:
    """Writes the latest version of each hash, and drops any earlier one that it had no time for.

    With a `SetKeeper`, each is an index of sorted sets, which are written with it.
    """

    def __init__(self, redis: Redis, health: RedisHealth, replacer: Replacer | SetKeeper | None = None) -> None:
        self._redis = redis
        self._health = health
        self._replacer = replacer or Replacer(redis)
        self._hashes: dict[str, Any] = {}
        #: Each hash's stamp as it was last written.
        self._written: dict[str, bytes] = {}
        self._failed = False
        self._checked_at = time.monotonic()
        self._changed = asyncio.Event()
        self._writing = asyncio.Lock()
        self._closed = False
        self._task = asyncio.create_task(self._keep_written())

    def put(self, hashes: Mapping[str, Hash | TradeSets]) -> None:
        self._hashes |= hashes
        self._changed.set()

    async def write(self, only_changed: bool = False) -> int:
        """Writes the hashes that have changed, and those that Redis no longer has. Returns the bytes written."""
        async with self._writing:
            return await self._write(only_changed)

    async def _write(self, only_changed: bool) -> int:
        keys = [key for key, each in self._hashes.items() if not only_changed or self._written.get(key) != each.stamp]
        if not only_changed:
            self._checked_at = time.monotonic()
        # A node that fails is left for the next round, so that it does not keep the others' hashes waiting.
        failures: dict[str | None, Exception] = {}
        size = 0
        for key in keys:
            if self._node_of(key) in failures:
                continue
            stamp = (whole := self._hashes[key]).stamp
            try:
                if self._written.get(key) != stamp or not await self._replacer.is_intact(key, whole):
                    size += await self._replacer.replace(key, whole)
                    self._written[key] = stamp
            except (exceptions.RedisError, OSError) as error:
                failures[self._node_of(key)] = error
                self._health.report(error, self)
        self._failed = bool(failures)
        if keys and not failures:
            self._health.report(None, self)
        return size

    def _node_of(self, key: str) -> str | None:
        return self._redis.node_of(key) if isinstance(self._redis, FailoverRedis) else None

    async def _keep_written(self) -> None:
        while not self._closed:  # redis-py can swallow a cancellation.
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS if self._failed else REFRESH_SECONDS):
                    await self._changed.wait()
            changed = self._changed.is_set()
            self._changed.clear()
            overdue = time.monotonic() - self._checked_at > REFRESH_SECONDS
            size = await self.write(only_changed=changed and not (overdue or self._failed))
            await asyncio.sleep(rest_after(size * SECONDS_A_BYTE))
        self._health.forget(self)

    def close(self) -> None:
        self._closed = True
        self._task.cancel()
        self._health.forget(self)
