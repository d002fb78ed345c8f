"""Runs a command's asynchronous part, with its logs and its connection to Kafka."""

import logging
import sys
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

import structlog
import uvloop

from cierre.errors import CierreError
from cierre.streaming.kafka.calls import PATIENCE_SECONDS
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.failures import Refused
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.topics import check_topics
from cierre.streaming.log import LogError

Result = TypeVar("Result")


def run_async(main: Coroutine[Any, Any, Result]) -> Result:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.JSONRenderer(),
        ],
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),  # As it is then: a caller may replace it.
    )
    # The clients log each retry as text. Their failures reach Cierre as errors, and are logged once, with a cause.
    for name in ("aiokafka", "asyncio", "aiohttp", "redis"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    return uvloop.run(main)


@asynccontextmanager
async def open_log(kafka: KafkaSettings, patience: float = PATIENCE_SECONDS) -> AsyncIterator[KafkaLog]:
    log = KafkaLog(kafka, await check_topics(kafka), patience=patience)
    try:
        yield log
    except LogError as error:
        advice = "" if isinstance(error, Refused) else " Check the broker and run the command again."
        raise CierreError(f"{error}.{advice}") from None
    finally:
        await log.close()
