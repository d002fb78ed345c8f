"""From the record batches of a reply to the records that a read_committed consumer would see."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import google_crc32c
from aiokafka import errors
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from cierre.intake import scanning
from cierre.intake.texts import Texts
from cierre.streaming.log import Fetched

_APPEND_TIME = 1
#: A smaller batch is not worth a call to compiled code.
COMPILED_RECORDS_MIN = 32


def _contents(batch: Any, data: bytes, start: int, end: int, position: int) -> tuple[Sequence[int], Sequence[bytes]]:
    """The offsets and values, from `position` on, of the batch that lies there."""
    first = max(batch.base_offset, position)
    if scanning.is_on() and not batch.compression_type and batch.next_offset - first >= COMPILED_RECORDS_MIN:
        from cierre.streaming.kafka.values import values_of

        if values := values_of(data, start, end, first - batch.base_offset):
            return range(first, first + len(values)), values
    records = [record for record in batch if record.offset >= first]
    return [record.offset for record in records], [record.value or b"" for record in records]


def unpack(data: bytes, aborted: list[tuple[int, int]], position: int, records_max: int, reign: object) -> Fetched:
    """`aborted` is (producer, its first offset)."""
    found: list[int] = []
    parts: list[Sequence[bytes]] = []
    arrivals: list[tuple[int, float]] = []
    batches, waiting, aborting = MemoryRecords(data), sorted(aborted, key=lambda each: -each[1]), set()
    end = 0
    while len(found) < records_max and batches.has_next():
        batch, start = batches.next_batch(), end
        end = start + 12 + int.from_bytes(data[start + 8 : start + 12])  # Its offset, its length, and that many bytes.
        # The checksum covers all that follows it. aiokafka's own check does not use the processor's instruction.
        if google_crc32c.value(data[start + 21 : end]) != batch.crc:
            raise errors.CorruptRecordException("a record batch fails its checksum")
        while waiting and waiting[-1][1] < batch.next_offset:
            aborting.add(waiting.pop()[0])
        if batch.is_control_batch:
            if (marker := next(iter(batch), None)) and ControlRecord.parse(marker.key) == ABORT_MARKER:
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            offsets, values = _contents(batch, data, start, end, position)
            found += offsets
            parts.append(values)
            arrivals.append((len(found), batch.max_timestamp / 1000 if batch.timestamp_type == _APPEND_TIME else 0))
        position = max(position, batch.next_offset)
    if any(isinstance(part, Texts) for part in parts):
        return Fetched(found, Texts.together(filter(None, parts)), position, arrivals, reign)
    return Fetched(found, [*chain.from_iterable(parts)], position, arrivals, reign)
