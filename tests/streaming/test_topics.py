"""Topics that are safe or refused, and a broker whose administrator has set limits."""

import signal

import pytest
from confluent_kafka import admin as kafka_admin
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ConfigEntry, ConfigResource

from cierre.dev_servers.kafka_server import KafkaServer
from cierre.dev_servers.process import free_port
from cierre.streaming.kafka.topic_settings import problems
from tests.rigs import cluster, feed
from tests.rigs.deployment import Deployment, eventually
from tests.rigs.feed import cierre, one_line_error
from tests.rigs.generated import busy_feed

SP = "AXL SP25"


@pytest.mark.parametrize(
    ("topic", "replicas", "settings", "expected"),
    [
        ("journal", 3, {}, []),
        ("journal", 3, {"retention.ms": "172800000"}, [False]),
        ("journal", 3, {"retention.ms": "172799999"}, [True]),
        ("journal", 3, {"retention.ms": "604800000", "retention.bytes": "1000000000"}, [False, True]),
        ("feeds", 3, {"cleanup.policy": "delete", "retention.ms": "604800000"}, [True]),
        ("journal", 3, {"retention.bytes": "1000000000"}, [True]),
        ("journal", 3, {"cleanup.policy": "compact"}, [True]),
        ("snapshots", 3, {"retention.ms": "604800000"}, []),
        ("snapshots", 3, {"cleanup.policy": "compact,delete", "retention.ms": "604800000"}, [True]),
        ("snapshots", 3, {"cleanup.policy": "delete"}, []),
        ("trades", 3, {"cleanup.policy": "compact"}, [True]),
        ("trades", 3, {"retention.ms": "604800000"}, []),
        ("trades", 3, {"retention.ms": "3600000"}, [False]),
        ("trades", 3, {"retention.bytes": "1000000000"}, [False]),
        ("trades", 3, {"message.timestamp.type": "CreateTime"}, [False]),
        ("obligations", 3, {"cleanup.policy": "compact"}, [False]),
        ("obligations", 3, {"unclean.leader.election.enable": "true"}, [True]),
        ("obligations", 3, {"max.message.bytes": "100000"}, [False]),
        ("obligations", 3, {"min.insync.replicas": "1"}, [False]),
        ("obligations", 3, {"min.insync.replicas": "3"}, [False]),
        ("obligations", 2, {"min.insync.replicas": "2"}, [False]),
        ("obligations", 1, {"unclean.leader.election.enable": "true"}, [False]),
    ],
)
def test_which_settings_lose_state(topic, replicas, settings, expected):
    assert [problem.loses_state for problem in problems(topic, replicas, settings)] == expected


def test_create_says_what_it_made_and_a_worker_refuses_a_journal_that_would_be_lost(deployment):
    create, prefix = ["topics", "create", *deployment.flags, "--partitions", 2], deployment.prefix
    assert "Lower --replicas" in one_line_error(*create, "--replicas", 3)
    said = [" ".join(line.split()) for line in cierre(*create, "--retention-days", 30).stderr.decode().splitlines()]
    assert f"{prefix}.trades partitions 2 replicas 1 in sync at least 1 kept 30 days" in said
    assert f"{prefix}.journal partitions 2 replicas 1 in sync at least 1 kept for ever" in said
    assert said[-1] == f"Warning: Every topic of {prefix} has one replica, which survives no broker's failure."

    entry = ConfigEntry("retention.bytes", "5000000", incremental_operation=kafka_admin.AlterConfigOpType.SET)
    resource = ConfigResource("topic", f"{prefix}.journal", incremental_configs=[entry])
    (admin := kafka_admin.AdminClient(deployment.client())).incremental_alter_configs([resource])[resource].result()
    eventually(
        lambda: next(iter(admin.describe_configs([resource]).values())).result()["retention.bytes"].value != "-1"
    )
    cause = f"{prefix}.journal has retention.bytes=5000000, which deletes the state."
    assert cause in cierre(*create, code=2).stderr.decode()
    assert cause in one_line_error("run", *deployment.flags, "--redis", deployment.redis_url)
    assert deployment.worker("--allow-unsafe-topics").ready().events("topic_at_risk")[0]["cause"] == cause


def test_a_journal_kept_for_days_is_a_warning_and_other_partitions_take_a_restore(deployment):
    create, prefix = ["topics", "create", *deployment.flags], deployment.prefix
    assert "--journal-days" in cierre(*create, "--journal-days", 1, code=2).stderr.decode()
    said = " ".join(cierre(*create, "--partitions", 1, "--journal-days", 2).stderr.decode().split())
    assert f"{prefix}.journal partitions 1 replicas 1 in sync at least 1 kept 2 days" in said
    assert f"{prefix}.trades partitions 1 replicas 1 in sync at least 1 kept for ever" in said
    risk = "has retention.ms=172800000, which loses the state if no worker runs for 2 days, so keep backups."
    assert f"Warning: {prefix}.journal {risk}" in said
    assert "run `cierre backup`, and then `cierre restore`" in one_line_error(*create, "--partitions", 2)


