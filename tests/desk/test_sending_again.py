"""What is sent again after a restore, and the manual's advice on it, on simulated clusters."""

import asyncio
import math
import random
from functools import partial

import pytest

from cierre import CierreError, load_config
from cierre.desk.sorting import sort_inputs
from cierre.recordings import backup_format
from tests.desk.test_restoring import LATER, back_up, restore, standing, without_ids
from tests.rigs import feed, histories
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX
from tests.rigs.sizes import size
from tests.streaming.shard.test_defects import DAY, SP

JULY = "AXL JL25"
TRADE = feed.trade("06-03 10:00", JULY, "16.00", 30, "7", buyer="a", seller="b")
LISTING = feed.series("06-03 10:01", "future", "07-18")
ANEW = feed.trade("06-03 10:02", JULY, "16.00", 30, "anew", buyer="a", seller="b")


def make_backup(path, applied, pending=(), day=DAY[:1]):
    async def story(scene):
        scene.start()
        await scene.deliver(*day, *applied)
        await scene.stop()
        await scene.deliver(*pending, pause=0)
        await back_up(scene, path)

    play(story, **LATER)


async def restore_and_send(scene, path, records, sort=True):
    """The manual's steps 2 to 4, and the rest of the day."""
    await restore(scene, path)
    await scene.deliver(*records, pause=0)
    if sort:
        await sort_inputs(scene.log())
    scene.start_all()
    await asyncio.sleep(3)
    await scene.deliver(*DAY[-2:], pause=2)


def held(scene):
    return scene.outputs.of("position_report", account="a")[-1]["long"]


@pytest.mark.parametrize("why", ["not_listed", "future_time"])
def test_a_rejected_trade_that_was_entered_anew_does_not_count_twice_when_it_is_sent_again(why, tmp_path):
    symbol, when = ("AXL JL25", "06-03 10:00") if why == "not_listed" else (SP, "06-03 11:00")
    first = feed.trade(when, symbol, "16.00", 30, "7", buyer="a", seller="b")
    mended = [
        feed.series("06-03 10:01", "future", "07-18"),
        feed.trade("06-03 10:02", symbol, "16.00", 30, "anew", buyer="a", seller="b"),
    ]

    async def old(scene):
        scene.start()
        await scene.deliver(DAY[0], first, *mended)
        assert scene.outputs.rejects == [why]
        await back_up(scene, tmp_path / "backup")

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        scene.start_all()
        await scene.deliver(
            feed.quote("06-03 10:03", symbol, "15.00", 1, None, None), first, *mended, *DAY[-2:], pause=2
        )
        assert scene.outputs.rejects == ["rejected_before"] and f"`{why}`" in scene.outputs.of("reject")[0]["message"]
        await scene.deliver(first, pause=2)  # As the reject advises, if it is to count.
        assert scene.outputs.fields("position_report", "long", account="a") == [(30,), (60,)]
        export = await scene.record(tmp_path / "since", backup_format.read(str(tmp_path / "backup")))
        assert by_stream(replayed(tmp_path / "backup", export)) == by_stream(scene.received)

    play(old, "06-03 10:05", wall_clock=False)
    play(new, **LATER, shards=2)


@pytest.mark.parametrize(("shards", "sort"), [(1, True), (3, True), (3, False)])
@pytest.mark.parametrize("overlaps", [False, True])
@pytest.mark.parametrize(
    ("applied", "pending"),
    [
        pytest.param([], [TRADE, LISTING, ANEW], id="entered anew"),
        pytest.param([], [TRADE, LISTING, ANEW | {"symbol": SP, "buyer": "c"}, TRADE], id="both copies pending"),
        pytest.param([TRADE, LISTING], [TRADE], id="second copy pending"),
    ],
)
def test_inputs_that_the_backup_had_not_applied_count_once(applied, pending, overlaps, shards, sort, tmp_path):
    make_backup(path := tmp_path / "backup", applied, pending)

    async def story(scene):
        await restore_and_send(scene, path, [*applied, *pending] * overlaps, sort=sort)
        assert held(scene) == 30
        assert scene.outputs.rejects == ["not_listed"] * (not applied) + ["rejected_before"] * overlaps
        export = await scene.record(tmp_path / "since", backup_format.read(str(path)))
        assert by_stream(replayed(path, export)) == by_stream(scene.received)

    play(story, **LATER, shards=shards)


