"""Records that are sent again with their `sent_at` get the verdicts that they first got, on simulated clusters."""

import asyncio
import datetime as dt
import json
import math
import random
from collections import Counter
from functools import partial

import pytest
from structlog.testing import capture_logs

from cierre import CierreError, load_config
from cierre.codes import Urgency
from cierre.desk.deployment import Deployment
from cierre.desk.sorting import sort_inputs
from cierre.intake.routing import partition_of
from cierre.recordings import backup_format
from cierre.rules.calendar import local
from cierre.streaming.kafka import calls
from cierre.streaming.log import LogError
from cierre.streaming.shard import clocks, loop
from tests.desk.test_restoring import LATER, back_up, restore, standing, without_ids
from tests.desk.test_sending_again import ANEW, JULY, LISTING, TRADE, held, make_backup
from tests.rigs import feed, histories
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated import clock
from tests.rigs.simulated.scene import play
from tests.rigs.sizes import size
from tests.streaming.shard.test_defects import DAY, SP

CALL = "AX 1600I"
EARLY_LISTING = LISTING | {"ts": feed.at("06-03 07:30").isoformat()}
HOLDINGS = [
    feed.series("06-03 07:10", "call", "09-19", "16"),
    *(feed.position("06-03 08:00", account, CALL, each) for account, each in (("a", 60), ("b", -60))),
]


@pytest.fixture(autouse=True)
def days_pass_quickly(monkeypatch):
    for module, name in ((loop, "IDLE_SECONDS"), (clocks, "READ_SECONDS"), (calls, "WATCH_SECONDS")):
        monkeypatch.setattr(module, name, 20_000)
    monkeypatch.setattr(clock, "SECONDS_MAX", 30 * 86_400)


def sent(when, record):
    return record | {"sent_at": feed.at(when).isoformat()}


def time_of(record, field="sent_at"):
    return dt.datetime.fromisoformat(record[field]).timestamp()


def verdicts(outputs):
    """Each reject's code and record. One from the future is quoted inside a fault."""
    records = [(each["code"], json.loads(each["record"])) for each in outputs.of("reject")]
    return Counter((code, str(json.loads(each["record"]) if "record" in each else each)) for code, each in records)


def before_and_after(records, kept, tmp_path, draw=None, wall_clock=True, config=None):
    """The outputs of a deployment that is backed up after `kept` of the records, and of one restored from that.

    The second is sent the rest and an overlap, by three senders in turn. Each lost reject must come again.
    """
    draw = draw or random.Random(0)
    path = tmp_path / "backup"
    end = feed.clock(f"{local(time_of(records[-1])) + dt.timedelta(days=2):%m-%d} 23:00")

    earlier = Counter()

    async def old(scene):
        scene.start_all()
        for index, record in enumerate([*records, end | {"sent_at": end["ts"]}]):
            if index == kept:
                await back_up(scene, path)
                earlier.update(verdicts(scene.outputs))
            await asyncio.sleep(time_of(record) - scene.wall())
            await scene.deliver({name: each for name, each in record.items() if name != "sent_at"})
        await asyncio.sleep(10)
        return scene.outputs

    async def new(scene):
        await restore(scene, path)
        # Any earlier reject that is sent a second time comes with its first copy, as the manual says.
        twins = [each | {"sent_at": None} for each in records[kept:]]
        first = max(0, kept - draw.choice([0, 5, 20]))
        again = [each for each in records[:first] if each | {"sent_at": None} in twins] + records[first:]
        await scene.deliver(*sorted([*again, end], key=lambda _: draw.randrange(3)), pause=0)
        await sort_inputs(scene.log(), wall_clock)
        scene.start_all()
        await asyncio.sleep(60)
        export = await scene.record(tmp_path / "since", backup_format.read(str(path)))
        assert by_stream(replayed(path, export)) == by_stream(scene.received)
        return scene.outputs

    start = f"{local(time_of(records[0]) - 60):%m-%d %H:%M}"
    first = play(old, start, wall_clock=wall_clock, shards=draw.randint(1, 2), config=config)
    second = play(new, **LATER, shards=draw.randint(1, 3), config=config)
    assert not verdicts(first) - earlier - verdicts(second)
    return first, second