@pytest.mark.parametrize("meanwhile", ["frozen", "stopped"])
def test_an_input_made_again_is_noticed_although_it_has_grown_past_the_old_offset(deployment, meanwhile):
    trades = [feed.trade("06-03 14:56", SP, "16.00", 1, str(number)) for number in range(48)]
    deployment.create(1).publish(trades[:10], "--no-end-day")
    worker = deployment.worker("--kafka-session-seconds", 30)
    eventually(lambda: worker.metric("cierre_records_total") == 10)
    worker.send_signal(signal.SIGSTOP) if meanwhile == "frozen" else worker.stop()
    admin, name = kafka_admin.AdminClient(deployment.client()), f"{deployment.prefix}.trades"
    admin.delete_topics([name])[name].result()
    eventually(lambda: name not in admin.list_topics().topics)
    deployment.create(1).publish(trades[10:])
    worker.send_signal(signal.SIGCONT)
    worker = worker if meanwhile == "frozen" else deployment.worker()
    (halt,) = eventually(lambda: worker.events("shard_halted"))
    assert halt["cause"].startswith(f"{name}[0] no longer has the record that was read at offset 9")
    assert not deployment.outputs.of("settlement_price")


@pytest.mark.usefixtures("java")
def test_a_broker_with_acls_limits_short_sessions_and_a_quota(redis_server, tmp_path, monkeypatch):
    kafka, secure = KafkaServer(tmp_path / "kafka"), f"127.0.0.1:{free_port()}"
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    kafka.properties = {
        "listeners": f"PLAINTEXT://{kafka.address},SASL_PLAINTEXT://{secure},CONTROLLER://{kafka.controller}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": f'{module} required user_desk="word";',
        "listener.name.sasl_plaintext.plain.connections.max.reauth.ms": "1000",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "group.min.session.timeout.ms": "10000",
        "transaction.max.timeout.ms": "30000",
        "log.retention.bytes": "1000000",
        "quota.window.num": "6",  # The quota must let a batch of a megabyte through within the window.
    }
    with kafka, Deployment(kafka.address, redis_server.url, "strict", tmp_path) as deployment:
        records = busy_feed(11, 2500)
        deployment.create(2).publish(records, "--kafka-transaction-seconds", 30)
        monkeypatch.setenv("CIERRE_KAFKA_PASSWORD", "word")
        flags = ["--kafka", secure, "--kafka-sasl", "PLAIN", "--kafka-username", "desk"]
        admin = kafka_admin.AdminClient(deployment.client())

        def allow(kind, name, *operations):
            place = kafka_admin.ResourceType[kind], name, kafka_admin.ResourcePatternType.PREFIXED
            acls = [
                AclBinding(*place, "User:desk", "*", AclOperation[each], AclPermissionType.ALLOW) for each in operations
            ]
            assert [future.result() for future in admin.create_acls(acls).values()] == [None] * len(acls)

        def refusal():
            done = cierre("run", *flags, "--prefix", "strict", "--redis", redis_server.url, code=2)
            return done.stderr.decode().splitlines()[-1]

        assert "denies access to the topic strict.market" in refusal()
        allow("TOPIC", "own.", "DESCRIBE", "CREATE", "DESCRIBE_CONFIGS")
        assert b"Created" in cierre("topics", "create", *flags, "--prefix", "own", "--partitions", 1).stderr
        allow("TOPIC", "strict.", "READ", "WRITE")
        assert "denies access to the group strict.cierre" in refusal()
        status = ["status", *flags, "--prefix", "strict"]
        assert b"Give this user Describe on the group strict.cierre" in cierre(*status, code=1).stderr
        allow("GROUP", "strict.cierre", "DESCRIBE")
        assert b"Describe" not in cierre(*status, code=1).stderr
        allow("GROUP", "strict.cierre", "READ")
        allow("TRANSACTIONAL_ID", "strict.cierre-", "WRITE")
        assert "--kafka-session-seconds" in refusal()
        flags += ["--kafka-session-seconds", 10]
        assert "--kafka-transaction-seconds" in refusal()

        cluster.set_quota(kafka, "consumer_byte_rate", 300_000)
        worker = deployment.worker(*flags, "--kafka-transaction-seconds", 30)
        deployment.assert_published(deployment.recording(records))
        assert "DescribeConfigs" in worker.events("topic_at_risk")[-1]["cause"]
        assert not worker.events("shard_retrying") and len(worker.events("shards_assigned")) == 1
        assert worker.events("throttled")
        kafka.kill()


def test_the_group_subscribes_to_every_topic_whose_offsets_it_keeps(deployment):
    """Kafka expires a live group's offsets on other topics, and lets them be deleted."""
    deployment.create(1).worker().ready()
    assert cluster.deletable_offsets(deployment, ("trades", "quotes", "clearing", "forwarded", "journal")) == [
        "journal"
    ]
