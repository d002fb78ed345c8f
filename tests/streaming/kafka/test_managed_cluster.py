"""One real broker, set up as a provider might: tiered storage, OAuth, a policy on topics, and ids that expire."""

import asyncio
import base64
import json
import os
import secrets
import shutil
import subprocess
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs

import confluent_kafka
import pytest
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from cierre import CierreError
from cierre.dev_servers.kafka_cluster import SMALL_JVM
from cierre.dev_servers.kafka_server import KAFKA_RELEASE, KafkaServer
from cierre.dev_servers.process import free_port
from cierre.streaming.kafka import markers, tokens
from cierre.streaming.kafka.connection import KafkaSettings, check_reachable
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.log import JOURNAL, SHARD_INPUTS, Aborted, LogError, OutgoingRecord, Partition
from tests.rigs.deployment import eventually
from tests.rigs.feed import ROOT, cierre, one_line_error
from tests.rigs.generated import busy_feed
from tests.rigs.sizes import size, unavailable

TRADES = Partition("trades", 0)
SECRET = "s3cret+word"
EXTENSIONS = "logicalCluster=one,identityPoolId=desk"


class ManagedKafka(KafkaServer):
    jvm = SMALL_JVM

    def __init__(self, directory, release):
        super().__init__(directory, release=release)
        self.oauth, listener = f"127.0.0.1:{free_port()}", "listener.name.oauth"
        module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
        self.properties = {
            "listeners": f"PLAINTEXT://{self.address},OAUTH://{self.oauth},CONTROLLER://{self.controller}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,OAUTH:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            f"{listener}.oauthbearer.sasl.jaas.config": f'{module} required unsecuredLoginStringClaim_sub="broker";',
            f"{listener}.oauthbearer.sasl.server.callback.handler.class": "ClusterValidator",
            f"{listener}.oauthbearer.connections.max.reauth.ms": "3600000",  # It closes one whose token has expired.
            "create.topic.policy.class.name": "TopicPolicy",
            "transactional.id.expiration.ms": "4000",
            "transaction.remove.expired.transaction.cleanup.interval.ms": "200",
            "remote.log.storage.system.enable": "true",
            "remote.log.storage.manager.class.name": "ColdStore",
            "remote.log.metadata.manager.listener.name": "PLAINTEXT",
            "rlmm.config.remote.log.metadata.topic.replication.factor": "1",
            "rlmm.config.remote.log.metadata.topic.min.isr": "1",
            "rlmm.config.remote.log.metadata.topic.num.partitions": "1",
            "remote.log.manager.task.interval.ms": "300",
            "remote.fetch.max.wait.ms": "100",
            "log.local.retention.ms": "1",
            "log.retention.check.interval.ms": "300",
            "log.initial.task.delay.ms": "0",
        }

    def class_path(self):
        jars, classes = super().class_path(), self.directory / "classes"
        sources = (Path(__file__).parent / "plugins").glob("*.java")
        subprocess.run(["javac", "-J-XX:TieredStopAtLevel=1", "-cp", jars, "-d", classes, *sources], check=True)
        return f"{jars}{os.pathsep}{classes}"

    def move_to_cold_storage(self, prefix, topics):
        """Returns once the broker's own disk has none of the topics' records."""
        entry = ConfigEntry("remote.storage.enable", "true", incremental_operation=AlterConfigOpType.SET)
        resources = [ConfigResource("topic", f"{prefix}.{topic}", incremental_configs=[entry]) for topic in topics]
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        for done in admin.incremental_alter_configs(resources).values():
            done.result()

        def all_gone():
            segments = [each for topic in topics for each in self.directory.glob(f"data/{prefix}.{topic}-*/*.log")]
            try:
                return segments and not any(each.stat().st_size for each in segments)
            except FileNotFoundError:
                return False

        eventually(all_gone)
        (self.directory / "chill").touch()


@pytest.fixture(scope="module", params=size([KAFKA_RELEASE], [KAFKA_RELEASE, "3.9.1"]))
def kafka(request, java, tmp_path_factory):
    if not shutil.which("javac"):
        unavailable("The broker's plugins are compiled with javac (Debian: apt install default-jdk-headless)")
    server = ManagedKafka(tmp_path_factory.mktemp("managed"), request.param)
    server.start()
    yield server
    server.kill()


def test_on_cold_storage_a_restarted_worker_publishes_nothing_again(kafka, deployment):
    records = busy_feed(3, 10)
    middle = 2 * len(records) // 3
    first = deployment.create(1).worker()
    deployment.publish(records[:middle], "--no-end-day")
    eventually(lambda: first.metric("cierre_records_total") >= middle and deployment.outputs.of("cash_flow"))
    first.stop()
    kafka.move_to_cold_storage(deployment.prefix, [JOURNAL, *SHARD_INPUTS])
    second = deployment.worker().ready()
    deployment.publish(records[middle:])
    deployment.assert_published(deployment.recording(records))
    assert not second.events("shard_halted")


