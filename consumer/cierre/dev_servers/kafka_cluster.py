"""Several brokers, and a controller that runs apart so that any of them can fail."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from cierre.dev_servers.kafka_server import KafkaServer
from cierre.dev_servers.process import HOST
from cierre.dev_servers.relay import Relay
from cierre.errors import CierreError

#: Four of these run on two cores.
SMALL_JVM = ("-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
CONTROLLER_ID = 100


class KafkaCluster:
    """Brokers are numbered from 1, and listen on `port` and those after it. They reach the controller by `relay`."""

    def __init__(
        self, directory: Path, brokers: int = 3, port: int = 0, properties: Mapping[str, str] | None = None
    ) -> None:
        if port + brokers > 65_536:
            raise CierreError(f"{brokers} brokers need the ports from {port} on. Choose a lower --kafka-port.")
        self.controller = KafkaServer(directory / "controller")
        self.brokers = [KafkaServer(directory / f"broker{n + 1}", port and port + n) for n in range(brokers)]
        self.address = ",".join(broker.address for broker in self.brokers)
        self.relay = Relay(self.controller.port)
        copies = min(3, brokers)
        shared = {
            "controller.quorum.voters": f"{CONTROLLER_ID}@{HOST}:{self.relay.port}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "offsets.topic.replication.factor": str(copies),
            "transaction.state.log.replication.factor": str(copies),
            "transaction.state.log.min.isr": str((copies + 1) // 2),
            "transaction.state.log.num.partitions": str(brokers),
            "min.insync.replicas": str((copies + 1) // 2),
            **(properties or {}),
        }
        self.controller.properties = shared | {
            "process.roles": "controller",
            "node.id": str(CONTROLLER_ID),
            "listeners": f"CONTROLLER://{self.controller.address}",
            "advertised.listeners": f"CONTROLLER://{HOST}:{self.relay.port}",
        }
        for number, broker in enumerate(self.brokers, 1):
            own = {"process.roles": "broker", "node.id": str(number), "listeners": f"PLAINTEXT://{broker.address}"}
            broker.properties = shared | own
        for server in self.servers:
            server.cluster_id = self.controller.cluster_id
            server.jvm = SMALL_JVM

    @property
    def servers(self) -> list[KafkaServer]:
        return [self.controller, *self.brokers]

    def __enter__(self) -> Self:
        try:
            self.controller.prepare()  # Alone, since it may have to fetch the jars.
            with ThreadPoolExecutor() as pool:
                list(pool.map(KafkaServer.prepare, self.brokers))
            # From this thread: a child dies with the thread that started it.
            for server in self.servers:
                server.launch()
            for server in self.servers:
                server.wait_until_ready()
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self) -> None:
        for server in self.servers:
            server.kill()
        self.relay.close()

    def __exit__(self, *_: object) -> None:
        try:
            with ThreadPoolExecutor() as pool:
                list(pool.map(KafkaServer.stop, self.brokers))
            self.controller.stop()
        finally:
            self.kill()
