"""Batches that aiokafka builds, unpacked with and without the compiled code."""

import random

import numpy as np
import pytest
from aiokafka import errors
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from cierre.intake.texts import Texts
from cierre.streaming.kafka.unpacking import unpack
from cierre.streaming.kafka.values import HEADER_BYTES, values_of


def batch(records, first=0, compression=0):
    builder = DefaultRecordBatchBuilder(2, compression, 0, -1, -1, -1, 2**24)
    for offset, value in records:
        builder.append(
            offset - first, 10 ** offset.bit_length(), b"k" * offset or None, value, [("h", b"1")] * (offset % 3)
        )
    return first.to_bytes(8) + bytes(builder.build())[8:]


def as_received(data):
    return memoryview(bytearray(data))


@pytest.mark.parametrize("seed", range(20))
def test_keys_headers_gaps_and_compression_change_no_value(seed):
    draw, data, sent, first = random.Random(seed), b"", [], 0
    for count, step, compression in draw.sample([(3, 1, 0), (90, 1, 0), (40, 1, 1), (40, 2, 0), (200, 1, 0)], 5):
        offsets = range(first, first + count * step, step)
        records = [(offset, draw.choice([None, b"", b"\0", draw.randbytes(300)])) for offset in offsets]
        data, sent, first = data + batch(records, first, compression), sent + records, offsets[-1] + 1
    position = draw.choice([0, draw.randrange(first)])
    found = unpack(draw.choice([bytes, as_received])(data + data[:100]), [], position, 1000, None)
    expected = [(offset, value or b"") for offset, value in sent if offset >= position]
    assert (list(zip(found.offsets, found.values, strict=True)), found.next) == (expected, first)
    assert (found.values[-1], found.values[1:3]) == (expected[-1][1], [value for _, value in expected[1:3]])
    assert not found.values.joined[found.values.ends].any() if isinstance(found.values, Texts) else position


def test_a_damaged_batch_is_refused_and_never_read_past_its_end():
    data, draw = batch([(offset, b"x" * offset) for offset in range(50)]), random.Random(1)
    for _ in range(2000):
        damaged = bytearray(data)
        damaged[draw.randrange(HEADER_BYTES - 4, len(data))] ^= draw.randrange(1, 256)
        with pytest.raises(errors.CorruptRecordException):
            unpack(bytes(damaged), [], 0, 1000, None)
        array = np.frombuffer(damaged + b"?" * 500, np.uint8)
        values = values_of(array, 0, len(data), 0)
        assert all(value in damaged for value in values) if values else bytes(array[: len(data)]) == damaged
        assert bytes(array[len(data) :]) == b"?" * 500
