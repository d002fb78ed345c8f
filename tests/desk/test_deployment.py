"""Questions and verdicts on the simulator, whose clock and count of bytes no real server gives."""

import asyncio
import datetime as dt

from cierre.desk import deployment as asking
from cierre.desk.deployment import Deployment
from cierre.desk.verdicts import Watch
from cierre.streaming.log import OutgoingRecord, Partition
from cierre.streaming.shard import day_index
from tests.desk.test_questions import quiet_days
from tests.rigs import feed
from tests.rigs.simulated.scene import play

SP = "AXL SP25"


async def refreshed(scene):
    await (deployment := Deployment(scene.log())).refresh()
    return deployment


async def prices_read(deployment, date):
    """The day's prices, and how many records were fetched to find them."""
    fetch, fetched = deployment.log.fetch, []

    async def counting(*arguments, **options):
        found = await fetch(*arguments, **options)
        fetched.extend(value for each in found.values() for value in each.values)
        return found

    deployment.log.fetch = counting
    return [each async for some in deployment.outputs(date, ["settlement-prices"]) for each in some], len(fetched)


def test_the_latest_day_is_read_alone_even_if_a_hundred_were_published_in_one_transaction(monkeypatch):
    monkeypatch.setattr(day_index, "DAYS_INDEXED", 50)

    async def story(scene):
        await scene.send(*quiet_days(102))
        scene.start()
        await asyncio.sleep(30)
        deployment = await refreshed(scene)
        assert len(deployment.dates()) == 50 and deployment.dates()[-1] == dt.date(2025, 11, 25)
        prices, fetched = await prices_read(deployment, dt.date(2025, 11, 25))
        assert (len(prices), fetched) == (4, 4) and len(scene.outputs.of("settlement_price")) > 750
        prices, fetched = await prices_read(deployment, dt.date(2025, 7, 8))  # Too old for the index
        assert [price.status for price in prices] == ["preliminary"] * 4 + ["final"] * 4

    play(story, "2026-01-05 10:00", wall_clock=False)


def test_the_wall_clock_raises_a_missing_input_and_a_stopped_worker_is_told_of(monkeypatch):
    async def story(scene):
        monkeypatch.setattr(asking.time, "time", scene.wall)
        scene.start()
        await scene.send(feed.close("06-19", "16.00", when="06-20 07:00"))
        await scene.until("06-20 15:09:59")
        assert not scene.outputs.of("alert")
        await scene.until("06-20 15:10:02")
        assert scene.outputs.fields("alert", "code") == [("input_missing",)]
        await scene.until("06-20 16:02")  # Past the cut-off of an expiry day, at which nothing is published
        assert await (deployment := await refreshed(scene)).backlog() == (0, [])
        await scene.stop()
        await scene.send(feed.close("06-20", "16.00", when="06-20 16:02"))
        await asyncio.sleep(0.02)  # For the marker on its way.
        assert await deployment.backlog() == (2, [])  # The record and its transaction's marker
        await scene.until("06-20 16:03")
        assert "have waited over 15 s in shard 0" in (await deployment.backlog()).problems[0]

    play(story, "06-20 15:09")


def test_a_verdict_waits_for_a_record_that_was_set_aside_as_early():
    async def story(scene):
        scene.start()
        await scene.send(feed.trade("06-03 14:56", SP, "16.00"))
        await scene.until("06-03 14:59:55")
        watch, late = await Watch.begin(scene.log()), feed.trade("06-03 15:00:03", SP, "16.00")
        watch.sent([OutgoingRecord(Partition("trades", 0), None, feed.line(late))])
        await scene.send(late)
        assert [reject.code for reject in (await watch.verdict()).rejects] == ["outside_session"]

    play(story, "06-03 14:59:50")
