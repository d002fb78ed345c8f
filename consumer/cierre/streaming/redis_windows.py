"""Keeps the rolling windows and the listed series in Redis. Kafka holds the truth, so this can hold up no price."""

import asyncio
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
import structlog
from redis import exceptions
from redis.asyncio import Redis

from cierre.engine import standing
from cierre.engine.engine import Engine
from cierre.engine.pricing import indicative
from cierre.streaming.log import SHARD_INPUTS
from cierre.streaming.redis_connection import TIMEOUT_SECONDS, FailoverRedis, Unreachable, check_redis, connect
from cierre.streaming.shard.journal import JournalEntry
from cierre_schemas.series import ListedSeries, series_key
from cierre_schemas.windows import Window, windows_key

__all__ = ["TIMEOUT_SECONDS", "RedisHealth", "RedisWindows", "Unreachable", "check_redis", "connect"]

#: Windows that have not changed are checked this often, and put back if Redis has lost them.
REFRESH_SECONDS = 5.0
#: They are checked this often after a failure.
RETRY_SECONDS = 1.0
KEY_LIFE_SECONDS = 7 * 86_400
#: Building the windows may take one part in this many of a shard's time, however large they are.
TIME_SHARE = 40

# The whole hash is replaced in one step, so a write can be repeated and no reader sees half of one. The first
# command that writes is one that a full Redis refuses, which then keeps what it had.
_REPLACE = """
local known = redis.call('HGET', KEYS[1], 'stamp')
if known then
    local ok, old = pcall(cjson.decode, known)
    local new = cjson.decode(ARGV[1])
    if ok and type(old) == 'table' and old.lineage == new.lineage and old.sequence > new.sequence then return 0 end
end
redis.call('HSET', KEYS[1], 'stamp', ARGV[1])
redis.call('DEL', KEYS[1])
redis.call('HSET', KEYS[1], 'stamp', ARGV[1])
for i = 3, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
redis.call('EXPIRE', KEYS[1], ARGV[2])
return 1
"""

logger = structlog.get_logger()


class _Hash(NamedTuple):
    stamp: bytes
    #: Names and values, in turn.
    fields: list[bytes]


def _hash_of(stamp: bytes, entries: Iterable[Window | ListedSeries]) -> _Hash:
    return _Hash(stamp, [part for each in entries for part in (each.symbol.encode(), msgspec.json.encode(each))])


class RedisHealth:
    """Up while no writer's last write failed. In a Cluster, one shard's can fail while another's works."""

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


class RedisWindows:
    """One shard's writer. It always writes the latest committed windows whole, and drops any it had no time for."""

    def __init__(self, redis: Redis, prefix: str, health: RedisHealth) -> None:
        self._redis, self._prefix, self._health = redis, prefix, health
        self._replace = redis.register_script(_REPLACE)
        self._hashes: dict[str, _Hash] = {}
        #: Each hash's stamp as it was last written, and the version of each underlying whose series have been built.
        self._written: dict[str, bytes] = {}
        self._versions: dict[str, object] = {}
        self._sequence, self._next_build = -1, 0.0
        self._failed, self._checked_at = False, time.monotonic()
        self._changed = asyncio.Event()
        self._task = asyncio.create_task(self._keep_written())

    async def offer(self, engine: Engine, entry: JournalEntry) -> float:
        if entry.sequence == self._sequence or not engine.underlyings:
            return math.inf
        if (early := self._next_build - time.monotonic()) > 0:
            return early
        offsets = dict(zip(SHARD_INPUTS, entry.ends, strict=True))
        stamp = msgspec.json.encode(
            {"lineage": entry.lineage, "sequence": entry.sequence, "shard": engine.shard, "offsets": offsets}
        )
        built, seconds = await asyncio.to_thread(partial(self._build, engine, stamp))
        self._hashes = self._hashes | built
        self._sequence, self._next_build = entry.sequence, time.monotonic() + TIME_SHARE * seconds
        self._changed.set()
        return math.inf

    def _build(self, engine: Engine, stamp: bytes) -> tuple[dict[str, _Hash], float]:
        """The windows change with every trade. The series are many more, and are built only if they may have."""
        started, hashes = time.thread_time(), {}
        for name, underlying in engine.underlyings.items():
            hashes[windows_key(self._prefix, name)] = _hash_of(stamp, indicative.windows(underlying))
            if self._versions.get(name) is not underlying.version:
                self._versions[name] = underlying.version
                hashes[series_key(self._prefix, name)] = _hash_of(stamp, standing.listed_series(underlying))
        return hashes, time.thread_time() - started

    async def write(self, only_changed: bool = False) -> None:
        """Writes the hashes that have changed, and those that Redis no longer has."""
        hashes = {
            key: each for key, each in self._hashes.items() if not only_changed or self._written.get(key) != each.stamp
        }
        if not only_changed:
            self._checked_at = time.monotonic()
        # A node that fails is left for the next round, so that it does not keep the others' windows waiting.
        failures: dict[str | None, Exception] = {}
        for key, (stamp, fields) in hashes.items():
            if self._node_of(key) in failures:
                continue
            try:
                if self._written.get(key) != stamp or await self._redis.hget(key, "stamp") != stamp:
                    await self._replace([key], [stamp, KEY_LIFE_SECONDS, *fields])
                    self._written[key] = stamp
            except (exceptions.RedisError, OSError) as error:
                failures[self._node_of(key)] = error
                self._health.report(error, self)
        self._failed = bool(failures)
        if hashes and not failures:
            self._health.report(None, self)

    def _node_of(self, key: str) -> str | None:
        return self._redis.node_of(key) if isinstance(self._redis, FailoverRedis) else None

    async def _keep_written(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS if self._failed else REFRESH_SECONDS):
                    await self._changed.wait()
            changed = self._changed.is_set()
            self._changed.clear()
            overdue = time.monotonic() - self._checked_at > REFRESH_SECONDS
            await self.write(only_changed=changed and not (overdue or self._failed))

    def close(self) -> None:
        self._task.cancel()
        self._health.forget(self)