def test_on_cold_storage_that_also_fails_once_a_record_is_whole(kafka, deployment):
    records = busy_feed(4, 10)
    deployment.create(1).publish(records)
    worker = deployment.worker()
    deployment.assert_published(deployment.recording(records))
    worker.stop()
    whole = cierre("record", *deployment.flags).stdout
    assert len(whole.splitlines()) >= len(records)
    kafka.move_to_cold_storage(deployment.prefix, [JOURNAL, *SHARD_INPUTS])
    assert cierre("record", *deployment.flags).stdout == whole
    (failure := kafka.directory / "fail").touch()  # The broker answers that read with error -1.
    assert cierre("record", *deployment.flags).stdout == whole
    assert not failure.exists()


def test_topics_are_created_without_the_one_setting_that_a_policy_may_forbid(deployment):
    create = ["topics", "create", *deployment.flags, "--partitions", 1]
    assert "kept 30 days" in cierre(*create, "--retention-days", 30).stderr.decode()
    assert "would not create brief.market: retention.ms is not allowed." in one_line_error(*create, "--prefix", "brief")


async def test_a_writer_whose_id_has_expired_is_not_said_to_have_been_replaced(deployment):
    await asyncio.to_thread(deployment.create, 1)
    log = KafkaLog(deployment.settings, {"trades": 1})
    await log.take_over("idle")
    await log.commit([OutgoingRecord(TRADES, None, b"before")], {})
    async with asyncio.timeout(60):
        while await markers.last_outcome(log._caller, f"{deployment.prefix}.cierre-idle", [TRADES]):
            await asyncio.sleep(0.2)
    with pytest.raises(Aborted, match=r"transactional\.id\.expiration\.ms") as caught:
        await log.commit([OutgoingRecord(TRADES, None, b"after")], {})
    assert "taken over" not in str(caught.value)
    await log.close()


def unsigned_token(seconds):
    """A JSON Web Token with no signature: RFC 7519, 6."""
    parts = {"alg": "none"}, {"sub": "desk", "exp": time.time() + seconds, "jti": secrets.token_hex()}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class Issuer(BaseHTTPRequestHandler):
    """A token endpoint of RFC 6749, 4.4. Its refusals quote the request, as a careless one's might."""

    def do_POST(self):
        server, form = self.server, parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        client = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if server.instead:
            status, body = server.instead
        elif client != "desk:s3cret%2Bword":
            status, body = 401, {"error": "invalid_client", "error_description": client}
        elif form != {"grant_type": ["client_credentials"], "scope": ["kafka write"]}:
            status, body = 400, {"error": "invalid_scope"}
        else:
            server.issued.append(unsigned_token(server.seconds))
            status, body = 200, {"access_token": server.issued[-1], "expires_in": server.seconds}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def issuer():
    with ThreadingHTTPServer(("127.0.0.1", 0), Issuer) as server:
        server.url, server.issued = f"http://127.0.0.1:{server.server_port}/token", []
        server.seconds, server.instead = 3600, None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def as_client(issuer):
    client = {"username": "desk", "password": SECRET, "token_url": issuer.url, "token_scope": "kafka write"}
    return KafkaSettings(sasl_mechanism="oauthbearer", token_extensions=EXTENSIONS, **client)


def test_commands_sign_in_with_a_client_or_a_token_file(kafka, issuer, deployment, tmp_path, monkeypatch):
    def flags(start, **values):
        named = {"sasl": "OAUTHBEARER", "token_extensions": EXTENSIONS} | values
        return [start, kafka.oauth, *(f"{start}-{name.replace('_', '-')}={value}" for name, value in named.items())]

    client = {"username": "desk", "token_url": issuer.url, "token_scope": "kafka write"}
    (path := tmp_path / "token").write_text(unsigned_token(3600) + "\n")
    recording = deployment.create(1).recording(busy_feed(9, 5))
    deployment.publish(recording, *flags("--kafka", token_file=path))
    monkeypatch.setenv("CIERRE_KAFKA_PASSWORD", SECRET)
    worker = deployment.worker(*flags("--kafka", **client))
    deployment.assert_published(recording)
    assert len(issuer.issued) == 2, "one for the worker, and one for the process that sends its heartbeats"
    assert not any(secret in worker.log_file.read_text() for secret in [*issuer.issued, "s3cret"])

    monkeypatch.delenv("CIERRE_KAFKA_PASSWORD")
    admin, producer = AdminClient(deployment.client()), confluent_kafka.Producer(deployment.client())
    admin.create_topics([NewTopic("ref.closes", 1)])["ref.closes"].result()
    producer.produce("ref.closes", (ROOT / "examples/json-feed/closes.jsonl").read_bytes().splitlines()[0])
    producer.flush()
    check = ["feed", "json", "--map", ROOT / "examples/json-feed/map.toml", "--check", "--topic", "ref.closes"]
    check += deployment.flags
    assert b"close_price" in cierre(*check, *flags("--from-kafka", password=SECRET, **client)).stdout
    path.write_text(unsigned_token(-60))
    refusal = one_line_error(*check, *flags("--from-kafka", token_file=path))
    assert refusal.endswith("the broker refused the token (invalid_token). Check --from-kafka-token-file.")


