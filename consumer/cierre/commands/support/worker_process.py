"""The process that `cierre run` is: a worker, its board, and the signals that stop it."""

import asyncio
import os
import signal
import threading
import time
from contextlib import AsyncExitStack

import structlog

from cierre.commands.support.event_loop import run_async
from cierre.commands.support.terminal import tune_allocator, tune_collector
from cierre.commands.support.versions import RELEASE, format_versions
from cierre.config.loading import PUBLIC_SECRET, SECRET_VARIABLE
from cierre.errors import CierreError
from cierre.streaming.kafka.connection import KafkaSettings, http_address
from cierre.streaming.kafka.topics import check_topics, describe_topics, findings
from cierre.streaming.loading import load_compiled_code
from cierre.streaming.redis import windows as redis_windows
from cierre.streaming.shard.loop import WorkerContext
from cierre.streaming.worker import Worker

#: The last resort, if a client hangs on a broker that is gone. All that matters has been committed or will be redone.
HARD_EXIT_SECONDS = 9

logger = structlog.get_logger()


def run_worker(
    kafka: KafkaSettings,
    context: WorkerContext,
    redis_url: str,
    http: str | None,
    show_accounts: bool,
    redis_optional: bool,
    allow_unsafe_topics: bool = False,
) -> None:
    address = http_address(http)
    tune_allocator()

    async def serve() -> None:
        logger.info("starting", release=RELEASE, formats=format_versions())
        async with AsyncExitStack() as stack:
            redis = redis_windows.connect(redis_url)
            stack.push_async_callback(redis.aclose)
            worker = Worker(kafka, await check_topics(kafka, create_later=True), redis, context)
            try:
                await redis_windows.check_redis(redis, redis_url)
            except redis_windows.Unreachable as error:
                if not redis_optional:
                    raise
                worker.redis_health.report(error)
            await _check_settings(kafka, allow_unsafe_topics)
            if address:
                from cierre.board.server import serving

                await stack.enter_async_context(serving(worker, *address, show_accounts))
                logger.info("board_serving", url=f"http://{address[0]}:{address[1]}/")
            if context.config.secret == PUBLIC_SECRET.encode():
                logger.warning(
                    "public_assignment_secret",
                    remedy=f"Set {SECRET_VARIABLE}: anyone can foresee these draws.",
                )
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, _stop, worker)
            tune_collector()
            loading = asyncio.create_task(asyncio.to_thread(_load_in_background))
            loading.add_done_callback(worker.end_on_failure)
            await worker.run()
            logger.info("stopped")
        if not loading.done():
            os._exit(0)  # All is saved, and nothing can interrupt the compiler.

    run_async(serve())


async def _check_settings(kafka: KafkaSettings, allow_unsafe: bool) -> None:
    unsafe, risks = findings(await describe_topics(kafka), kafka.prefix)
    if unsafe and not allow_unsafe:
        raise CierreError(f"{' '.join(unsafe)} Change that, or pass --allow-unsafe-topics.")
    for finding in unsafe + risks:
        logger.warning("topic_at_risk", cause=finding)


def _load_in_background() -> None:
    """Beside the shards, which use the handlers meanwhile: on a new machine it must first be compiled."""
    started = time.monotonic()
    load_compiled_code()
    tune_collector()
    logger.info("fast_path_loaded", seconds=round(time.monotonic() - started, 1))


def _stop(worker: Worker) -> None:
    worker.stop()
    timer = threading.Timer(HARD_EXIT_SECONDS, os._exit, [0])
    timer.daemon = True
    timer.start()
