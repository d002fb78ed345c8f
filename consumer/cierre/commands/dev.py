"""`cierre dev`."""

import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ConfigFile, flag
from cierre.commands.support.terminal import interrupt_on_termination, say, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.dev_servers.kafka_server import KafkaServer

#: In a cluster, a broker that was killed stays down this long: enough to see Kafka replace it.
RESTART_SECONDS = 30


def dev(
    kafka_port: Annotated[int, flag("--kafka-port", "0 takes any free port.", min=0, max=65_535)] = 9092,
    redis_port: Annotated[int, flag("--redis-port", "0 takes any free port.", min=0, max=65_535)] = 6379,
    data_dir: Annotated[
        Path | None, flag("--data-dir", "Keep the data here. Without it, it is deleted on exit.")
    ] = None,
    config: ConfigFile = None,
    brokers: Annotated[
        int, flag("--brokers", "Run a cluster, on --kafka-port and the ports after it.", min=1, max=9)
    ] = 1,
) -> None:
    """Run a real Apache Kafka and a real Redis on loopback, until interrupted."""
    from cierre.dev_servers.kafka_cluster import KafkaCluster
    from cierre.dev_servers.kafka_server import KafkaServer
    from cierre.dev_servers.redis_server import RedisServer

    interrupt_on_termination()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cierre-")))
        redis = stack.enter_context(RedisServer(folder / "redis", redis_port))
        if brokers == 1:
            kafka = stack.enter_context(KafkaServer(folder / "kafka", kafka_port))
            address = kafka.address
            expendable = []
        else:
            cluster = stack.enter_context(KafkaCluster(folder / f"kafka-{brokers}", brokers, kafka_port))
            kafka = cluster.controller
            address = cluster.address
            expendable = cluster.brokers
        write_lines([f"Ready: --kafka {address} --redis {redis.url}   (Ctrl-C stops both)".encode()])
        for broker in expendable:
            _announce(broker)
        while True:
            for broker in expendable:
                if broker.process and broker.process.poll() is not None:
                    say(f"The broker at {broker.address} has stopped. It starts again in {RESTART_SECONDS} s.")
                    time.sleep(RESTART_SECONDS)
                    broker.start()
                    _announce(broker)
            for server in (kafka, redis):
                if server.process and server.process.poll() is not None:
                    raise CierreError(
                        f"{server.name} has stopped. With --data-dir, its log stays in {server.log_file}."
                    )
            time.sleep(0.5)


def _announce(broker: "KafkaServer") -> None:
    say(f"The broker at {broker.address} is process {broker.process and broker.process.pid}.")
