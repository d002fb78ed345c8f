"""From the record batches of a reply to the records that a read_committed consumer would see."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import google_crc32c
from aiokafka import errors
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBase, DefaultRecordBatch

from cierre.intake import scanning
from cierre.intake.texts import Texts
from cierre.streaming.log import Fetched

_APPEND_TIME = 1
_FORMAT = 2
_FORMAT_AT = 16
#: Places in a batch: its length ends at the first, and its checksum covers all from the second on.
_LENGTH_END = DefaultRecordBase.AFTER_LEN_OFFSET
_CHECKED_FROM = DefaultRecordBase.ATTRIBUTES_OFFSET
#: A smaller batch is not worth a call to compiled code.
COMPILED_RECORDS_MIN = 32


def _in_place(data: bytes | memoryview) -> Any:
    """The bytes as an array that compiled code can read, if it is in use. A view is not copied."""
    if not (data and scanning.is_on()):
        return bytes(data)
    import numpy as np

    return np.frombuffer(bytearray(data) if isinstance(data, bytes) else data, np.uint8)


def _batches(data: Any) -> Iterator[tuple[Any, int, int]]:
    """Each whole batch, with its start and end. A reply may stop in the middle of one."""
    view = memoryview(data)
    start = 0
    while start + _LENGTH_END <= len(view):
        end = start + _LENGTH_END + int.from_bytes(view[start + _LENGTH_END - 4 : start + _LENGTH_END], signed=True)
        if end > len(view):
            return
        if end - start < DefaultRecordBase.HEADER_STRUCT.size or view[start + _FORMAT_AT] != _FORMAT:
            raise errors.CorruptRecordException("a record batch is damaged, or older than Kafka 0.11")
        batch = DefaultRecordBatch(view[start:end])
        # aiokafka's own check does not use the processor's instruction.
        if google_crc32c.value(data[start + _CHECKED_FROM : end]) != batch.crc:
            raise errors.CorruptRecordException("a record batch fails its checksum")
        yield batch, start, end
        start = end


def _contents(
    batch: Any, data: Any, start: int, end: int, position: int, stamps: list[float] | None
) -> tuple[Sequence[int], Sequence[bytes]]:
    """The offsets and values, from `position` on, of the batch that lies there. Their timestamps go to `stamps`."""
    first = max(batch.base_offset, position)
    if not (isinstance(data, bytes) or batch.compression_type) and batch.next_offset - first >= COMPILED_RECORDS_MIN:
        from cierre.streaming.kafka.values import values_of

        if values := values_of(data, start, end, first - batch.base_offset):
            return range(first, first + len(values)), values
    records = [record for record in batch if record.offset >= first]
    if stamps is not None:
        stamps += [record.timestamp / 1000 for record in records]
    return [record.offset for record in records], [record.value or b"" for record in records]


def unpack(
    reply: bytes | memoryview,
    aborted: list[tuple[int, int]],
    position: int,
    records_max: int,
    reign: object,
    stamped: bool = False,
) -> Fetched:
    """The committed records of a reply, from `position` on. `aborted` holds (producer, its first offset).

    A `reply` that is a view is not copied: it is written to, and the records refer to it.
    """
    runs: list[Sequence[int]] = []
    parts: list[Sequence[bytes]] = []
    arrivals: list[tuple[int, float]] = []
    stamps: list[float] = []
    data = bytes(reply) if stamped else _in_place(reply)
    count = 0
    marked_at = 0.0
    waiting = sorted(aborted, key=lambda each: -each[1])
    aborting = set()
    for batch, start, end in _batches(data):
        while waiting and waiting[-1][1] < batch.next_offset:
            aborting.add(waiting.pop()[0])
        if batch.is_control_batch:
            marked_at = max(0, batch.max_timestamp / 1000)
            if (marker := next(iter(batch), None)) and ControlRecord.parse(marker.key) == ABORT_MARKER:
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            offsets, values = _contents(batch, data, start, end, position, stamps if stamped else None)
            if values:
                runs.append(offsets)
                parts.append(values)
                count += len(values)
            arrivals.append((count, batch.max_timestamp / 1000 if batch.timestamp_type == _APPEND_TIME else 0))
        position = max(position, batch.next_offset)
        if count >= records_max:
            break
    if not any(isinstance(part, Texts) for part in parts):
        return Fetched([*chain(*runs)], [*chain(*parts)], position, arrivals, reign, marked_at=marked_at, stamps=stamps)
    span = range(runs[0][0], runs[-1][-1] + 1)
    kept = span if len(span) == count else [*chain(*runs)]
    return Fetched(kept, Texts.together(parts), position, arrivals, reign, marked_at=marked_at)
