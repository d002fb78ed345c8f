"""The process that each `cierre feed` is: a source, the publishing path, its health, and the signals that stop it."""

import asyncio
import re
import signal
from contextlib import AsyncExitStack, suppress

import structlog

from cierre.commands.support.event_loop import open_log, run_async
from cierre.commands.support.terminal import tune_collector
from cierre.errors import CierreError
from cierre.feeds.source import Source
from cierre.gateways.feeding import Feeder
from cierre.rules.terms import Rules
from cierre.streaming.kafka.connection import KafkaSettings, http_address
from cierre.streaming.kafka.topics import ensure_topic
from cierre.streaming.log import FEEDS

#: After a signal, the parcel in hand gets this long to commit.
STOP_SECONDS = 8

logger = structlog.get_logger()


def run_feed(
    kafka: KafkaSettings, rules: Rules, name: str, http: str | None, source: Source, again: bool = False
) -> None:
    if not re.fullmatch(r"[\w.-]{1,64}", name, re.ASCII):
        raise CierreError("--name takes up to 64 letters, digits, dots, hyphens and underscores.")
    address = http_address(http)

    async def feed() -> None:
        await ensure_topic(kafka, FEEDS)
        async with AsyncExitStack() as stack:
            feeder = Feeder(await stack.enter_async_context(open_log(kafka)), rules, name, source, again)
            if address:
                from cierre.board.server import serving_feed

                await stack.enter_async_context(serving_feed(feeder, *address))
            tune_collector()
            await _until_stopped(feeder)
            logger.info("stopped", feed=name, published=feeder.status.published.total())

    run_async(feed())


async def _until_stopped(feeder: Feeder) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    running = asyncio.create_task(feeder.run())
    stopping = asyncio.create_task(stop.wait())
    await asyncio.wait([running, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    if not running.done():
        with suppress(TimeoutError):
            await asyncio.wait_for(feeder.idle.wait(), STOP_SECONDS)
        running.cancel()
    with suppress(asyncio.CancelledError):
        await running
