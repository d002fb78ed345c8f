"""The source on real sockets, and the whole feed on real Kafka."""

import asyncio
import json
import os
import random
from collections import Counter
from contextlib import asynccontextmanager, suppress

import pytest

from cierre.errors import CierreError
from cierre.feeds.intra import lines, live, recovery
from cierre.feeds.intra.live import IntraSource
from cierre.feeds.intra.replay_service import ReplayService
from cierre.feeds.intra.settings import Settings
from cierre.feeds.source import Checkpoint
from tests.feeds.intra import day
from tests.feeds.intra.conftest import RULES, as_json
from tests.feeds.intra.day import DECEMBER, FINAL, SEPTEMBER, final_prices
from tests.feeds.intra.exchange import (
    PASSWORD,
    USER,
    ReplayServer,
    event,
    free_udp_ports,
    ms,
    offer,
    transmit,
    unreliable,
)
from tests.rigs.deployment import PATIENCE_SECONDS, eventually
from tests.rigs.feed import Outputs, message, one_line_error


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(live, "TURN_SECONDS", 0.005)
    monkeypatch.setattr(live, "TAIL_SECONDS", 0.05)
    monkeypatch.setattr(recovery, "RETRY_SECONDS", 0.01)


class Run:
    """Takes parcels as the publishing path does."""

    def __init__(self, server, checkpoint, password, settings):
        self.a, self.b = free_udp_ports(2)
        service = server and ReplayService("127.0.0.1", server.port, USER, password)
        self.source = IntraSource([f"127.0.0.1:{self.a}", f"127.0.0.1:{self.b}"], None, service, settings, RULES)
        self.checkpoint, self.messages, self.kafka_is_up = checkpoint, Outputs(), asyncio.Event()
        self.kafka_is_up.set()
        self.task = asyncio.create_task(self._take())

    async def _take(self):
        async for parcel in self.source.parcels(self.checkpoint):
            await self.kafka_is_up.wait()
            self.messages += as_json(parcel.messages)
            self.checkpoint = Checkpoint(parcel.position, parcel.state or (self.checkpoint and self.checkpoint.state))

    async def until(self, check):
        async with asyncio.timeout(PATIENCE_SECONDS / 4):
            while not check():
                assert not self.task.done(), self.task.result()
                await asyncio.sleep(0.005)

    async def trades(self, count):
        await self.until(lambda: len(self.messages.of("trade")) >= count)
        return [int(each["trade_id"]) for each in self.messages.of("trade")]


@asynccontextmanager
async def running(server, checkpoint=None, password=PASSWORD, wait_ms=10, **settings):
    run = Run(server, checkpoint, password, Settings(wait_ms=wait_ms, **settings))
    try:
        await run.until(lambda: "lines" not in run.source.status.problems)
        yield run
    finally:
        run.task.cancel()
        with suppress(asyncio.CancelledError):
            await run.task


def traded(count):
    exchange = day.opened()
    for number in range(1, count + 1):
        exchange.trade((9,), "10:00", SEPTEMBER, number, 1, "16")
    return exchange, exchange.packets[:2], exchange.packets[2:]


async def test_the_other_line_is_waited_for_before_the_replay_service_is_asked():
    exchange, catalogue, sent = traded(3)
    with ReplayServer(exchange) as server:
        async with running(server, wait_ms=60_000) as run:
            transmit(run.a, [*catalogue, sent[0], sent[2]])
            assert await run.trades(1) == [1]
            transmit(run.b, sent)
            assert await run.trades(3) == [1, 2, 3] and not server.requests


async def test_joining_late_takes_all_that_the_service_holds_and_reports_the_rest(monkeypatch):
    monkeypatch.setattr(recovery, "REQUEST_MESSAGES_MAX", 16)
    exchange, _, _ = traded(100)
    with ReplayServer(exchange) as server:
        server.oldest, server.logins = {9: 38}, [b"C", b"D"]
        async with running(server) as run:
            transmit(run.a, exchange.heartbeats("10:01"))
            assert await run.trades(63) == list(range(38, 101))
            (fault,) = run.messages.of("feed_fault")
            assert "messages 1 to 37 are lost" in fault["message"] and "no longer has them" in fault["message"]


@pytest.mark.parametrize(
    ("trouble", "why"), [("none", "no --replay"), ("password", "closed the connection"), ("group", "refused the login")]
)
async def test_gaps_that_cannot_be_filled_are_reported_and_the_feed_goes_on(trouble, why):
    exchange, catalogue, sent = traded(6)
    with ReplayServer(exchange) as server:
        server.logins = [b"B"] * 2
        password = "wrong" if trouble == "password" else PASSWORD
        async with running(None if trouble == "none" else server, password=password, replay_seconds=1) as run:
            transmit(run.a, [*catalogue, sent[0], sent[3], sent[5]])
            assert await run.trades(3) == [1, 4, 6]
            first, second = (each["message"] for each in run.messages.of("feed_fault"))
            assert "messages 2 to 3 " in first and "messages 5 to 5 " in second and why in first
            assert ("replay" in run.source.status.problems) == (trouble != "none")


