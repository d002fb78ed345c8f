import os
import secrets
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from cierre.dev_servers.kafka_server import KafkaServer, missing_tools
from cierre.dev_servers.redis_server import RedisServer
from cierre.engine import invariants
from cierre.streaming.loading import load_compiled_code
from tests.rigs.deployment import Deployment
from tests.rigs.released import Release
from tests.rigs.sizes import SOAK, size, unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=size(100, 3000, quick=30),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A developer's own settings must not reach the commands under test.
for name in [name for name in os.environ if name.startswith("CIERRE_")]:
    if not name.startswith(("CIERRE_REAL_DATA", "CIERRE_SOAK", "CIERRE_QUICK", "CIERRE_CACHE_DIR", "CIERRE_SEED")):
        del os.environ[name]

# The tests start hundreds of short processes. These spare each the compiling of Cierre's source, and threads that spin.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
if not SOAK:  # No broker lives long enough to win back the work of Java's optimising compiler.
    os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


@pytest.fixture(scope="session", autouse=True)
def _fast_path():
    """So that the few records of a test take the path of a busy day's, and workers find it compiled."""
    load_compiled_code()


@pytest.fixture
def without_invariants(monkeypatch):
    """For a test that plants a fault to show that something else sees it. The invariants would stop the run first."""
    for name in ("check_open", "check_close", "check_final_run", "check_corrections"):
        monkeypatch.setattr(invariants, name, lambda *_: None)


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("CIERRE_REAL_DATA"):
        pytest.skip("CIERRE_REAL_DATA is not set: vendors' data is not part of the project")
    return Path(os.environ["CIERRE_REAL_DATA"]).resolve()


@pytest.fixture(scope="session")
def java():
    if problem := missing_tools():
        unavailable(problem)


@pytest.fixture(scope="session")
def kafka(java, tmp_path_factory):
    server = KafkaServer(tmp_path_factory.mktemp("kafka"))
    server.start()
    yield server
    server.kill()


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("release"))


@pytest.fixture
def deployment(kafka, redis_server, tmp_path):
    """A prefix of its own on the shared servers. Its workers are killed when the test ends."""
    with Deployment(kafka.address, redis_server.url, f"t{secrets.token_hex(4)}", tmp_path) as made:
        yield made


def pytest_collection_modifyitems(items):
    """Marks each test that needs Kafka or Redis, which `make check` leaves out."""
    for item in items:
        if {"java", "redis_server"} & set(item.fixturenames):
            item.add_marker(pytest.mark.servers)
