"""Merging, against taking the earliest head again and again."""

import math
import random

import pytest

from cierre.intake.batch import Batch, merge, ready
from tests.rigs import feed


@pytest.mark.parametrize("seed", range(20))
def test_streams_that_are_cut_and_merged_keep_each_record_with_its_time_bytes_and_source(seed):
    draw, streams, heads = random.Random(seed), [], []
    for name in "abc":
        lines = [
            feed.line(draw.choice([feed.trade(when, "AXL SP25", "16.00"), feed.clock(when)]))
            for minute in range(draw.choice([0, 1, 50]))
            for when in [f"06-03 10:{minute + draw.randrange(5):02}"]
        ]
        streams.append(Batch.decode(lines, name, range(7, 7 + len(lines)), math.inf))
        heads.append([(time, name, 7 + place, lines[place]) for place, time in enumerate(streams[-1].times)])
    expected, found = [], []
    while any(heads):
        expected.append(min(filter(None, heads), key=lambda each: each[0][:2]).pop(0))
    for before in (feed.at("06-03 10:20").timestamp(), math.inf):
        batch = merge(stream.cut(size) for stream, size in zip(streams, ready(streams, (), before), strict=True))
        assert all(time < before for time in batch.times)
        assert list(batch.times) == [message.ts.timestamp() for message in batch.messages()]
        found += zip(batch.times, map(batch.source, range(len(batch))), batch.offsets, batch.raws, strict=True)
    assert found == expected
