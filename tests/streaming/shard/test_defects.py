"""A defect halts one shard, at one record or deadline, with all that came before it committed."""

import asyncio
import random
import re

import pytest

from cierre import CierreError, replay
from cierre.engine import invariants, timeline
from cierre.engine.engine import Engine
from cierre.engine.fast_path import FastPath
from cierre.errors import Defect
from cierre.intake import decoding, scanning
from cierre.intake.records import TRADE_ROW, UnusableRecord
from cierre.intake.routing import partition_of
from cierre.streaming.shard import halting, journal
from tests.rigs import feed, generated
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated.scene import play

SP = "AXL SP25"
HOME = partition_of("AMX B", 2)
OTHER = next(name for name in generated.CLASSES.values() if partition_of(name, 2) != HOME)
DAY = [
    feed.curve("06-03"),
    feed.close("06-03", "20.00", OTHER),
    feed.trade("06-03 14:56", SP, "16.00", 100, "before", buyer="a", seller="b"),
    feed.trade("06-03 14:57", SP, "17.00", 50, "poison", buyer="secret-account", seller="b"),
    feed.trade("06-03 14:58", SP, "16.23", 30, "after", buyer="a", seller="b"),
    feed.close("06-03", "16.00"),
    feed.clock("06-03 18:00"),
]


def plant(monkeypatch, mark=b"poison"):
    """The fault comes after the record has changed the state."""
    monkeypatch.setattr(scanning, "_on", False)
    dispatch = Engine._dispatch

    def failing(engine, record, time, raw, source):
        name = dispatch(engine, record, time, raw, source)
        if mark in raw and not isinstance(record, UnusableRecord) and not engine.outbox.misplaced:
            raise KeyError("secret-account")
        return name

    monkeypatch.setattr(Engine, "_dispatch", failing)


def plant_in_the_fast_path(monkeypatch):
    def failing(fast_path, batch, dispatch, run=FastPath.run):
        run(fast_path, batch, dispatch)
        assert not any(
            b"poison" in raw and record == TRADE_ROW for record, raw in zip(batch.records, batch.raws, strict=True)
        )

    monkeypatch.setattr(FastPath, "run", failing)


def plant_in_the_decoder(monkeypatch):
    decode = decoding.decode_trade_or_quote
    monkeypatch.setattr(decoding, "decode_trade_or_quote", lambda raw: 1 / 0 if b"poison" in raw else decode(raw))
    monkeypatch.setattr(scanning, "_on", False)


PLANTS = {"handler": plant, "fast path": plant_in_the_fast_path, "decoder": plant_in_the_decoder}


async def skip_as_advised(scene):
    (advice,) = {
        re.search(r"`cierre skip '(.*?)'`", problem)[1] for problem in await scene.problems() if "skip" in problem
    }
    await halting.skip(scene.log(), advice)
    await asyncio.sleep(10)


@pytest.mark.parametrize("remedy", ["skip", "skip with no worker", "mended release"])
@pytest.mark.parametrize("where", ["handler", "fast path", "decoder"])
def test_one_shard_halts_at_the_record_and_goes_on_by_either_remedy(remedy, where, monkeypatch, tmp_path):
    async def story(scene):
        await scene.deliver(*feed.in_time_order(DAY), pause=0)
        PLANTS[where](monkeypatch)
        scene.start_all()
        await asyncio.sleep(20)
        (problem,) = await scene.problems()
        assert problem.startswith(f"Shard {HOME} has halted") and f"simulated.trades[{HOME}]@1'" in problem
        assert "secret-account" not in problem and (where == "decoder" or "trade 'poison' of 'AXL SP25'" in problem)
        assert {name for (name,) in scene.outputs.fields("settlement_price", "underlying")} == {OTHER}
        assert (await journal.read_last(scene.log(), HOME)).ends[3] == 1, "the trade before it is committed"
        if remedy != "skip":
            await scene.stop(HOME, cleanly=False)
        if remedy == "mended release":
            monkeypatch.undo()
        else:
            await skip_as_advised(scene)
        if remedy != "skip":
            scene.start(HOME)
        await asyncio.sleep(10)
        await scene.stop(HOME, cleanly=False)
        scene.start(HOME)
        await asyncio.sleep(10)
        price = scene.outputs.price(SP, "06-03")
        # (1,600 + 486.90) / 130 = 16.05, and with the 50 at 17.00, 2,936.90 / 180 = 16.32.
        expected = ("16.32", 180, []) if remedy == "mended release" else ("16.05", 130, ["skipped"])
        assert (price["price"], price["inputs"]["volume"], scene.outputs.rejects) == expected
        assert await scene.problems() == []
        await scene.assert_record_replays(tmp_path)

    play(story, "06-05 10:00", shards=2, wall_clock=False)


