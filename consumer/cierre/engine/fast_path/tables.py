"""Hash tables in arrays, which both Python and the compiled loop use. Each is kept under two thirds full."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from cierre.compiling import copy_bytes, kernel, part
from cierre.engine.state.packed_trades import first_place, hash_of, read_trade, same_text
from cierre.engine.state.trade_store import Trades

_ID = np.dtype([("hash", "u8"), ("place", "u4")])
_HASH = np.dtype([("hash", "u8")])
_NAME = np.dtype([("hash", "u8"), *((name, "i4") for name in ("scope", "start", "length", "value"))])
_TRADES_AT_ONCE = 10_000


def as_array(text: bytes) -> Any:
    return np.frombuffer(text, np.uint8)


def with_room(array: Any, size: int) -> Any:
    """The array, or a longer one that starts with it."""
    return array if size <= array.size else np.concatenate([array, np.zeros(size, array.dtype)])


@part
def place_of(table: Any, hashed: Any, place: int) -> int:
    """The first place, from `place` on, that is free or has this hash."""
    while True:
        place = 0 if place == table.size else place
        if table[place].hash == 0 or table[place].hash == hashed:
            return place
        place += 1


@part
def _free_place(table: Any, hashed: Any) -> int:
    return place_of(table, np.uint64(0), first_place(hashed, table.size))


@kernel
def _move(old: Any, new: Any) -> None:
    for entry in old:
        if entry.hash:
            new[_free_place(new, entry.hash)] = entry


def grown(table: Any, entries: int) -> Any:
    """The table, or a larger one with its contents, if it is to hold this many."""
    if 3 * entries < 2 * table.size:
        return table
    _move(table, larger := np.zeros(3 * entries, table.dtype))
    return larger


@kernel
def _add_id(table: Any, slot: int, text: Any, place: int) -> None:
    hashed = hash_of(slot, text, 0, text.size)
    entry = table[_free_place(table, hashed)]
    entry.hash = hashed
    entry.place = place


@kernel
def _add_ids(table: Any, slot: int, packed: Any) -> None:
    at = place = 0
    while at < packed.size:
        (start, length), _, _, _, _, _, seller = read_trade(packed, at)
        hashed = hash_of(slot, packed, start, length)
        entry = table[_free_place(table, hashed)]
        entry.hash = hashed
        entry.place = place
        at = seller[0] + seller[1]
        place += 1


@kernel
def _find_id(table: Any, slot: int, text: Any, skipped: int) -> int:
    hashed = hash_of(slot, text, 0, text.size)
    place = place_of(table, hashed, first_place(hashed, table.size))
    while table[place].hash and skipped:
        place = place_of(table, hashed, place + 1)
        skipped -= 1
    return table[place].place + 0 if table[place].hash else -1


class Ids:
    """Every open series' trade ids, as hashes. An id whose hash is not here is new; any other needs a look."""

    def __init__(self) -> None:
        self.table = np.zeros(1024, _ID)
        self.entries = 0
        #: How many trades each slot's series has.
        self.counts = np.zeros(16, np.int64)

    def make_room(self, more: int) -> None:
        self.table = grown(self.table, self.entries + more)

    def take_over(self, slot: int, trades: Trades) -> None:
        self.make_room(len(trades))
        _add_ids(self.table, slot, np.frombuffer(trades.packed, np.uint8))
        self.entries += len(trades)
        self.counts = with_room(self.counts, slot + 1)
        self.counts[slot] = len(trades)
        trades.ids = _SeriesIds(self, slot)


class _SeriesIds:
    def __init__(self, ids: Ids, slot: int) -> None:
        self._ids = ids
        self._slot = slot

    def places(self, trade_id: str) -> Iterator[int]:
        for skipped in count():
            if (place := _find_id(self._ids.table, self._slot, as_array(trade_id.encode()), skipped)) < 0:
                return
            yield place

    def add(self, trade_id: str, place: int) -> None:
        ids = self._ids
        ids.make_room(1)
        _add_id(ids.table, self._slot, as_array(trade_id.encode()), place)
        ids.entries += 1
        ids.counts[self._slot] = place + 1


@part
def is_new_account(table: Any, session: int, text: Any, start: int, length: int) -> bool:
    """Whether the account has not traded in the session until now. No account, of length 0, is not new."""
    if not length:
        return False
    hashed = hash_of(session, text, start, length)
    entry = table[place_of(table, hashed, first_place(hashed, table.size))]
    is_new = entry.hash == 0
    entry.hash = hashed
    return bool(is_new)


@kernel
def _add_accounts(table: Any, session: int, packed: Any) -> int:
    at = added = 0
    while at < packed.size:
        _, _, _, _, _, buyer, seller = read_trade(packed, at)
        added += is_new_account(table, session, packed, buyer[0], buyer[1])
        added += is_new_account(table, session, packed, seller[0], seller[1])
        at = seller[0] + seller[1]
    return added


class Traders:
    """The accounts that have traded in each session, as hashes. Each counts once towards its underlying's limit."""

    def __init__(self) -> None:
        self.table = np.zeros(1024, _HASH)
        self.entries = 0

    def make_room(self, trades: int) -> None:
        self.table = grown(self.table, self.entries + 2 * trades)

    def take_over(self, session: int, trades: Trades) -> None:
        for start in range(0, len(trades), _TRADES_AT_ONCE):
            end = min(len(trades), start + _TRADES_AT_ONCE)
            self.make_room(end - start)
            packed = np.frombuffer(trades.packed_between(start, end), np.uint8)
            self.entries += _add_accounts(self.table, session, packed)


@part
def name_entry(table: Any, pool: Any, scope: int, text: Any, start: int, length: int) -> Any:
    """The name's own entry, or the free one that it would get."""
    hashed = hash_of(scope, text, start, length)
    place = place_of(table, hashed, first_place(hashed, table.size))
    while table[place].hash:
        entry = table[place]
        if entry.scope == scope and entry.length == length and same_text(text, start, pool, entry.start, length):
            break
        place = place_of(table, hashed, place + 1)
    return table[place]


@kernel
def _put_name(table: Any, pool: Any, used: int, scope: int, text: Any, value: int) -> bool:
    """Stores a name's number, and returns whether the name is new."""
    entry = name_entry(table, pool, scope, text, 0, text.size)
    entry.value = value
    if entry.hash:
        return False
    entry.hash = hash_of(scope, text, 0, text.size)
    entry.scope = scope
    entry.start = used
    entry.length = text.size
    copy_bytes(pool, used, text, 0, text.size)
    return True


class Names:
    """Numbers from 1 up, by a scope and a text. The loop reads 0 for a name that has none."""

    def __init__(self) -> None:
        self.table = np.zeros(64, _NAME)
        self.pool = np.zeros(1024, np.uint8)
        self._entries = self._used = 0

    def put(self, scope: int, name: str, value: int) -> None:
        text = as_array(name.encode())
        self.table = grown(self.table, self._entries + 1)
        self.pool = with_room(self.pool, self._used + text.size)
        if _put_name(self.table, self.pool, self._used, scope, text, value):
            self._entries += 1
            self._used += text.size
