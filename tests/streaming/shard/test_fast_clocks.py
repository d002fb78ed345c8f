"""On the wall clock, a feed whose clock is fast closes nothing early."""

import pytest

from tests.rigs import feed
from tests.rigs.simulated.scene import play

CALL, SP = "AX 1500I", "AXL SP25"
MORNING = [
    feed.curve("06-02"),
    feed.volatility("06-02 07:10", "0.3"),
    feed.close("06-02", "16.00"),
    feed.position("06-03 07:20", "a", CALL, 10),
    feed.position("06-03 07:20", "b", CALL, -10),
    feed.close("06-03", "16.00"),
]
TIMELY = feed.instruct("06-03 15:14:55", "a", CALL, quantity=7, instruction_id="timely")
AHEAD = {
    "on another topic": feed.quote("06-03 15:15:02", SP, "15.90", 1, "16.10", 1),
    "on the same topic": feed.position("06-03 15:15:02", "c", SP, 0),
    "on the market topic": feed.clock("06-03 15:15:02"),
}


def exercised(scene):
    return scene.outputs.fields("exercise_notice", "account quantity")


@pytest.mark.parametrize("worker", ["runs on", "is killed", "is stopped", "is away"])
@pytest.mark.parametrize("where", AHEAD)
def test_a_record_nine_seconds_ahead_does_not_make_an_instruction_late(where, worker, tmp_path):
    async def story(scene):
        await scene.send(*MORNING)
        scene.start()
        await scene.until("06-03 15:14:52")
        if worker == "is away":
            await scene.stop()
        await scene.until("06-03 15:14:53")
        await scene.send(AHEAD[where])
        await scene.until("06-03 15:14:54")
        if worker in ("is killed", "is stopped"):
            await scene.stop(cleanly=worker == "is stopped")
            scene.start()
        await scene.until("06-03 15:14:55")
        await scene.send(TIMELY)
        await scene.until("06-03 15:14:59.9")
        assert not exercised(scene)
        await scene.until("06-03 15:15:01")
        if worker == "is away":
            await scene.until("06-03 15:30")
            scene.start()
            await scene.until("06-03 15:30:01")
        assert (exercised(scene), scene.outputs.rejects) == ([("a", 7), ("b", 7)], [])
        await scene.stop()
        assert not scene.shards[0].committer.last.waiting
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 15:14:40")


def test_a_record_that_was_fifteen_minutes_ahead_is_rejected_however_late_it_is_read(tmp_path):
    async def story(scene):
        await scene.send(*MORNING, feed.position("06-03 15:20", "c", SP, 0))
        await scene.until("06-03 15:14:55")
        await scene.send(TIMELY)
        await scene.until("06-03 15:25")
        scene.start()
        await scene.until("06-03 15:25:05")
        assert (exercised(scene), scene.outputs.rejects) == ([("a", 7), ("b", 7)], ["future_time"])
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 15:05")


def test_an_early_record_counts_at_its_own_time_even_across_a_snapshot(tmp_path):
    async def story(scene):
        scene.start()
        await scene.send(feed.trade("06-03 14:56", SP, "16.00", 1, "1"))
        await scene.until("06-03 14:59:57")
        await scene.send(feed.trade("06-03 14:59:59", SP, "17.00", 1, "2"), feed.cancel("06-03 15:00:04", SP, "2"))
        await scene.send(feed.trade("06-03 14:59:57", SP, "16.20", 1, "3"), feed.cancel("06-03 15:00:06", SP, "1"))
        await scene.until("06-03 14:59:58")
        await scene.stop()
        assert len(scene.shards[0].committer.last.waiting) == 2
        scene.start()
        await scene.until("06-03 15:00:05")
        assert not scene.outputs.of("settlement_price")
        await scene.until("06-03 15:00:07")
        # The first cancellation is in time for the preliminary price, and the second revises it.
        assert [price for price, *_ in scene.outputs.history(SP, "06-03")] == ["16.10", "16.20"]
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 14:59:50")