@pytest.mark.parametrize("seed", range(6))
def test_a_skipped_record_of_any_kind_leaves_what_a_feed_without_it_gives(seed, monkeypatch, tmp_path):
    records = [*generated.busy_feed(seed, 12, generated.DAYS[:2]), feed.clock(f"{generated.DAYS[1]} 23:59:59.999999")]
    kind = ("trade", "quote", "close_price", "rate_curve", "position", "volatility")[seed]
    victim = random.Random(seed).choice([each for each in records if each["type"] == kind and records.count(each) == 1])
    expected = replayed(feed.write(tmp_path / "without", [each for each in records if each is not victim]))
    plant(monkeypatch, feed.line(victim))

    async def story(scene):
        await scene.deliver(*records, pause=0)
        scene.start_all()
        await asyncio.sleep(30)
        await skip_as_advised(scene)
        skips = [each for each in scene.received if b'"code":"skipped"' in each[1]]
        assert len(skips) == (2 if kind == "rate_curve" else 1)
        assert by_stream(each for each in scene.received if each not in skips) == by_stream(expected)
        await scene.assert_record_replays(tmp_path)

    play(story, "07-05 10:00", shards=2, wall_clock=False)


def test_a_forwarded_record_is_skipped_by_the_place_where_it_was_sent(monkeypatch, tmp_path):
    plant(monkeypatch)

    async def story(scene):
        await scene.send(DAY[3], partition=1 - HOME)
        scene.start_all()
        await asyncio.sleep(10)
        with pytest.raises(CierreError, match=rf"No shard waits to skip 'wrong@1'\. Shard {HOME} has halted"):
            await halting.skip(scene.log(), "wrong@1")
        assert await halting.skip(scene.log(), f"simulated.trades[{1 - HOME}]@0") == [HOME]
        await asyncio.sleep(10)
        assert scene.outputs.fields("reject", "code underlying") == [("skipped", "AMX B")]
        await scene.assert_record_replays(tmp_path)

    play(story, "06-05 10:00", shards=2, wall_clock=False)


LATE = [feed.trade("06-03 10:00", SP, "16.00", 1, name, buyer=name, seller="b") for name in ("x", "poison", "z")]


def plant_in_the_checks(monkeypatch):
    def failing(underlying, check=invariants.check_corrections):
        assert not any("poison" in each.clearing.accounts for _, each in underlying.unchecked.values())
        check(underlying)

    monkeypatch.setattr(invariants, "check_corrections", failing)


def test_of_several_late_records_that_are_checked_together_the_right_one_is_named(monkeypatch):
    plant_in_the_checks(monkeypatch)

    async def story(scene):
        scene.start()
        await scene.deliver(*DAY[2:3], *DAY[-2:])
        await scene.deliver(*LATE, pause=0)
        await asyncio.sleep(10)
        assert "the trade 'poison'" in scene.halts[0]
        assert {name for (name,) in scene.outputs.fields("position_report", "account")} == {"a", "b", "x"}
        await skip_as_advised(scene)
        assert {name for (name,) in scene.outputs.fields("position_report", "account")} == {"a", "b", "x", "z"}

    play(story, "06-05 10:00", wall_clock=False)


@pytest.mark.parametrize("wall_clock", [True, False])
def test_a_deadline_is_named_and_waits_for_a_mended_release(wall_clock, monkeypatch, tmp_path):
    monkeypatch.setattr(timeline, "_finish", lambda *_: 1 / 0)

    async def story(scene):
        await scene.deliver(DAY[0], DAY[2], DAY[5], pause=0)
        scene.start()
        await scene.until("06-03 17:00:05")
        await scene.deliver(feed.clock("06-03 17:00:05"), pause=10)
        (problem,) = [each for each in await scene.problems() if "halted" in each]
        assert "the deadline of 17:00:00 on 2025-06-03 for AMX B" in problem and "cannot be skipped" in problem
        assert scene.outputs.fields("settlement_price", "status", symbol=SP) == [("preliminary",)]
        with pytest.raises(CierreError, match="cannot be skipped"):
            await halting.skip(scene.log(), "simulated.market[0]@2")
        monkeypatch.undo()
        scene.start()
        await asyncio.sleep(10)
        assert scene.outputs.fields("settlement_price", "status", symbol=SP) == [("preliminary",), ("final",)]
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 16:59", wall_clock=wall_clock)


def test_a_fault_that_does_not_come_again_halts_nothing(monkeypatch):
    faults = [MemoryError()]
    apply = Engine.apply

    def failing(engine, batch):
        outputs = apply(engine, batch)
        if faults:
            raise faults.pop()
        return outputs

    monkeypatch.setattr(Engine, "apply", failing)

    async def story(scene):
        await scene.deliver(*feed.in_time_order(DAY), pause=0)
        scene.start()
        await asyncio.sleep(10)
        assert (faults, scene.halts, scene.outputs.price(SP, "06-03")["price"]) == ([], {}, "16.32")
        assert scene.shards[0]._suspicion is None

    play(story, "06-05 10:00", wall_clock=False)


def test_a_replay_names_the_file_and_the_line(monkeypatch, tmp_path):
    plant_in_the_checks(monkeypatch)
    with pytest.raises(
        Defect, match=r"AssertionError\. That was in one of \d records, from .* to the trade 'z'.*late:6"
    ):
        replay(feed.write(tmp_path / "late", [*DAY[2:3], *DAY[-2:], *LATE]))
    plant(monkeypatch)
    with pytest.raises(Defect, match=r"KeyError\. That was in the trade 'poison' of 'AXL SP25', .* at .*day:4\."):
        replay(feed.write(tmp_path / "day", DAY))
