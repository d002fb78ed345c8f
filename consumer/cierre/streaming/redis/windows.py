"""Shows the rolling windows and the listed series in Redis. Kafka holds the truth, so this can hold up no price."""

import asyncio
import math
import time
from collections import defaultdict, deque
from typing import TypeAlias

import msgspec
from msgspec.structs import replace
from redis.asyncio import Redis

from cierre.engine import views
from cierre.engine.engine import Engine
from cierre.engine.pricing.indicative import RollingWindows, whole_window
from cierre.streaming.log import SHARD_INPUTS
from cierre.streaming.redis.connection import TIMEOUT_SECONDS, Unreachable, check_redis, connect
from cierre.streaming.redis.hashes import HashWriter, RedisHealth, rest_after
from cierre.streaming.redis.replacing import Hash, Replacer
from cierre.streaming.redis.scripts import Teller
from cierre.streaming.redis.trade_sets import SetKeeper, TradeSets
from cierre.streaming.shard.journal import JournalEntry
from cierre_schemas.series import series_key
from cierre_schemas.windows import changes_channel, totals_key, trades_key, windows_key

__all__ = ["TIMEOUT_SECONDS", "RedisHealth", "RedisWindows", "Unreachable", "check_redis", "connect"]
_Hashes: TypeAlias = dict[str, Hash]


class RedisWindows:
    """One shard's view. What grows with the traffic has writers of its own, so that the totals never wait for it."""

    def __init__(self, redis: Redis, prefix: str, health: RedisHealth, windows_hash: bool = True) -> None:
        self._prefix = prefix
        self._windows_hash = windows_hash
        teller = Teller(changes_channel(prefix))
        self._small = HashWriter(redis, health, Replacer(redis, teller))
        self._sets = HashWriter(redis, health, SetKeeper(redis, teller))
        self._large = HashWriter(redis, health)
        #: By key: what a small hash last said, and how often that has changed.
        self._said: dict[str, tuple[object, int]] = {}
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
        small, sets, large, self._build_seconds = await asyncio.to_thread(self._build, engine, stamp)
        self._sequence = entry.sequence
        self._built_at = time.monotonic()
        self._usual_seconds.append(0.0 if behind else self._build_seconds)
        self._small.put(small)
        self._sets.put(sets)
        self._large.put(large)
        return math.inf

    def _build(self, engine: Engine, stamp: bytes) -> tuple[_Hashes, dict[str, TradeSets], _Hashes, float]:
        """Builds the small hashes, the sorted sets and the large hashes, and times that.

        The windows change with every trade. The series are many more, and are built only if they may have changed.
        """
        started = time.thread_time()
        small = {}
        sets = {}
        large = {}
        for name, underlying in engine.underlyings.items():
            windows, totals = self._rolling[name].look(underlying)
            key = totals_key(self._prefix, name)
            said = [replace(each, as_of=None) for each in totals]
            small[key] = Hash(stamp, totals, (name, self._count_change(key, said)))
            if self._versions.get(name) is not underlying.version:
                self._versions[name] = underlying.version
                key = series_key(self._prefix, name)
                listed = views.listed_series(underlying)
                small[key] = Hash(stamp, listed, (name, self._count_change(key, listed)))
            key = windows_key(self._prefix, name)
            traded = {symbol: rolled for symbol, rolled in windows.items() if rolled.trades}
            sets[trades_key(self._prefix, name)] = TradeSets(stamp, name, traded, () if self._windows_hash else (key,))
            if self._windows_hash:
                large[key] = Hash(stamp, [whole_window(each, windows[each.symbol]) for each in totals])
        return small, sets, large, time.thread_time() - started

    def _count_change(self, key: str, said: object) -> int:
        before, changes = self._said.get(key, (None, 0))
        self._said[key] = said, changes + (said != before)
        return self._said[key][1]

    async def write(self) -> None:
        """Writes what has been offered, now."""
        await asyncio.gather(self._small.write(), self._sets.write(), self._large.write())

    def close(self) -> None:
        for writer in (self._small, self._sets, self._large):
            writer.close()
