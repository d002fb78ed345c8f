"""Keeps each series' window as a sorted set, by replacing only the stretches of time that have changed."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import structlog
from redis import exceptions
from redis.asyncio import Redis

from cierre.engine.pricing.rolling import SLICES_A_SECOND, Rolled, Slice
from cierre.streaming.redis.scripts import KEY_LIFE_SECONDS, TELL, Teller, is_forbidden

#: Redis serves nobody else during a script, so one adds and removes about this many trades at most.
PIECE_TRADES = 4000

# KEYS are the index, and then the sets. ARGV has the stamp, the step that must have come last, this step, the keys'
# life, the channel, the underlying and the counts. Then come stretches: a set's place in KEYS, two scores, and trades.
_STEP = """
local ok, old = pcall(cjson.decode, redis.call('HGET', KEYS[1], 'writer'))
local new = cjson.decode(ARGV[1])
if ok and type(old) == 'table' and old.lineage == new.lineage and old.sequence > new.sequence then return 1 end
local last = redis.call('HGET', KEYS[1], 'step')
if ARGV[2] ~= '' and last ~= ARGV[2] and last ~= ARGV[3] then return 0 end
redis.call('HSET', KEYS[1], 'writer', ARGV[1], 'step', ARGV[3])
redis.call('EXPIRE', KEYS[1], ARGV[4])
for i = 8, #ARGV, 4 do
    local key = KEYS[tonumber(ARGV[i])]
    redis.call('ZREMRANGEBYSCORE', key, ARGV[i + 1], '(' .. ARGV[i + 2])
    for trade, time in string.gmatch(ARGV[i + 3], '(%[([^,]*)[^\\n]*)') do redis.call('ZADD', key, time, trade) end
    redis.call('EXPIRE', key, ARGV[4])
end
"""
# The last step has in ARGV[7] how many trades each set should hold. Any further key is to go.
_FINISH = """
if ARGV[7] == '' then return 1 end
local sets = cjson.decode(ARGV[7])
for i = #sets + 2, #KEYS do redis.call('UNLINK', KEYS[i]) end
for i, set in ipairs(sets) do
    if redis.call('ZCARD', KEYS[i + 1]) ~= set[2] then return 0 end
    redis.call('EXPIRE', KEYS[i + 1], ARGV[4])
end
redis.call('HSET', KEYS[1], 'stamp', ARGV[1], 'sets', ARGV[7])
local channel, name = ARGV[5], ARGV[6]
"""
_encode_lines = msgspec.json.Encoder().encode_lines
logger = structlog.get_logger()


class TradeSets(NamedTuple):
    """One underlying's windows. Its key is that of the index, and each set's is that and a symbol."""

    stamp: bytes
    underlying: str
    #: By symbol, the windows that hold a trade.
    windows: Mapping[str, Rolled]
    #: Keys that an earlier worker may have left, and that this one does not keep up to date.
    stale: tuple[str, ...] = ()


class _Stretch(NamedTuple):
    """From `start`, up to but not including `end`, a set is to hold the trades of `slice`, or none."""

    symbol: str
    start: float
    end: float
    slice: Slice | None
    work: int


class _Written(NamedTuple):
    windows: Mapping[str, Rolled]
    step: bytes


def _all_of(symbol: str, slices: tuple[Slice, ...]) -> Iterator[_Stretch]:
    """Stretches that cover all time, for a set that may hold anything. A reader never finds it emptied."""
    bounds = [-math.inf, *(each.number / SLICES_A_SECOND for each in slices[1:]), math.inf]
    for (start, end), each in zip(pairwise(bounds), slices, strict=True):
        yield _Stretch(symbol, start, end, each, 2 * each.count)


def _changes(symbol: str, old: tuple[Slice, ...], new: tuple[Slice, ...]) -> Iterator[_Stretch]:
    removed, added = ({each.number: each for each in {*one} - {*other}} for one, other in ((old, new), (new, old)))
    for number in sorted(removed | added):
        work = sum(slices[number].count for slices in (removed, added) if number in slices)
        yield _Stretch(symbol, number / SLICES_A_SECOND, (number + 1) / SLICES_A_SECOND, added.get(number), work)


def _stretches(old: Mapping[str, Rolled], new: Mapping[str, Rolled]) -> Iterator[_Stretch]:
    for symbol, rolled in new.items():
        if symbol not in old:
            yield from _all_of(symbol, rolled.slices)
        elif rolled is not old[symbol]:
            yield from _changes(symbol, old[symbol].slices, rolled.slices)


def _pieces(stretches: Iterator[_Stretch]) -> list[list[_Stretch]]:
    pieces: list[list[_Stretch]] = [[]]
    work = 0
    for each in stretches:
        if work >= PIECE_TRADES:
            pieces.append([])
            work = 0
        pieces[-1].append(each)
        work += each.work
    return pieces


class SetKeeper:
    """Each step names the one before it. So after a flush, a failover or a lost answer, all is written again."""

    def __init__(self, redis: Redis, teller: Teller) -> None:
        self._redis: Any = redis
        self._script = redis.register_script(_STEP + _FINISH + TELL)
        self._teller = teller
        self._written: dict[str, _Written] = {}
        self._steps = 0
        self._is_allowed = True

    async def is_intact(self, key: str, sets: TradeSets) -> bool:
        """Never known without counting the sets, which a write with no changes does."""
        return False

    async def replace(self, key: str, sets: TradeSets) -> int:
        """Returns 0 for the bytes that call for a rest, since resting would not make the changes fewer."""
        try:
            known = self._written.pop(key, None)
            if self._is_allowed and not (known and await self._write(key, sets, known, [*known.windows])):
                listed = msgspec.json.decode(await self._redis.hget(key, "sets") or "[]", type=list[tuple[str, int]])
                if not await self._write(key, sets, _Written({}, b""), [symbol for symbol, _ in listed]):
                    raise exceptions.RedisError(f"Redis lost a part of {key} while it was being written")
        except msgspec.DecodeError:
            raise exceptions.RedisError(f"{key} holds what Cierre did not write") from None
        except exceptions.ResponseError as error:
            if not is_forbidden(error):
                raise
            logger.warning("redis_trades_forbidden", cause=str(error), effect="only the hashes are kept")
            self._is_allowed = False
        return 0

    async def _write(self, key: str, sets: TradeSets, known: _Written, symbols_before: list[str]) -> bool:
        """False if Redis does not hold what is `known`."""
        places = {symbol: place for place, symbol in enumerate(sets.windows, 2)}
        gone = [symbol for symbol in symbols_before if symbol not in places]
        keys = [key, *(f"{key}:{symbol}" for symbol in (*places, *gone)), *(() if known.step else sets.stale)]
        counts = msgspec.json.encode([(symbol, rolled.trades) for symbol, rolled in sets.windows.items()])
        pieces = _pieces(_stretches(known.windows, sets.windows))
        channel = self._teller.channel if pieces[0] or gone else ""
        last = known.step
        for piece in pieces:
            self._steps += 1
            step = b"%d %b" % (self._steps, sets.stamp)
            head = [sets.stamp, last, step, KEY_LIFE_SECONDS, channel, sets.underlying]
            arguments: list[Any] = [*head, counts if piece is pieces[-1] else ""]
            for symbol, start, end, each, _ in piece:
                arguments += places[symbol], start, end, _encode_lines(each.entries() if each else ())
            if not self._teller.heard(await self._script(keys, arguments)):
                return False
            last = step
        self._written[key] = _Written(sets.windows, last)
        return True
