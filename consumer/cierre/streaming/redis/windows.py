"""Shows the rolling windows and the listed series in Redis. Kafka holds the truth, so this can hold up no price."""

import asyncio
import math
import time
from collections import defaultdict, deque

import msgspec
from redis.asyncio import Redis

from cierre.engine import views
from cierre.engine.engine import Engine
from cierre.engine.pricing.indicative import RollingWindows
from cierre.streaming.log import SHARD_INPUTS
from cierre.streaming.redis.connection import TIMEOUT_SECONDS, Unreachable, check_redis, connect
from cierre.streaming.redis.hashes import HashWriter, RedisHealth, rest_after
from cierre.streaming.redis.replacing import Hash
from cierre.streaming.shard.journal import JournalEntry
from cierre_schemas.series import series_key
from cierre_schemas.windows import totals_key, windows_key

__all__ = ["TIMEOUT_SECONDS", "RedisHealth", "RedisWindows", "Unreachable", "check_redis", "connect"]


class RedisWindows:
    """One shard's view. Whole windows grow with the traffic, so they have a writer of their own."""

    def __init__(self, redis: Redis, prefix: str, health: RedisHealth) -> None:
        self._prefix = prefix
        self._small = HashWriter(redis, health)
        self._large = HashWriter(redis, health)
        self._rolling: dict[str, RollingWindows] = defaultdict(RollingWindows)
        #: The version of each underlying whose series have been built.
        self._versions: dict[str, object] = {}
        self._sequence = -1
        self._built_at = 0.0
        self._build_seconds = 0.0
        #: How long the last two builds took, but 0 for one in a backlog. A single slow one says nothing of the next,
        #: which has only to add what has changed.
        self._usual_seconds = deque([0.0], maxlen=2)

    async def offer(self, engine: Engine, entry: JournalEntry, behind: bool = False) -> float:
        if entry.sequence == self._sequence or not engine.underlyings:
            return math.inf
        rest = rest_after(self._build_seconds, hurry=False) if behind else rest_after(min(self._usual_seconds))
        if (early := self._built_at + rest - time.monotonic()) > 0:
            return early
        offsets = dict(zip(SHARD_INPUTS, entry.ends, strict=True))
        stamp = msgspec.json.encode(
            {"lineage": entry.lineage, "sequence": entry.sequence, "shard": engine.shard, "offsets": offsets}
        )
        small, large, self._build_seconds = await asyncio.to_thread(self._build, engine, stamp)
        self._sequence = entry.sequence
        self._built_at = time.monotonic()
        self._usual_seconds.append(0.0 if behind else self._build_seconds)
        self._small.put(small)
        self._large.put(large)
        return math.inf

    def _build(self, engine: Engine, stamp: bytes) -> tuple[dict[str, Hash], dict[str, Hash], float]:
        """Builds the small hashes and the large ones, and times that.

        The windows change with every trade. The series are many more, and are built only if they may have changed.
        """
        started = time.thread_time()
        small = {}
        large = {}
        for name, underlying in engine.underlyings.items():
            windows, totals = self._rolling[name].look(underlying)
            large[windows_key(self._prefix, name)] = Hash(stamp, windows)
            small[totals_key(self._prefix, name)] = Hash(stamp, totals)
            if self._versions.get(name) is not underlying.version:
                self._versions[name] = underlying.version
                small[series_key(self._prefix, name)] = Hash(stamp, views.listed_series(underlying))
        return small, large, time.thread_time() - started

    async def write(self) -> None:
        """Writes what has been offered, now."""
        await asyncio.gather(self._small.write(), self._large.write())

    def close(self) -> None:
        self._small.close()
        self._large.close()
