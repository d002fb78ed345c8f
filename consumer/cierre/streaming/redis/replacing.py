"""Replaces a whole hash in one step, so that a write can be repeated and no reader sees half of one."""

import secrets
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import structlog
from redis import exceptions
from redis.asyncio import Redis

from cierre.streaming.redis.scripts import KEY_LIFE_SECONDS, TELL, Teller, is_forbidden
from cierre_schemas.series import ListedSeries
from cierre_schemas.windows import Window, WindowTotals

#: Redis serves nobody else during a script. So a larger hash is first built as a draft, about this much at a time.
PIECE_BYTES = 1024 * 1024
DRAFT_LIFE_SECONDS = 60

# KEYS are the hash, and then any draft. ARGV starts with the stamp, the hash's life, the channel and the underlying.
_UNLESS_NEWER = """
local channel, name = ARGV[3], ARGV[4]
local known = redis.call('HGET', KEYS[1], 'stamp')
if known then
    local ok, old = pcall(cjson.decode, known)
    local new = cjson.decode(ARGV[1])
    if ok and type(old) == 'table' and old.lineage == new.lineage and old.sequence > new.sequence then
        if KEYS[2] then redis.call('UNLINK', KEYS[2]) end
        return 1
    end
end
"""
# The first command that writes is one that a full Redis refuses, which then keeps what it had.
_FILL = """
redis.call('HSET', KEYS[1], 'stamp', ARGV[1])
redis.call('DEL', KEYS[1])
redis.call('HSET', KEYS[1], 'stamp', ARGV[1])
for i = 5, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
redis.call('EXPIRE', KEYS[1], ARGV[2])
"""
# A failover or an eviction may have cost the draft some fields. It is also gone if this script is being repeated.
_SWAP = """
if redis.call('HLEN', KEYS[2]) ~= tonumber(ARGV[5]) then
    redis.call('UNLINK', KEYS[2])
    return known == ARGV[1] and 1 or 0
end
redis.call('UNLINK', KEYS[1])
redis.call('RENAME', KEYS[2], KEYS[1])
redis.call('EXPIRE', KEYS[1], ARGV[2])
"""

logger = structlog.get_logger()


class Hash(NamedTuple):
    stamp: bytes
    #: Each entry is stored under its symbol.
    entries: Sequence[Window | WindowTotals | ListedSeries]
    #: Its underlying, and a number that changes with what it says. Redis tells of each that is new. None for neither.
    news: tuple[str, int] | None = None


def _pieces(whole: Hash) -> Iterator[list[bytes]]:
    """Names and values in turn, encoded as they are needed. Only the last piece is under PIECE_BYTES."""
    piece = []
    size = 0
    for entry in whole.entries:
        piece += [entry.symbol.encode(), value := msgspec.json.encode(entry)]
        if (size := size + len(value)) >= PIECE_BYTES:
            yield piece
            piece = []
            size = 0
    yield piece


class Replacer:
    """Replaces hashes, one at a time."""

    def __init__(self, redis: Redis, teller: Teller | None = None) -> None:
        self._redis: Any = redis
        self._fill, self._swap = (redis.register_script(_UNLESS_NEWER + each + TELL) for each in (_FILL, _SWAP))
        self._teller = teller or Teller()
        self._told: dict[str, object] = {}
        #: By the hash's key: the draft of a write that failed.
        self._drafts: dict[str, str] = {}
        self._may_draft = True

    async def is_intact(self, key: str, whole: Hash) -> bool:
        if not (is_there := await self._redis.hget(key, "stamp") == whole.stamp):
            self._told.pop(key, None)
        return bool(is_there)

    async def _run(self, script: Any, keys: list[str], whole: Hash, *more: object) -> bool:
        channel = self._teller.channel if self._told.get(keys[0]) != whole.news else ""
        name = whole.news[0] if whole.news else ""
        if is_done := self._teller.heard(await script(keys, [whole.stamp, KEY_LIFE_SECONDS, channel, name, *more])):
            self._told[keys[0]] = whole.news
        return is_done

    async def replace(self, key: str, whole: Hash) -> int:
        """Replaces the hash, unless Redis has one with a later stamp. Returns the bytes sent."""
        first = next(rest := _pieces(whole))
        try:
            if left := self._drafts.get(key):
                await self._redis.unlink(left)
                del self._drafts[key]
            if self._may_draft and sum(map(len, first)) >= PIECE_BYTES:
                return await self._through_draft(key, whole, chain([first], rest))
        except exceptions.ResponseError as error:
            if not is_forbidden(error):
                raise
            logger.warning("redis_drafts_forbidden", cause=str(error), effect="a large hash holds up Redis")
            self._may_draft = False
            self._drafts = {}
            first = next(rest := _pieces(whole))
        fields = [*chain(first, *rest)]
        await self._run(self._fill, [key], whole, *fields)
        return sum(map(len, fields))

    async def _through_draft(self, key: str, whole: Hash, pieces: Iterator[list[bytes]]) -> int:
        # It keeps the key's prefix, for ACLs, and its braces, for a Cluster. No two attempts share one.
        draft = self._drafts[key] = f"{key.partition(':')[0]}:draft:{secrets.token_hex(8)}:{key[key.index('{') :]}"
        size = 0
        for piece in filter(None, chain([[b"stamp", whole.stamp]], pieces)):
            await self._redis.execute_command("HSET", draft, *piece)
            await self._redis.expire(draft, DRAFT_LIFE_SECONDS)
            size += sum(map(len, piece))
        fields = len({"stamp", *(entry.symbol for entry in whole.entries)})
        if not await self._run(self._swap, [key, draft], whole, fields):
            raise exceptions.RedisError(f"Redis lost a part of {key} while it was being written")
        del self._drafts[key]
        return size