def test_an_overlap_that_is_still_pending_at_the_next_backup_does_not_count(tmp_path):
    make_backup(tmp_path / "first", [TRADE, LISTING, ANEW])

    async def second(scene):
        await restore(scene, tmp_path / "first")
        scene.start()
        await asyncio.sleep(2)
        await scene.stop()
        await scene.deliver(TRADE, LISTING, ANEW, pause=0)
        await back_up(scene, tmp_path / "second")

    async def third(scene):
        await restore_and_send(scene, tmp_path / "second", [])
        assert (held(scene), scene.outputs.rejects) == (30, ["rejected_before"])

    play(second, **LATER)
    play(third, **LATER, shards=2)


def test_a_record_that_was_sent_a_second_time_after_the_backup_counts_when_both_copies_are_included(tmp_path):
    make_backup(path := tmp_path / "backup", [TRADE, LISTING])

    async def story(scene):
        await restore_and_send(scene, path, [TRADE, TRADE])
        assert (held(scene), scene.outputs.rejects) == (30, ["rejected_before"])

    play(story, **LATER, shards=2)


@pytest.mark.parametrize("shards", [1, 3])
def test_a_copy_that_one_restore_stopped_is_stopped_by_the_next_too(shards, tmp_path):
    make_backup(tmp_path / "first", [TRADE, LISTING])

    async def second(scene):
        await restore(scene, tmp_path / "first")
        scene.start_all()
        await asyncio.sleep(2)
        await back_up(scene, tmp_path / "second")
        await scene.deliver(TRADE, ANEW, *DAY[-2:], pause=2)
        return held(scene)

    async def third(scene):
        await restore_and_send(scene, tmp_path / "second", [TRADE, TRADE, ANEW])
        return held(scene)

    assert play(second, **LATER, shards=shards) == play(third, **LATER) == 30


def test_a_copy_is_known_however_its_price_and_time_are_written(tmp_path):
    make_backup(path := tmp_path / "backup", [TRADE | {"ts": "2025-06-03T10:00:00.75-06:00"}, LISTING, ANEW])

    async def story(scene):
        await restore_and_send(scene, path, [TRADE | {"price": "16.0", "ts": "2025-06-03T16:00:00Z"}])
        assert (held(scene), scene.outputs.rejects) == (30, ["rejected_before"])

    play(story, **LATER)