async def test_a_token_file_is_read_again_once_its_token_has_expired(kafka, deployment, tmp_path):
    await asyncio.to_thread(deployment.create, 1)
    (path := tmp_path / "token").write_text(unsigned_token(2))
    signing_in = {"sasl_mechanism": "OAUTHBEARER", "token_file": path, "token_extensions": EXTENSIONS}
    log = KafkaLog(KafkaSettings(kafka.oauth, deployment.prefix, **signing_in), {"trades": 1}, patience=1)
    with pytest.raises(LogError, match="the broker refused the token"):
        async with asyncio.timeout(60):
            while await log.ends([TRADES]):
                await asyncio.sleep(0.1)
    path.write_text(unsigned_token(3600))
    assert await log.ends([TRADES]) == {TRADES: 0}
    await log.close()


async def test_a_token_that_the_broker_refuses_is_replaced(kafka, as_client, issuer, monkeypatch):
    monkeypatch.setattr(tokens, "PAUSE_SECONDS", 0)
    settings, issuer.instead = replace(as_client, servers=kafka.oauth), (200, {"access_token": unsigned_token(-60)})
    with pytest.raises(CierreError, match=r"refused the token \(invalid_token\). Check --kafka-token-url"):
        await check_reachable(settings)
    issuer.instead = None
    await check_reachable(settings)
    with pytest.raises(CierreError, match=r"refused the credentials\. Check --kafka-token-extensions"):
        await check_reachable(replace(settings, token_extensions=None))


async def test_a_token_is_renewed_before_it_expires_and_serves_while_its_issuer_is_down(as_client, issuer, monkeypatch):
    source = tokens.TokenIssuer(as_client)

    async def token_at(seconds):
        monkeypatch.setattr(tokens, "time", SimpleNamespace(monotonic=lambda: seconds))
        token = await source.token()
        source._thread.submit(int).result()  # A renewal that it started has ended.
        return issuer.issued.index(token)

    assert [await token_at(0), await token_at(2000), len(issuer.issued)] == [0, 0, 1]
    await token_at(3000)
    issuer.instead = 503, {}
    assert [await token_at(3001), await token_at(6500)] == [1, 1]
    with pytest.raises(tokens.NoToken, match="HTTP 503"):
        await token_at(6601)
    issuer.instead = None
    with pytest.raises(tokens.NoToken, match="HTTP 503"):  # It is not asked again so soon.
        await token_at(6602)
    assert await token_at(6610) == 2


@pytest.mark.parametrize(
    ("changes", "instead", "cause"),
    [
        ({"password": "wrong-word"}, None, "answered with HTTP 401 (invalid_client)"),
        ({"token_scope": None}, None, "answered with HTTP 400 (invalid_scope)"),
        ({}, (200, ["a-token"]), "did not answer with an access_token in JSON"),
        ({}, (200, {"access_token": "two words"}), "did not answer with an access_token in JSON"),
    ],
)
async def test_an_issuers_refusal_is_explained_and_not_quoted(as_client, issuer, changes, instead, cause):
    issuer.instead = instead
    with pytest.raises(tokens.NoToken) as caught:
        await tokens.TokenIssuer(replace(as_client, **changes)).token()
    assert str(caught.value) == f"the token URL {cause}"


@pytest.mark.parametrize(("text", "cause"), [(None, "cannot be read"), ("", "one token"), ('{"a": "b"}', "one token")])
async def test_a_file_with_no_token(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "token").write_text(text)
    with pytest.raises(tokens.NoToken, match=cause):
        await tokens.TokenFile(tmp_path / "token", None).token()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sasl_mechanism": "PLAIN"}, "need --kafka-sasl OAUTHBEARER"),
        ({"password": None}, "needs either"),
        ({"token_file": Path("token")}, "needs either"),
        ({"token_url": "file:///token"}, "takes a URL"),
        ({"token_url": "http://desk:word@127.0.0.1/token"}, "no password in it"),
        ({"token_extensions": "logicalCluster"}, "takes NAME=VALUE"),
    ],
)
def test_token_flags_that_do_not_fit(as_client, changes, cause):
    with pytest.raises(CierreError, match=cause):
        replace(as_client, **changes)
