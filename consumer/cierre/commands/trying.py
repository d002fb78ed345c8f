"""The commands that start local servers: dev and demo."""

import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

from cierre.commands.flags import ConfigFile, flag
from cierre.commands.terminal import write_lines
from cierre.errors import CierreError


def _interrupt_on_termination() -> None:
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.default_int_handler)


def dev(
    kafka_port: Annotated[int, flag("--kafka-port", "0 takes any free port.", min=0, max=65_535)] = 9092,
    redis_port: Annotated[int, flag("--redis-port", "0 takes any free port.", min=0, max=65_535)] = 6379,
    data_dir: Annotated[
        Path | None, flag("--data-dir", "Keep the data here. Without it, it is deleted on exit.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Run a real Apache Kafka and a real Redis on loopback, until interrupted."""
    from cierre.local.kafka_server import KafkaServer
    from cierre.local.redis_server import RedisServer

    _interrupt_on_termination()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cierre-")))
        redis = stack.enter_context(RedisServer(folder / "redis", redis_port))
        kafka = stack.enter_context(KafkaServer(folder / "kafka", kafka_port))
        write_lines([f"Ready: --kafka {kafka.address} --redis {redis.url}   (Ctrl-C stops both)".encode()])
        while True:
            for server in (kafka, redis):
                if server.process and server.process.poll() is not None:
                    raise CierreError(
                        f"{server.name} has stopped. With --data-dir, its log stays in {server.log_file}."
                    )
            time.sleep(0.5)


def demo(config: ConfigFile = None) -> None:
    """Start Kafka, Redis, a worker and the board, publish the sample, and show what comes out."""
    from cierre.commands.demonstration import demonstrate

    _interrupt_on_termination()
    with suppress(KeyboardInterrupt):
        demonstrate(config, interactive=sys.stdin.isatty() and sys.stdout.isatty())
