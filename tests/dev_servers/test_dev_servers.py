import signal
import subprocess

import pytest
import redis

from cierre.dev_servers.redis_server import RedisServer
from tests.rigs.feed import CIERRE, cierre, one_line_error
from tests.rigs.released import LAST_0_1_0, Release
from tests.rigs.sizes import size


@pytest.mark.usefixtures("java")
@pytest.mark.parametrize("brokers", size([1], [1, 3]))
def test_dev_opens_the_data_of_an_earlier_release_and_leaves_nothing_running(brokers, tmp_path, tmp_path_factory):
    earlier = Release(tmp_path_factory.mktemp("release"), LAST_0_1_0)
    for environment, created in ((earlier.environment, b"Created"), (None, b"exist already")):
        with subprocess.Popen(
            [*CIERRE, "dev", "--kafka-port", "0", "--redis-port", "0", "--data-dir", tmp_path, f"--brokers={brokers}"],
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
        ) as dev:
            try:
                _, _, kafka, _, url, *_ = dev.stdout.readline().split()
                assert created in cierre("topics", "create", "--partitions", 1, "--kafka", kafka).stderr
                assert "--redis-port" in one_line_error("dev", "--redis-port", url.rpartition(":")[2])
            finally:
                dev.send_signal(signal.SIGINT)
        assert dev.returncode == 0
        assert "Cannot reach" in one_line_error("record", "--kafka", kafka)
        with pytest.raises(redis.ConnectionError):
            redis.Redis.from_url(url).ping()


@pytest.mark.servers
def test_without_redis_server_the_wheels_server_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with RedisServer(tmp_path) as server:
        assert redis.Redis.from_url(server.url).eval("return 1", 0) == 1
