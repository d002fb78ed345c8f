"""Compiled reading and writing of a `StoredTrade` as MessagePack, and the hashing of texts."""

from typing import Any, TypeAlias

import numpy as np

from cierre.compiling import copy_bytes, part

_ARRAY_OF_SEVEN, _NIL, _FLOAT, _SHORT_TEXT, _TEXT, _UINT8, _UINT16, _UINT32, _UINT64 = (
    b"\x97\xc0\xcb\xa0\xd9\xcc\xcd\xce\xcf"
)
_MIX = np.uint64(0x9E3779B97F4A7C15)
#: The most that a trade takes, apart from its id and its accounts.
FIXED_BYTES_MAX = 42
#: Where a text starts, and its length.
_Text: TypeAlias = tuple[int, int]


@part
def _word(text: Any, at: int, size: int) -> Any:
    """Up to eight bytes as a number. With a constant size, it compiles to one read."""
    word = np.uint64(0)
    for place in range(size):
        word |= np.uint64(text[np.uint64(at) + np.uint64(place)]) << np.uint64(8 * place)
    return word


@part
def hash_of(scope: int, text: Any, start: int, length: int) -> Any:
    """Never 0, which marks a free place in a table. Its high bits are the best mixed."""
    value = np.uint64(scope + 2) * _MIX
    for at in range(start, start + length, 8):
        left = start + length - at
        value = (value ^ (_word(text, at, 8) if left >= 8 else _word(text, at, left))) * _MIX
        value ^= value >> np.uint64(32)
    return value * _MIX | np.uint64(1)


@part
def first_place(hashed: Any, size: int) -> Any:
    return np.int64((hashed >> np.uint64(32)) * np.uint64(size) >> np.uint64(32))


@part
def same_text(text: Any, start: int, other: Any, other_start: int, length: int) -> bool:
    differences = 0
    for place in range(length):
        differences |= text[start + place] ^ other[other_start + place]
    return differences == 0


@part
def _write_bytes(out: Any, at: int, value: int, size: int) -> int:
    for place in range(size):
        out[at + place] = value >> 8 * (size - 1 - place) & 255
    return at + size


@part
def write_start(out: Any, at: int) -> int:
    out[at] = _ARRAY_OF_SEVEN
    return at + 1


@part
def write_count(out: Any, at: int, value: int) -> int:
    if value < 128:
        out[at] = value
        return at + 1
    out[at] = _UINT16 if value < 2**16 else _UINT64
    return _write_bytes(out, at + 1, value, 2 if value < 2**16 else 8)


@part
def write_time(out: Any, at: int, time: float) -> int:
    out[at] = _FLOAT
    return _write_bytes(out, at + 1, np.float64(time).view(np.int64), 8)  # type: ignore[arg-type]


@part
def write_text(out: Any, at: int, text: Any, start: int, length: int) -> int:
    """Of up to 255 bytes. With none, it is None."""
    if length >= 32:
        out[at] = _TEXT
        at += 1
    out[at] = length if length >= 32 else _SHORT_TEXT + length if length else _NIL
    copy_bytes(out, at + 1, text, start, length)
    return at + 1 + length


@part
def _read_bytes(packed: Any, at: int, size: int) -> int:
    value = 0
    for place in range(size):  # An unsigned index spares numba's check for a negative one.
        value = value << 8 | packed[np.uint64(at + place)]
    return value


@part
def _read_count(packed: Any, at: int) -> tuple[int, int]:
    """The value, and the place after it."""
    first = packed[np.uint64(at)]
    if first < _UINT8:
        return first + 0, at + 1
    size = 1 << first - _UINT8
    return _read_bytes(packed, at + 1, size), at + 1 + size


@part
def read_text(packed: Any, at: int) -> tuple[int, int]:
    """Where it starts, and its length: 0 for None."""
    first = packed[np.uint64(at)]
    if first <= _NIL:
        return at + 1, first & 31
    size = 1 << first - _TEXT
    return at + 1 + size, _read_bytes(packed, at + 1, size)


@part
def read_trade(packed: Any, at: int) -> tuple[_Text, float, int, int, _Text, _Text, _Text]:
    """Its id, time, ticks, quantity, kind, buyer and seller. The next trade starts where the seller ends."""
    trade_id = read_text(packed, at + 1)
    at = trade_id[0] + trade_id[1]
    time: Any = np.int64(_read_bytes(packed, at + 1, 8)).view(np.float64)
    ticks, at = _read_count(packed, at + 9)
    quantity, at = _read_count(packed, at)
    kind = read_text(packed, at)
    buyer = read_text(packed, kind[0] + kind[1])
    return trade_id, time, ticks, quantity, kind, buyer, read_text(packed, buyer[0] + buyer[1])
