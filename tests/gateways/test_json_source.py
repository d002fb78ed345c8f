"""The source, on a stand-in for their cluster: order, gaps, open transactions and its position."""

import asyncio
import random
import uuid
from contextlib import aclosing, nullcontext

import pytest

from cierre.errors import CierreError
from cierre.feeds.json.map_file import load_map
from cierre.feeds.source import Checkpoint
from cierre.gateways.json_feed import source
from cierre.gateways.json_feed.position import read_position
from cierre.intake.faults import FeedFault
from cierre.streaming.kafka.foreign import Extent
from cierre.streaming.log import Fetched, LogError, OutOfRange, Partition, Stall
from tests.feeds.json.conftest import record, rule

A0, A1, B0 = Partition("a", 0), Partition("a", 1), Partition("b", 0)
JUNE = 1748984160


def trades(*seconds):
    """Each has its time for an id."""
    return [record(t=str(JUNE + second), id=str(second)) for second in seconds]


class Theirs:
    """A fetch gives three records at most, and stops at an open transaction."""

    def __init__(self, records):
        self.records, self.starts, self.open_at = records, {}, {}
        self.ids, self.down = {"a": uuid.UUID(int=1), "b": uuid.UUID(int=2)}, False
        self.log, self.stall, self.stamps = self, Stall(), {}

    async def survey(self):
        if self.down:
            raise LogError("no broker answers")
        extents = {each.topic: Extent(str(self.ids[each.topic]), {}) for each in self.records}
        for each, records in self.records.items():
            extents[each.topic].spans[each.number] = self.starts.get(each, 0), len(records)
        return extents

    async def fetch(self, positions, wait_seconds, records_max):
        await asyncio.sleep(0)
        found = {}
        for each, at in positions.items():
            if each not in self.records or not self.starts.get(each, 0) <= at <= len(self.records[each]):
                raise OutOfRange(each)
            values = self.records[each][at : min(at + 3, self.open_at.get(each, at + 3))]
            offsets = [*range(at, at + len(values))]
            stamps = [self.stamps.get(offset, 0) for offset in offsets]
            found[each] = Fetched(offsets, values, at + len(values), (), (self.ids[each.topic], 0), stamps=stamps)
        return found


class Run:
    def __init__(self, mapping, theirs, position=None, from_end=False):
        self.source, self.position = source.TopicSource(mapping, lambda: nullcontext(theirs), from_end), position
        self.parcels = self.source.parcels(position and Checkpoint(position, None))

    async def take(self, parcels=30):
        taken = []
        for _ in range(parcels):
            messages, self.position, *_ = await anext(self.parcels)
            taken += [each.message if isinstance(each, FeedFault) else int(each.trade_id) for each in messages]
        return taken


@pytest.fixture
async def run(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "REMADE_SECONDS", 0)
    monkeypatch.setattr(source, "POLL_SECONDS", 0)
    (tmp_path / "map.toml").write_text("version = 1\n" + rule(topic='["a", "b"]', ts='{ path = "t", unit = "s" }'))
    mapping = load_map(tmp_path / "map.toml")
    runs = []
    yield lambda *more, **options: runs.append(Run(mapping, *more, **options)) or runs[-1]
    for each in runs:
        await each.parcels.aclose()


@pytest.mark.parametrize("seed", range(5))
async def test_a_backlog_comes_once_and_in_order_however_often_it_is_stopped(run, seed):
    draw, theirs = random.Random(seed), Theirs({A0: [], A1: [], B0: [], Partition("b", 1): []})
    for second in range(0, 400_000, 4000):
        theirs.records[draw.choice([A0, A0, A0, A1, B0])] += trades(second) + [b""] * draw.choice([0, 0, 4])
    taken, position = [], None
    for _ in range(80):
        async with aclosing((one := run(theirs, position)).parcels):
            taken += await one.take(draw.randint(1, 5))
        position = one.position
    assert taken == list(range(0, 400_000, 4000)) and one.source.status.lag == 0


async def test_neither_a_record_from_the_future_nor_endless_tombstones_hold_others_back(run):
    theirs = Theirs({A0: trades(2 * 10**9, 1, 3), A1: [], B0: trades(2, 4)})
    running, taken = run(theirs), []
    for _ in range(10):
        theirs.records[A1] += [b""] * 4
        taken += await running.take(1)
    assert taken == [2 * 10**9, 1, 2, 3, 4] and running.source.status.events["tombstone"]


