"""Finds the values in a Kafka record batch, compiled: aiokafka makes an object, a key and a list for every record.

Importing this module loads numba.
"""

from typing import Any

import numpy as np
from aiokafka.record.default_records import DefaultRecordBase

from cierre.compiling import kernel, part
from cierre.intake.texts import Texts

#: A batch's header ends with the number of its records, in four bytes.
HEADER_BYTES: int = DefaultRecordBase.HEADER_STRUCT.size


@part
def _varint(data: Any, at: int, end: int) -> tuple[int, int]:
    """The value, and the place after it, which is past `end` if it is cut short."""
    value = 0
    shift = 0
    while at < end and shift < 64:
        value |= (data[at] & 127) << shift
        at += 1
        shift += 7
        if data[at - 1] < 128:
            return (value >> 1) ^ -(value & 1), at
    return 0, end + 1


@kernel
def _find(data: Any, at: int, end: int, starts: Any, ends: Any) -> bool:
    """Fills in where each value starts and ends. False unless the records fill the batch, with no gap in offsets."""
    for index in range(starts.size):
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
        if at >= record_end or value_length >= record_end - at:
            return False
        starts[index] = at
        ends[index] = at + max(value_length, 0)
        at = record_end
    if at != end:
        return False
    for place in ends:  # The count of a record's headers follows its value. They are not read.
        if data[place]:
            data[place] = 0
    return True


def load() -> None:
    _find(np.zeros(0, np.uint8), 0, 0, np.zeros(0, np.int64), np.zeros(0, np.int64))


def values_of(data: Any, start: int, end: int, skipped: int) -> Texts | None:
    """The values of the uncompressed batch at `data[start:end]`, but for the first `skipped`.

    They stay in the array, and the batch cannot be read again. None, with nothing changed, if it has gaps or faults.
    """
    count = int.from_bytes(data[start + HEADER_BYTES - 4 : start + HEADER_BYTES].tobytes())
    if not skipped < count <= end - start:
        return None
    starts, ends = np.empty((2, count), np.int64)
    return (
        Texts(data, starts[skipped:], ends[skipped:]) if _find(data, start + HEADER_BYTES, end, starts, ends) else None
    )
