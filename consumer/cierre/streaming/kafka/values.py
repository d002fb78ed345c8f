"""Finds the values in a Kafka record batch, compiled: aiokafka makes an object, a key and a list for every record.

Importing this module loads numba.
"""

from typing import Any

import numpy as np

from cierre.compiling import copy_bytes, kernel, part
from cierre.intake.texts import Texts

#: A batch's header ends with the number of its records, in four bytes.
HEADER_BYTES = 61


@part
def _varint(data: Any, at: int, end: int) -> tuple[int, int]:
    """The value, and the place after it, which is past `end` if it is cut short."""
    value = shift = 0
    while at < end and shift < 64:
        value |= (data[at] & 127) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 128:
            return (value >> 1) ^ -(value & 1), at
    return 0, end + 1


@kernel
def _gather(data: Any, at: int, end: int, skipped: int, joined: Any, starts: Any) -> bool:
    """False unless the records fill the batch, and their offsets follow one another."""
    for index in range(skipped + starts.size - 1):
        length, at = _varint(data, at, end)
        if not 0 < length <= end - at:
            return False
        record_end = at + length
        _, at = _varint(data, at + 1, record_end)  # The attributes, and then the time.
        offset, at = _varint(data, at, record_end)
        key_length, at = _varint(data, at, record_end)
        if offset != index or key_length > length:
            return False
        value_length, at = _varint(data, at + max(key_length, 0), record_end)
        if at > record_end or value_length > record_end - at:
            return False
        if index >= skipped:
            start, value_length = starts[index - skipped], max(value_length, 0)
            copy_bytes(joined, start, data, at, value_length)
            joined[start + value_length], starts[index - skipped + 1] = 0, start + value_length + 1
        at = record_end
    return at == end


def load() -> None:
    values_of(bytes(HEADER_BYTES - 1) + b"\1", 0, HEADER_BYTES, 0)


def values_of(data: bytes, start: int, end: int, skipped: int) -> Texts | None:
    """Those of the uncompressed batch that lies there, but for the first `skipped`. None if it has gaps or faults."""
    count = int.from_bytes(data[start + HEADER_BYTES - 4 : start + HEADER_BYTES])
    if not skipped < count <= end - start:
        return None
    joined, starts = np.empty(end - start, np.uint8), np.zeros(count - skipped + 1, np.int64)
    if not _gather(np.frombuffer(data, np.uint8), start + HEADER_BYTES, end, skipped, joined, starts):
        return None
    return Texts(joined[: starts[-1]], starts)
