"""Apache Kafka itself, as one KRaft node by default, from jars that Maven resolves."""

import base64
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from cierre.dev_servers.process import HOST, Server, free_port
from cierre.errors import CierreError

JAVA_MIN = 17
INSTALL = f"Install Java {JAVA_MIN} or later and Maven (Debian: apt install default-jre-headless maven)."
#: Never lower it: Kafka cannot open a data folder that a later release has formatted.
KAFKA_RELEASE = "4.4.0"


def pom_for(release: str) -> bytes:
    return files("cierre.dev_servers").joinpath("pom.xml").read_bytes().replace(b"KAFKA_RELEASE", release.encode())


def jars_folder(pom: bytes) -> Path:
    cache = os.environ.get("CIERRE_CACHE_DIR") or Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cierre"
    )
    return Path(cache, f"jars-{hashlib.sha256(pom).hexdigest()[:12]}").resolve()


def missing_tools() -> str | None:
    """What must be installed before the broker can run, if anything."""
    if not shutil.which("java"):
        return f"Kafka needs Java, which is not installed. {INSTALL}"
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True, check=False).stderr
    if not (version := re.search(r'version "(\d+)', banner)) or int(version[1]) < JAVA_MIN:
        return f"Kafka needs a newer Java than this one. {INSTALL}"
    if not jars_folder(pom_for(KAFKA_RELEASE)).is_dir() and not shutil.which("mvn"):
        return f"Kafka's jars are fetched with Maven, which is not installed. {INSTALL}"
    return None


def resolve_jars(pom: bytes) -> Path:
    """The cached folder with the pom's jars. It appears whole or not at all."""
    folder = jars_folder(pom)
    if folder.is_dir():
        return folder
    print(f"Fetching Kafka's jars with Maven, once, into {folder} ...", file=sys.stderr, flush=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        Path(work, "pom.xml").write_bytes(pom)
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=libs"]
        maven = subprocess.run(["mvn", "-B", "-q", *goal], cwd=work, capture_output=True, text=True, check=False)
        if maven.returncode:
            cause = next(iter((maven.stdout + maven.stderr).strip().splitlines()), "")[:300]
            raise CierreError(f"Maven could not fetch Kafka's jars: {cause}. Check its network settings and retry.")
        try:
            Path(work, "libs").rename(folder)
        except OSError:
            if not folder.is_dir():  # Otherwise another process has just done the same.
                raise
    return folder


class KafkaServer(Server):
    name = "Kafka"
    ready_line = "Kafka Server started"
    jvm: Sequence[str] = ("-Xmx1g",)

    def __init__(
        self,
        directory: Path,
        port: int = 0,
        properties: Mapping[str, str] | None = None,
        format_arguments: Sequence[str] = (),
        release: str = KAFKA_RELEASE,
    ) -> None:
        super().__init__(directory, port)
        self.address = f"{HOST}:{self.port}"
        self.controller = f"{HOST}:{free_port()}"
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self.properties = dict(properties or {})
        self._format_arguments = format_arguments
        self._release = release

    def class_path(self) -> str:
        return f"{resolve_jars(pom_for(self._release))}/*"

    def command(self) -> Sequence[str]:
        if problem := missing_tools():
            raise CierreError(problem)
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{self.controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{self.controller}",
            "log.dirs": "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": "0",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.state.log.num.partitions": "1",
            "log.cleaner.dedupe.buffer.size": str(16 << 20),
            "log.index.size.max.bytes": str(1 << 20),
        } | self.properties
        (self.directory / "server.properties").write_text(
            "".join(f"{key}={value}\n" for key, value in properties.items())
        )
        java = ["java", *self.jvm, "-XX:-UsePerfData", "-cp", self.class_path()]
        if not (self.directory / "data" / "meta.properties").exists():
            arguments = [
                "format",
                f"--cluster-id={self.cluster_id}",
                "-c",
                "server.properties",
                *self._format_arguments,
            ]
            tool = [*java, "-XX:TieredStopAtLevel=1", "kafka.tools.StorageTool", *arguments]
            done = subprocess.run(tool, cwd=self.directory, capture_output=True, text=True, check=False)
            if done.returncode:
                cause = " ".join((done.stderr + done.stdout).split())[:300]
                raise CierreError(f"Kafka could not format {self.directory}: {cause}. Choose an empty --data-dir.")
        return [*java, "kafka.Kafka", "server.properties"]
