"""The main job on releases of Kafka other than that of `cierre dev`, which every other test uses."""

import os
import re
import subprocess

import pytest

from cierre.dev_servers.kafka_cluster import SMALL_JVM
from cierre.dev_servers.kafka_server import KafkaServer
from tests.deploy.manifests import SERVICES
from tests.rigs.deployment import Deployment, eventually, window
from tests.rigs.feed import cierre

COMPOSE_RELEASE = re.fullmatch(r"apache/kafka:\$\{KAFKA_RELEASE:-([\d.]+)\}", SERVICES["kafka"]["image"])[1]


def check_volume(volume, release):
    """Runs the script of the Compose service `check-volume`, with this machine's shell."""
    command = [part.replace("$$", "$") for part in SERVICES["check-volume"]["entrypoint"]]
    environment = os.environ | {"IMAGE": f"apache/kafka:{release}"}
    return subprocess.run(command, cwd=volume, env=environment, capture_output=True, text=True)


@pytest.mark.usefixtures("java")
@pytest.mark.parametrize("kafka_release", ["3.9.1", COMPOSE_RELEASE])
def test_the_sample_reaches_a_subscriber_through_a_worker_that_is_replaced(kafka_release, redis_server, tmp_path):
    kafka = KafkaServer(tmp_path / "kafka", release=kafka_release)
    kafka.jvm = SMALL_JVM
    (volume := kafka.directory / "data").mkdir(parents=True)
    assert check_volume(volume, kafka_release).returncode == 0  # Kafka must bear the note that it leaves.
    lines = cierre("sample").stdout.splitlines()
    middle = len(lines) // 2
    with kafka, Deployment(kafka.address, redis_server.url, f"k{kafka.port}", tmp_path) as deployment:
        assert f"Kafka version: {kafka_release}\n" in kafka.log_file.read_text()
        first = deployment.create().worker()
        deployment.publish(lines[:middle], "--no-end-day")
        eventually(lambda: first.metric("cierre_records_total") >= middle)
        first.stop()
        deployment.worker()
        deployment.publish(lines[middle:])
        deployment.assert_published(deployment.recording(lines))
        eventually(lambda: window(deployment, "AXL SP25"))
        assert check_volume(volume, kafka_release).returncode == 0
        kafka.kill()


def test_compose_runs_no_release_that_skips_markers():
    assert not COMPOSE_RELEASE.startswith("4.3.") and COMPOSE_RELEASE != "4.4.0"


def test_compose_starts_no_kafka_on_a_volume_that_a_later_release_formatted(tmp_path):
    check = SERVICES["check-volume"]
    assert SERVICES["kafka"]["depends_on"] == {"check-volume": {"condition": "service_completed_successfully"}}
    assert check["environment"]["IMAGE"] == SERVICES["kafka"]["image"]
    assert check["volumes"] == SERVICES["kafka"]["volumes"] == [f"kafka:{check['working_dir']}"]
    assert check["working_dir"] == SERVICES["kafka"]["environment"]["KAFKA_LOG_DIRS"]

    (tmp_path / "meta.properties").touch()  # As Cierre 0.1.0 left it.
    refusal = check_volume(tmp_path, "4.2.2")
    assert refusal.returncode == 1 and "KAFKA_RELEASE=4.4.0" in refusal.stderr
    assert [check_volume(tmp_path, release).returncode for release in ("4.4.0", "4.10.0")] == [0, 0]
    assert [path.name for path in tmp_path.iterdir()] == ["meta.properties"]