async def test_a_replay_that_bears_its_own_time_keeps_each_quote_on_its_side_of_the_close():
    exchange, catalogue, _ = traded(0)
    exchange.trade((9,), "14:58", SEPTEMBER, 1, 1, "16")
    exchange.send(9, "14:59", offer(DECEMBER, "C", 1, "17"))
    exchange.send(9, "15:00:01", event("F"), offer(DECEMBER, "C", 0, "0"))
    with ReplayServer(exchange) as server:
        server.restamp = ms("15:02")
        async with running(server) as run:
            transmit(run.a, [*catalogue, exchange.send(9, "15:01")])
            await run.until(lambda: len(run.messages.of("quote")) == 2)
            assert [each["ts"][11:16] for each in run.messages.of("quote")] == ["14:58", "15:01"]


async def test_while_kafka_is_away_the_buffer_is_bounded_and_its_overflow_is_replayed(monkeypatch):
    exchange, catalogue, sent = traded(60)
    with ReplayServer(exchange) as server:
        async with running(server) as run:
            run.kafka_is_up.clear()
            transmit(run.a, catalogue)
            await run.until(lambda: run.source.status.events["packets"] == 2)
            monkeypatch.setattr(lines, "BUFFER_BYTES_MAX", 10 * (len(sent[0]) + lines._OVERHEAD_BYTES))
            transmit(run.a, sent)
            await run.until(lambda: run.source.status.events["buffer_overflows"] == 50)
            run.kafka_is_up.set()
            await run.trades(10)
            transmit(run.a, exchange.heartbeats("10:01"))
            assert await run.trades(60) == list(range(1, 61)) and server.requests == [(9, 11, 50)]


async def test_after_a_restart_what_was_missed_is_asked_for_though_no_packet_comes():
    exchange, catalogue, sent = traded(50)
    with ReplayServer(exchange) as server:
        async with running(server) as first:
            transmit(first.a, catalogue + sent[:3])
            await first.trades(3)
        async with running(server, first.checkpoint) as second:
            assert await second.trades(47) == list(range(4, 51)) and len(second.messages) == 47


async def test_a_session_that_ended_while_the_feed_was_stopped_is_reported():
    exchange, catalogue, sent = traded(5)
    async with running(None) as first:
        transmit(first.a, catalogue + sent[:3])
        await first.trades(3)
    exchange.new_session()
    async with running(None, first.checkpoint) as second:
        transmit(second.a, exchange.trade((9,), "11:00", SEPTEMBER, 6, 1, "16"))
        assert await second.trades(1) == [6]
        assert "any messages from 4 on are lost" in second.messages.of("feed_fault")[0]["message"]


@pytest.mark.parametrize(
    ("listen", "why"),
    [(":4000", "both parts"), ("127.0.0.1", "both parts"), ("feed:1", "in figures"), ("239.0.0.1:1", "--interface")],
)
def test_no_address_has_a_default(listen, why):
    """No socket is opened until the source runs."""
    with pytest.raises(CierreError, match=why):
        IntraSource([listen], None, None, Settings(), RULES)


def test_the_replay_service_needs_its_password_which_is_never_shown():
    flags = ("--listen", "127.0.0.1:1", "--replay", "127.0.0.1:1", "--replay-user", USER)
    assert "CIERRE_REPLAY_PASSWORD" in one_line_error("feed", "intra", *flags)
    assert PASSWORD not in repr(ReplayService("127.0.0.1", 1, USER, PASSWORD))


def test_through_loss_and_a_kill_each_input_comes_once_and_the_prices_are_a_replays(deployment, imported, replay):
    exchange, chance, (a, b) = day.opened(), random.Random(1), free_udp_ports(2)
    deployment.create()

    def start():
        flags = ("--listen", f"127.0.0.1:{a}", "--listen", f"127.0.0.1:{b}", "--replay", f"127.0.0.1:{server.port}")
        environment = os.environ | {"CIERRE_REPLAY_PASSWORD": PASSWORD}
        return deployment.feed("intra", *flags, "--replay-user", USER, environment=environment).ready()

    def send(packets):
        for port in (a, b):
            transmit(port, unreliable(packets, chance, 0.5))

    with ReplayServer(exchange) as server:
        feed = start()
        day.morning(exchange)
        send(exchange.packets)
        transmit(a, exchange.heartbeats("14:55:30"))
        eventually(lambda: feed.metric("cierre_feed_published_total") >= len(imported(exchange.packets)))
        assert server.requests
        sent = len(exchange.packets)
        day.afternoon(exchange)
        send(exchange.packets[sent : sent + 6])
        feed.kill()
        feed.wait()
        feed, sent = start(), len(exchange.packets)
        day.evening(exchange)
        send(exchange.packets[sent - 20 :])
        transmit(b, exchange.heartbeats("16:01"))
        expected = imported(exchange.packets)
        eventually(lambda: len(deployment.inputs()) >= len(expected))
        eventually(lambda: feed.metric("cierre_feed_lag") == 0)
        feed.stop()
    assert Counter(map(json.dumps, deployment.inputs())) == Counter(map(json.dumps, expected))
    assert not any(PASSWORD in each.log_file.read_text() for each in deployment.workers)

    deployment.publish([message("clock", "06-03 23:00")], "--no-end-day")
    deployment.worker()
    prices = final_prices(replay(expected))
    eventually(lambda: len(final_prices(deployment.outputs)) >= len(prices))
    assert final_prices(deployment.outputs) == prices and prices.items() >= FINAL.items()
    assert not deployment.outputs.of("reject")