async def test_the_end_is_only_for_the_first_start_and_a_new_partition_is_read_whole(run):
    theirs = Theirs({A0: trades(1, 2), B0: []})
    assert await (first := run(theirs, from_end=True)).take() == []
    theirs.records[A0] += trades(4)
    theirs.records[A1] = trades(3)
    assert await run(theirs, first.position, from_end=True).take() == [3, 4]


async def test_an_open_transaction_is_waited_for_but_not_for_ever(run, monkeypatch):
    monkeypatch.setattr(source, "TRANSACTION_SECONDS", 1000)
    theirs = Theirs({A0: trades(1, 3), B0: trades(2, 4)})
    theirs.open_at[A0] = 1
    assert await (running := run(theirs)).take() == [1]
    monkeypatch.setattr(source, "TRANSACTION_SECONDS", 0)
    monkeypatch.setattr(source, "HUNG_SECONDS", 0)
    assert await running.take() == [2, 4] and "a[0]" in running.source.status.problems
    theirs.open_at.clear()
    assert await running.take() == [3] and not running.source.status.problems


async def test_what_is_lost_is_told_once(run):
    theirs = Theirs({A0: trades(*range(10)), B0: []})
    theirs.starts[A0] = 2  # Before the feed's time, so no loss.
    first = run(theirs)
    assert await first.take(1) == [2, 3, 4]
    theirs.starts[A0] = 8
    second = run(theirs, first.position)
    assert await second.take() == ["offsets 5 to 7 of a[0] were deleted before they were read", 8, 9]
    theirs.records[A0], theirs.ids["a"], theirs.starts = trades(*range(20, 32)), uuid.UUID(int=3), {}
    gap, *rest = await second.take()
    assert "a has been made again" in gap and "10 in partition 0" in gap and rest == list(range(20, 32))
    del theirs.records[A0][11:]
    assert "cut back from offset 12 to 11" in (await second.take())[0]
    assert await run(theirs, second.position).take() == []


async def test_a_topic_that_never_was_is_an_error_and_one_that_went_or_an_outage_a_problem(run):
    with pytest.raises(CierreError, match="topic b does not exist"):
        await run(Theirs({A0: []})).take()
    await (running := run(theirs := Theirs({A0: [], B0: []}))).take()
    theirs.records, theirs.down = {A0: trades(1)}, True
    assert await running.take() == [] and "no broker answers" in running.source.status.problems["kafka"]
    theirs.down = False
    assert await running.take() == [1] and [*running.source.status.problems] == ["b"]


async def test_a_position_of_version_1_is_read_and_written(run):
    stored = (
        b'{"version":1,"topics":{"a":{"id":"00000000-0000-0000-0000-000000000001","offsets":{"0":%d}},'
        b'"b":{"id":"00000000-0000-0000-0000-000000000002","offsets":{"0":0}},"old":{"id":null,"offsets":{"0":9}}}}'
    )
    running = run(Theirs({A0: trades(1, 2, 3), B0: []}), stored % 1)
    assert await running.take() == [2, 3] and running.position == stored % 3
    with pytest.raises(CierreError, match=r"version 2.*Upgrade"):
        read_position(b'{"version":2,"topics":[]}')


async def test_a_timestamp_is_the_time_of_sending_unless_it_is_the_events_own_or_cannot_be(run):
    theirs = Theirs({A0: trades(10, 20, 5, 30, 40), B0: []})
    theirs.stamps = dict(enumerate([JUNE + 10, JUNE + 21, JUNE + 5, 2**40, JUNE + 41]))
    parcels = run(theirs).parcels
    times = [at for _ in range(5) for at in (await anext(parcels)).sent_at]
    assert times == [0, JUNE + 21, JUNE + 21, 0, JUNE + 41]


async def test_times_that_are_hours_from_kafkas_are_reported_once(run):
    theirs = Theirs({A0: trades(0, 1, 2), B0: []})
    theirs.stamps = {0: JUNE + 0.2, 1: JUNE + 6 * 3600 + 1.2, 2: JUNE + 6 * 3600 + 2.2}
    first, second, fault, third = await run(theirs).take()
    assert (first, second, third) == (0, 1, 2) and "6 hours before the record's Kafka timestamp" in fault