def books(outputs):
    """An output's own `ts` is the time that its share had reached, which on the wall clock differs from run to run."""
    return without_ids([each | {"ts": None} for each in outputs])


@pytest.mark.parametrize("wall_clock", [True, False])
@pytest.mark.parametrize("seed", range(size(4, 200, quick=1)))
def test_a_restore_ends_with_the_old_books_however_late_the_records_came(seed, wall_clock, tmp_path):
    draw, history = random.Random(seed), histories.history(seed)
    (config := tmp_path / "config.toml").write_text(history.config)
    delays = [0.2] * 12 + [60, 3600, 5 * 3600, 86_400, 3 * 86_400, -3600]
    times = [time_of(record, "ts") + draw.choice(delays) * draw.uniform(0.5, 1) for record in history.records]
    records, last = [], 0
    for time, record in sorted(zip(times, history.records, strict=True), key=lambda pair: pair[0]):
        last = max(time, last + 2)
        last += 2 * (not 2 < last % 60 < 59)  # Within a second or so of a deadline, either verdict can come.
        records.append(record | {"sent_at": local(last).isoformat()})
    kept = draw.randrange(1, len(records) // 2)
    old, new = before_and_after(records, kept, tmp_path, draw, wall_clock, config)
    assert books(standing(old, new)) == books(old)


REMEDIES = {
    "a trade entered anew": (
        [
            sent("06-03 10:00", TRADE),
            sent("06-03 10:01", EARLY_LISTING),
            sent("06-03 10:02", ANEW),
        ],
        ["not_listed"],
        (JULY, 30),
    ),
    "a trade from the future, entered anew": (
        [
            sent("06-03 10:01", LISTING),
            sent("06-03 10:01:30", ANEW | {"ts": feed.at("06-03 11:00").isoformat()}),
            sent("06-03 10:05", ANEW | {"trade_id": "again"}),
        ],
        ["future_time"],
        (JULY, 30),
    ),
    "a smaller instruction, cancelled after a late trade": (
        [
            sent("06-03 11:00", feed.instruct("06-03 11:00", "a", CALL, quantity=10, instruction_id="1")),
            sent("06-03 11:01", feed.instruct("06-03 11:01", "a", CALL, quantity=500, instruction_id="2")),
            sent("06-03 11:02", feed.instruct("06-03 11:02", "a", CALL, quantity=20, instruction_id="3")),
            sent("06-03 11:03", feed.trade("06-03 10:50", CALL, "0.50", 5, buyer="a", seller="b")),
            sent("06-03 12:00", feed.instruct("06-03 12:00", "a", CALL, "cancel", instruction_id="3")),
        ],
        ["exceeds_position"],
        (CALL, 55),
    ),
    "a trade too late in a silent market, entered anew": (
        [
            sent("06-04 15:30", feed.trade("06-03 14:00", SP, "16.00", 30, buyer="a", seller="b")),
            sent("06-05 10:00", feed.trade("06-05 10:00", SP, "16.00", 30, buyer="a", seller="b")),
        ],
        ["too_late"],
        (SP, 30),
    ),
}


@pytest.mark.parametrize(("lost", "rejects", "position"), REMEDIES.values(), ids=REMEDIES)
def test_what_made_up_for_a_reject_counts_once(lost, rejects, position, tmp_path):
    kept = [sent(f"06-03 08:0{minute}", each) for minute, each in enumerate(HOLDINGS)]
    old, new = before_and_after([*kept, *lost], len(kept), tmp_path)
    assert old.rejects == new.rejects == rejects
    symbol, long = position
    assert new.of("position_report", account="a", symbol=symbol)[-1]["long"] == long


def test_a_close_that_came_after_the_adjustment_is_late_again(tmp_path):
    """A dividend of 2 on the first close, of 16, is a factor of 0.875. On the late close, of 20, it would be 0.9."""
    records = [
        sent("06-03 14:57", feed.action("06-03 14:57", "special_dividend", "06-04", amount="2")),
        sent("06-03 15:03", feed.close("06-03", "16.00")),
        sent("06-04 08:00", feed.close("06-03", "20.00", when="06-03 18:30")),
    ]
    for outputs in before_and_after(records, 1, tmp_path):
        assert outputs.fields("adjustment", "factor", old_symbol=SP) == [("0.87500000",)]
        assert len(outputs.of("alert", code="adjustment_affected")) == 1


@pytest.mark.parametrize(("when", "due"), [("06-04 12:59", "2025-06-04"), ("06-04 13:01", "2025-06-05")])
def test_a_silent_market_publishes_no_cash_as_due_at_an_hour_that_has_passed(when, due, tmp_path):
    """The late trade is 0.10 below the price, on 100 shares."""
    records = [sent("06-03 14:56", DAY[2]), sent("06-03 15:03", DAY[-2])]
    records.append(sent(when, feed.trade("06-03 11:00", SP, "15.90", 1, buyer="c", seller="b")))
    for outputs in before_and_after(records, 1, tmp_path):
        assert outputs.fields("cash_flow", "cash value_date", account="c")[0] == ("10.00", due)


def test_a_record_from_a_fast_clock_does_not_pass_the_cut_off_ahead_of_a_timely_one(tmp_path):
    kept = [sent(f"06-03 08:0{minute}", each) for minute, each in enumerate(HOLDINGS)]
    lost = [
        sent("06-03 15:14:55", feed.close("06-03", "16.00", when="06-03 15:15:03")),
        sent("06-03 15:14:58", feed.instruct("06-03 15:14:58", "a", CALL, quantity=10)),
    ]
    for outputs in before_and_after([*kept, *lost], len(kept), tmp_path):
        assert outputs.fields("exercise_notice", "date quantity", account="a") == [("2025-06-03", 10)]


def test_a_record_that_came_before_its_time_and_again_after_the_backup_counts(tmp_path):
    records = [sent("06-03 09:00", HOLDINGS[0]), sent("06-03 09:01", ANEW), sent("06-03 10:01", LISTING)]
    old, new = before_and_after([*records, sent("06-03 10:03", ANEW)], 2, tmp_path)
    assert (old.rejects, new.rejects) == (["future_time"], ["rejected_before"])
    assert new.of("position_report", account="a")[-1]["long"] == 30


@pytest.mark.parametrize("shards", [1, 2, 3])
@pytest.mark.parametrize("gives_config", [True, False])
def test_what_was_sent_before_a_change_of_rules_is_judged_by_the_old_ones(gives_config, shards, tmp_path):
    """On the feed's clock. The change adds a class, and widens the window of WAL, whose day has not opened by then."""
    (rules := tmp_path / "rules.toml").write_text(
        'classes.CXC = { underlying = "CEMEX CPO", kind = "future" }\nclasses.WAL = { window_seconds = 600 }'
    )
    cemex = feed.trade("06-03 07:45", "CXC SP25", "10.00", 100, buyer="a", seller="b")
    before = [feed.trade("06-03 08:00", SP, "16.00"), cemex]
    after = [cemex, *(feed.trade(f"06-03 {at}", "WAL SP25", price) for at, price in (("07:40", 9), ("14:52", 52)))]
    after += [feed.trade("06-03 14:58", "WAL SP25", 50), feed.clock("06-04 15:01"), cemex | {"trade_id": "too late"}]
    make_backup(
        path := tmp_path / "backup", [feed.close("06-02", "50.00", "WALMEX *"), feed.clock("06-02 18:00")], day=[]
    )

    async def story(scene):
        await restore(scene, path)
        for hour, records in ((11, after), (9, before)):
            await scene.deliver(*(sent(f"07-01 {hour:02}:0{at}", each) for at, each in enumerate(records)), pause=0)
        await sort_inputs(scene.log(), False, newest=load_config(rules).rules if gives_config else None)
        scene.hold_at = feed.at("07-01 10:00").timestamp()
        with capture_logs() as logs:
            scene.start_all()
            await asyncio.sleep(10)
        assert [each["event"] for each in logs].count("shard_holding") == shards
        for shard in range(shards):
            await scene.stop(shard)
        scene.config, scene.accept_new_rules, scene.hold_at = load_config(rules), True, math.inf
        scene.start_all()
        await asyncio.sleep(30)
        return scene.outputs, scene.halts

    outputs, halts = play(story, **LATER, shards=shards)
    if gives_config or partition_of("CEMEX CPO", shards) == 0:
        assert (sorted(outputs.rejects), halts) == (["too_late", "unknown_symbol"], {})
        assert outputs.price("WAL SP25", "06-03")["price"] == "51.00"
        assert outputs.fields("position_report", "long", account="a") == [(100,)]
    else:
        assert "give `cierre topics sort` the newest --config" in halts[0] and not outputs.of("position_report")


@pytest.mark.parametrize(
    ("of_the_feed", "added", "outcome"),
    [
        ([TRADE, ANEW], [sent("06-03 07:31", EARLY_LISTING), feed.cancel("06-03 10:00", JULY, "7")], (30, [])),
        ([TRADE], [sent("06-03 10:01", LISTING), sent("06-03 10:02", TRADE)], (30, ["not_listed"])),
    ],
)
def test_a_record_of_a_feed_is_put_right_by_adding_one(of_the_feed, added, outcome, tmp_path):
    make_backup(path := tmp_path / "backup", [])

    async def story(scene):
        await restore_and_sort(scene, path, [*added, *of_the_feed])
        return await finish(scene)

    assert play(story, **LATER) == outcome


async def restore_and_sort(scene, path, records, wall_clock=True):
    await restore(scene, path)
    await scene.deliver(*records, pause=0)
    warnings = []
    await sort_inputs(scene.log(), wall_clock, warnings.append)
    return warnings


async def finish(scene):
    scene.start_all()
    await asyncio.sleep(3)
    await scene.deliver(*DAY[-2:], pause=2)
    return held(scene), scene.outputs.rejects


@pytest.mark.parametrize(
    ("amiss", "wrong", "as_advised", "right"),
    [
        pytest.param(
            [sent("06-03 10:00", TRADE), EARLY_LISTING | {"sent_at": 1748966460}, sent("06-03 10:02", ANEW)],
            (60, []),
            [sent("06-03 10:00", TRADE), sent("06-03 10:01", EARLY_LISTING), sent("06-03 10:02", ANEW)],
            (30, ["not_listed"]),
            id="an old reject has not come again",
        ),
        pytest.param(
            [TRADE, sent("06-03 10:01", LISTING), sent("06-03 10:02", ANEW)],
            (30, ["not_listed"]),
            [sent("06-03 10:01:30", TRADE), sent("06-03 10:01", LISTING), sent("06-03 10:02", ANEW)],
            (60, []),
            id="an accepted record is rejected",
        ),
    ],
)
def test_a_record_with_no_sent_at_is_warned_of_and_a_second_restore_mends_it(amiss, wrong, as_advised, right, tmp_path):
    make_backup(path := tmp_path / "backup", [])

    async def story(scene, records):
        warnings = await restore_and_sort(scene, path, records)
        outcome = await finish(scene)
        await (deployment := Deployment(scene.log())).refresh()
        assert ("judged_afresh", Urgency.CHECK) in [(each.code, each.urgency) for each in deployment.strays]
        return outcome, ["1 of the records have no `sent_at`" in each for each in warnings]

    assert play(partial(story, records=amiss), **LATER, shards=2) == (wrong, [True])
    assert play(partial(story, records=as_advised), **LATER, shards=2) == (right, [])


def test_records_that_were_sent_together_are_merged_by_time_whatever_is_sent_again_before_them(tmp_path):
    make_backup(path := tmp_path / "backup", [])
    later = [feed.trade("06-03 12:00", SP, "16.00"), feed.series("06-03 13:00", "future", "08-15")]
    records = [*(sent("06-03 13:00", each) for each in later), *(sent("06-03 10:05", each) for each in (ANEW, LISTING))]

    async def story(scene):
        await restore_and_sort(scene, path, records)
        return await finish(scene)

    assert play(story, **LATER) == (30, [])


def test_what_the_backup_had_yet_to_apply_comes_first_and_in_its_own_order(tmp_path):
    too_many = feed.instruct("06-03 11:00", "a", CALL, quantity=500)
    make_backup(path := tmp_path / "backup", HOLDINGS, [too_many, feed.position("06-03 10:00", "c", CALL, 0), TRADE])

    async def story(scene):
        listing = sent("06-03 11:05", EARLY_LISTING)
        assert await restore_and_sort(scene, path, [listing, sent("06-03 11:06", ANEW)]) == []
        await finish(scene)
        return scene.outputs.of("position_report", account="a", symbol=JULY)[-1]["long"], scene.outputs.rejects

    assert play(story, **LATER, shards=2) == (30, ["not_listed", "exceeds_position"])


def test_no_shard_starts_before_the_sort_and_no_backup_is_taken_until_it_is_applied(tmp_path):
    make_backup(path := tmp_path / "backup", [LISTING])

    async def story(scene):
        await restore(scene, path)
        await scene.deliver(sent("06-03 10:02", ANEW), pause=0)
        for shard in range(3):
            with pytest.raises(LogError, match="Run `cierre topics sort`"):
                await scene._own(shard)
        await sort_inputs(scene.log())
        scene.hold_at = feed.at("06-03 10:01").timestamp()
        scene.start_all()
        await asyncio.sleep(3)
        with pytest.raises(CierreError, match="yet to apply all that `cierre topics sort` put in order"):
            await back_up(scene, tmp_path / "second")
        for shard in range(3):
            await scene.stop(shard)
        scene.hold_at = float("inf")
        assert await finish(scene) == (30, [])
        assert not scene.outputs.of("alert", code="unknown_field")
        assert not (await back_up(scene, tmp_path / "second")).pending

    play(story, **LATER, shards=3)


@pytest.mark.parametrize(
    ("records", "wall_clock", "error"),
    [
        ([ANEW | {"sent_at": "2025-06-03T10:02:00"}], True, r"`sent_at` of \S+trades\[0\]@\d+ is not an RFC 3339"),
        ([ANEW | {"sent_at": "2099-06-03T10:02:00Z"}], True, "is in the future"),
        ([sent("07-01 10:00", ANEW)], True, "not on the wall clock. Add --clock feed"),
        ([sent("07-01 10:00", ANEW), DAY[-2]], False, "with a `sent_at` in every record"),
    ],
)
def test_times_that_cannot_be_right_are_refused_and_the_advice_works(records, wall_clock, error, tmp_path):
    make_backup(path := tmp_path / "backup", [LISTING])

    async def story(scene, records):
        await restore_and_sort(scene, path, records, wall_clock=False)
        return await finish(scene)

    with pytest.raises(CierreError, match=error):
        play(partial(restore_and_sort, path=path, records=records, wall_clock=wall_clock), **LATER)
    assert play(partial(story, records=[sent("07-01 10:00", each) for each in records]), **LATER) == (30, [])
