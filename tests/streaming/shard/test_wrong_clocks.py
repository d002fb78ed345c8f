"""While the worker's clock, the monotonic one and the brokers' disagree, no deadline passes."""

import asyncio
import datetime as dt
import random

import pytest

from tests.rigs import feed
from tests.rigs.simulated.scene import play
from tests.rigs.sizes import size
from tests.streaming.shard.test_fast_clocks import CALL, MORNING, SP, exercised

TRADE = feed.trade("06-03 14:56", SP, "16.20", 130)


def priced(scene):
    return scene.outputs.fields("settlement_price", "price status", symbol=SP, date="06-03")


@pytest.mark.parametrize("jump", [45 * 60, 2 * 86_400, -45 * 60])
@pytest.mark.parametrize("whose", ["the worker's", "every machine's"])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_jump_of_fifteen_seconds_closes_nothing(jump, whose, restarts, tmp_path):
    async def story(scene):
        await scene.send(*MORNING[:-1], feed.instruct("06-03 10:00", "a", CALL, quantity=7))
        scene.start()
        await scene.until("06-03 14:40")
        scene.worker_error, scene.broker_error = jump, jump * (whose != "the worker's")
        if restarts:
            await scene.stop(cleanly=False)
            scene.start()
        await asyncio.sleep(15)
        assert f"{abs(jump)} s" in scene.statuses[0].wrong_clock
        scene.worker_error = scene.broker_error = 0
        await scene.until("06-03 14:56")
        assert (priced(scene), exercised(scene), scene.statuses[0].wrong_clock) == ([], [], None)
        await scene.send(TRADE)
        await scene.until("06-03 15:00:07")
        assert (priced(scene), scene.outputs.rejects) == ([("16.20", "preliminary")], [])
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 14:39")


@pytest.mark.parametrize("error", [600, -600])
def test_a_clock_that_is_wrong_from_the_start_holds_the_close_and_loses_no_trade(error):
    async def story(scene):
        scene.worker_error = error
        await scene.send(*MORNING[:-1])
        scene.start()
        await scene.until("06-03 14:56")
        await scene.send(TRADE)
        await scene.until("06-03 15:02")
        await scene.send(MORNING[-1])  # It is stamped past the close, and must not pass it either.
        await scene.until("06-03 15:05")
        assert priced(scene) == []
        assert scene.statuses[0].wrong_clock.endswith(f"600 s {'ahead of' if error > 0 else 'behind'} Kafka's")
        scene.worker_error = 0
        await scene.until("06-03 15:07:10")
        assert (priced(scene), scene.outputs.rejects) == ([("16.20", "preliminary")], [])

    play(story, "06-03 14:55")


@pytest.mark.parametrize("error", [4, -4])
def test_with_a_few_seconds_of_difference_a_deadline_passes_by_the_slower_clock(error):
    async def story(scene):
        scene.worker_error = error
        await scene.send(*MORNING[:-1], TRADE)
        scene.start()
        await scene.until("06-03 15:00:04.9")
        assert (priced(scene), scene.statuses[0].wrong_clock) == ([], None)
        await scene.until("06-03 15:00:06" if error > 0 else "06-03 15:00:10")
        assert priced(scene) == [("16.20", "preliminary")]

    play(story, "06-03 14:59")


@pytest.mark.parametrize("seed", range(size(4, 300, quick=2)))
def test_through_jumps_and_restarts_at_random_nothing_is_published_before_its_time(seed, tmp_path):
    draw = random.Random(seed)

    async def story(scene):
        await scene.send(*MORNING[:-1], feed.instruct("06-03 10:00", "a", CALL, quantity=7))
        scene.start()
        await asyncio.sleep(1)
        while scene.wall() < feed.at("06-03 15:16").timestamp():
            scene.worker_error = draw.choice([0, 0, 7, 60, 2700, 2 * 86_400, -60, -2700])
            scene.broker_error = draw.choice([0, scene.worker_error])
            if draw.random() < 0.2:
                await scene.stop(cleanly=False)
                scene.start()
            await asyncio.sleep(draw.uniform(1, 100))
            scene.worker_error = scene.broker_error = 0
            assert all(dt.datetime.fromisoformat(each["ts"]).timestamp() <= scene.wall() for each in scene.outputs)
            await asyncio.sleep(draw.uniform(5, 100))
        await scene.send(MORNING[-1])
        await asyncio.sleep(10)
        assert (exercised(scene), scene.outputs.rejects) == ([("a", 7), ("b", 7)], [])
        await scene.assert_record_replays(tmp_path)

    play(story, "06-03 14:55")
