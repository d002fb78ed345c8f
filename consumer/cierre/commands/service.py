"""The process around the service: its event loop, logs and signals."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, TypeVar

import structlog
import uvloop

from cierre.commands.terminal import tune_collector
from cierre.errors import CierreError
from cierre.files.config import PUBLIC_SECRET, SECRET_VARIABLE
from cierre.streaming import redis_windows
from cierre.streaming.connection import KafkaSettings, host_and_port
from cierre.streaming.kafka_log import KafkaLog
from cierre.streaming.log import LogError
from cierre.streaming.shard import Surroundings
from cierre.streaming.topics import check_topics
from cierre.streaming.worker import Worker

T = TypeVar("T")
#: The last resort, if a client hangs on a broker that is gone. All that matters has been committed or will be redone.
HARD_EXIT_SECONDS = 9

logger = structlog.get_logger()


def run_async(main: Coroutine[Any, Any, T]) -> T:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    # The clients log each retry as text. Their failures reach Cierre as errors, and are logged once, with a cause.
    for name in ("aiokafka", "asyncio", "aiohttp"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    return uvloop.run(main)


@asynccontextmanager
async def open_log(kafka: KafkaSettings) -> AsyncIterator[KafkaLog]:
    log = KafkaLog(kafka, await check_topics(kafka))
    try:
        yield log
    except LogError as error:
        raise CierreError(f"{error}. Check the broker and run the command again.") from None
    finally:
        await log.close()


def run_worker(
    kafka: KafkaSettings,
    around: Surroundings,
    redis_url: str,
    http: str | None,
    show_accounts: bool,
    redis_optional: bool,
) -> None:
    address = host_and_port(http if ":" in http else f":{http}", "--http") if http else None

    async def serve() -> None:
        async with AsyncExitStack() as stack:
            redis = redis_windows.connect(redis_url)
            stack.push_async_callback(redis.aclose)
            worker = Worker(kafka, await check_topics(kafka), redis, around)
            try:
                await redis_windows.check_redis(redis, redis_url)
            except redis_windows.Unreachable as error:
                if not redis_optional:
                    raise
                worker.redis_health.report(error)
            if address:
                from cierre.board.server import serving

                await stack.enter_async_context(serving(worker, *address, show_accounts))
                logger.info("board_serving", url=f"http://{address[0]}:{address[1]}/")
            if around.config.secret == PUBLIC_SECRET.encode():
                logger.warning(
                    "public_assignment_secret",
                    remedy=f"Set {SECRET_VARIABLE}: anyone can foresee these draws.",
                )
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, _stop, worker)
            tune_collector()
            await worker.run()
            logger.info("stopped")

    run_async(serve())


def _stop(worker: Worker) -> None:
    worker.stop()
    timer = threading.Timer(HARD_EXIT_SECONDS, os._exit, [0])
    timer.daemon = True
    timer.start()
