"""`cierre dev`."""

import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

from cierre.commands.support.flags import ConfigFile, flag
from cierre.commands.support.terminal import interrupt_on_termination, write_lines
from cierre.errors import CierreError


def dev(
    kafka_port: Annotated[int, flag("--kafka-port", "0 takes any free port.", min=0, max=65_535)] = 9092,
    redis_port: Annotated[int, flag("--redis-port", "0 takes any free port.", min=0, max=65_535)] = 6379,
    data_dir: Annotated[
        Path | None, flag("--data-dir", "Keep the data here. Without it, it is deleted on exit.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Run a real Apache Kafka and a real Redis on loopback, until interrupted."""
    from cierre.dev_servers.kafka_server import KafkaServer
    from cierre.dev_servers.redis_server import RedisServer

    interrupt_on_termination()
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