@pytest.mark.parametrize("seed", range(size(6, 200, quick=2)))
def test_senders_that_catch_up_one_after_another_give_the_books_of_a_punctual_run(seed, tmp_path):
    draw, history = random.Random(seed), histories.history(seed)
    (config := tmp_path / "config.toml").write_text(history.config)
    records = feed.in_time_order([*history.records, feed.clock("06-30 23:59:59.999999")])
    kept = draw.randrange(1, len(records) // 2)
    # Records of one moment come from one sender, since nothing else tells their order.
    sender = {record["ts"]: draw.randrange(3) for record in records}

    async def old(scene):
        scene.start_all()
        await scene.deliver(*records[:kept])
        await back_up(scene, tmp_path / "backup")
        return scene.outputs

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        await scene.deliver(*sorted(records[kept:], key=lambda record: sender[record["ts"]]), pause=0)
        assert await sort_inputs(scene.log()) == await sort_inputs(scene.log()) == len(records) - kept
        scene.start_all()
        await asyncio.sleep(30)
        with pytest.raises(CierreError, match="or a worker has run since"):
            await sort_inputs(scene.log())
        export = await scene.record(tmp_path / "since", backup_format.read(str(tmp_path / "backup")))
        assert by_stream(replayed(tmp_path / "backup", export)) == by_stream(scene.received)
        return scene.outputs

    earlier, latest = (play(story, **LATER, shards=draw.randint(1, 3), config=config) for story in (old, new))
    assert without_ids(standing(earlier, latest)) == without_ids(feed.run(*records, config=history.config))


def test_a_sort_leaves_a_record_on_the_wrong_topic_rejected(tmp_path):
    make_backup(path := tmp_path / "backup", [LISTING])

    async def story(scene):
        await restore(scene, path)
        await scene.store.feed([((f"{PREFIX}.market", 0), feed.line(TRADE))])
        await scene.deliver(ANEW, ANEW | {"ts": TRADE["ts"], "trade_id": "8", "quantity": 1}, *DAY[-2:], pause=0)
        await sort_inputs(scene.log())
        scene.start()
        await asyncio.sleep(3)
        assert (held(scene), scene.outputs.rejects) == (31, ["wrong_topic"])

    play(story, **LATER)


@pytest.mark.parametrize("delay", [0, 0.002, 0.01, 0.03])
def test_two_sorts_at_once_double_nothing(delay, tmp_path):
    make_backup(path := tmp_path / "backup", [])

    async def story(scene):
        async def other():
            await asyncio.sleep(delay)
            await sort_inputs(scene.log())

        await restore(scene, path)
        await scene.deliver(ANEW, TRADE, pause=0)
        await asyncio.gather(sort_inputs(scene.log()), other(), return_exceptions=True)
        assert await sort_inputs(scene.log()) == 2

    play(story, **LATER, shards=2)


@pytest.mark.parametrize("overlaps", [False, True])
@pytest.mark.parametrize(
    ("time", "topic", "why"), [("11:00", "trades", "future_time"), ("10:01", "market", "wrong_topic")]
)
def test_an_unread_record_keeps_the_verdict_on_how_it_came(time, topic, why, overlaps, tmp_path):
    sound, amiss = (feed.trade(f"06-03 {each}", SP, "16.00", 30, buyer="a", seller="b") for each in ("10:00", time))

    async def old(scene):
        scene.start()
        await scene.deliver(DAY[0], sound)
        await scene.stop()
        await scene.store.feed([((f"{PREFIX}.{topic}", 0), feed.line(amiss))])
        await back_up(scene, tmp_path / "backup")

    async def new(scene):
        await restore_and_send(scene, tmp_path / "backup", [amiss] * overlaps)
        assert (held(scene), sorted(scene.outputs.rejects)) == (30, sorted([why, *["rejected_before"] * overlaps]))
        assert amiss["trade_id"] in scene.outputs.of("reject", code=why)[0]["record"]

    play(old, "06-03 10:05", wall_clock=False)
    play(new, **LATER, shards=2)


def test_an_overlap_cancels_no_instruction_that_took_the_same_id_at_the_same_time(tmp_path):
    call = "AX 1600I"
    holdings = [feed.position("06-03 08:00", account, call, each) for account, each in (("a", 60), ("b", -60))]
    steps = [("exercise", 4, "x"), ("cancel", None, "all"), ("cancel", None, "x"), ("exercise", 6, "x")]
    sent = [feed.instruct("06-03 12:00", "a", call, *step) for step in steps]
    make_backup(path := tmp_path / "backup", [feed.series("06-03 07:10", "call", "09-19", "16"), *holdings, *sent])

    async def story(scene, more):
        await restore_and_send(scene, path, [*sent, *more])
        assert scene.outputs.rejects == ["instruction_id_reused"]
        return scene.outputs.fields("exercise_notice", "quantity", account="a")

    assert play(partial(story, more=[]), **LATER) == [(6,)]
    as_advised = feed.instruct("06-03 12:00:01", "a", call, "cancel", None, "x")
    assert play(partial(story, more=[as_advised]), **LATER) == []


@pytest.mark.parametrize(("stopped_at", "fourth"), [("06-04 07:31", "16.00"), ("06-04 07:29:30", "17.00")])
def test_a_backup_from_before_a_change_of_rules_is_restored_as_the_error_advises(stopped_at, fourth, tmp_path):
    """The window is cut to a minute. The 4th opens at 07:30, with no record, and keeps the rules that it opens with."""
    (rules := tmp_path / "rules.toml").write_text("[classes.AXL]\nwindow_seconds = 60")
    late = feed.trade("06-03 14:59", SP, "18.00", 180)
    rest = [
        feed.trade(f"{date} {time}", SP, price)
        for date in ("06-04", "06-05")
        for time, price in (("14:56", "16.00"), ("14:59:30", "17.00"))
    ]
    rest.insert(2, feed.trade("06-04 14:57", SP, "15.00"))

    rest.append(feed.clock("06-05 15:01"))

    async def change_rules(scene):
        scene.config, scene.accept_new_rules, scene.hold_at = load_config(rules), True, math.inf
        scene.start()
        await asyncio.sleep(10)
        return [scene.outputs.price(SP, date)["price"] for date in ("06-03", "06-04", "06-05")]

    async def old(scene):
        await scene.deliver(*DAY, pause=0)
        scene.start()
        await asyncio.sleep(5)
        await back_up(scene, tmp_path / "backup")
        await scene.deliver(late)
        await scene.until(stopped_at)
        await scene.stop()
        scene._shift += 2 * 86_400
        scene._wall_clock = False
        await scene.deliver(*rest, pause=0)
        return await change_rules(scene)

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        await scene.deliver(*rest, late, feed.clock(stopped_at), pause=0)
        await sort_inputs(scene.log())
        earlier, scene.config = scene.config, load_config(rules)
        with pytest.raises(CierreError, match="--hold-at that time"):
            await scene._own(0)
        scene.config, scene.hold_at = earlier, feed.at(stopped_at).timestamp()
        scene.start()
        await asyncio.sleep(10)
        await scene.stop()
        return await change_rules(scene)

    prices = play(old, "06-04 07:29")
    # (1,600 + 850 + 486.90 + 3,240) / 360 = 17.16
    assert prices == play(new, **LATER) == ["17.16", fourth, "17.00"]
