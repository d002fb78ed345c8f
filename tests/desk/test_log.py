"""`cierre log`: on the simulator, whose clock and count of records no real server gives; on files; and on Kafka."""

import asyncio
import csv
import datetime as dt
import json

import pytest
from confluent_kafka import OFFSET_END, Producer, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from cierre.desk.log_entries import log_rows
from cierre.desk.log_from_deployment import log_of_deployment
from cierre.desk.log_from_recordings import log_of_recordings
from cierre.desk.sorting import sort_inputs
from cierre.dev_servers.kafka_server import KafkaServer
from cierre.dev_servers.process import free_port
from cierre.intake.routing import partition_of
from cierre.rules.calendar import MEXICO_CITY
from cierre.streaming.shard import operator_index
from cierre_schemas import INPUT_TOPICS
from tests.desk.test_restoring import back_up, restore
from tests.project.test_first_run import blocks
from tests.project.test_runbook import run_block
from tests.rigs import feed
from tests.rigs.deployment import Deployment, eventually
from tests.rigs.feed import ROOT, cierre, one_line_error
from tests.rigs.simulated.scene import play

SP = "AXL SP25"
OPENING = feed.close("06-02", "16.00"), feed.curve("06-03")


def by(operator, record):
    return record | {"operator": operator}


def jump(scene, time):
    """The simulator runs for a few hours at most."""
    scene._shift += feed.at(time).timestamp() - scene.wall()


def verdicts(found):
    return [(row.operator, row.code or row.verdict) for row in log_rows(found.entries)]


async def logged(scene, day):
    found = await log_of_deployment(scene.log(), dt.date.fromisoformat(feed.day(day)))
    assert not found.gaps
    return verdicts(found)


def test_each_message_has_one_line_and_its_verdict_as_an_export_has(tmp_path):
    position = by("ana", feed.position("06-03 09:00", "A", SP, 5))
    elsewhere = (partition_of("AMX B", 3) + 1) % 3
    expected = [
        ("ana", "applied"),
        ("ana", "repeat"),
        ("market", "applied"),
        ("wild", "invalid_curve"),
        ("astray", "applied"),
        ("astray", "repeat"),
        ("astray too", "off_tick"),
        ("timeless", "invalid_time"),
        ("ahead", "future_time"),
        ("in vain", "unknown_trade"),
        ("in time", "applied"),
    ]

    async def story(scene):
        scene.start_all()
        await scene.deliver(*OPENING, position, position)
        await scene.deliver(by("market", feed.curve("06-03", [28, "0.07"], when="06-03 09:00")))
        await scene.deliver(by("wild", feed.curve("06-03", [28, "7"], when="06-03 09:01")))
        astray = by("astray", feed.trade("06-03 09:02", SP, "16.00"))
        for record in astray, astray, by("astray too", feed.trade("06-03 09:03", SP, "16.005")):
            await scene.send(record, partition=elsewhere)
            await asyncio.sleep(1)
        await scene.deliver(by("timeless", feed.close("06-03", "16") | {"ts": "today"}))
        await scene.deliver(by("ahead", feed.close("06-05", "16")))
        await scene.deliver(by("in vain", feed.cancel("06-03 09:05", SP, "8")))
        await scene.deliver(by("in time", feed.cancel("06-03 09:05", SP, "9")), pause=2)
        assert await logged(scene, "06-03") == [*expected[:-2], ("in vain", "held"), ("in time", "held")]
        await scene.stop(partition_of("AMX B", 3), cleanly=False)
        scene.start(partition_of("AMX B", 3))
        await scene.deliver(feed.trade("06-03 09:04", SP, "16.00", trade_id="9"))
        await scene.until("06-03 17:01")
        assert await logged(scene, "06-03") == expected
        assert await logged(scene, "06-05") == [("ahead", "future_time")]
        await scene.record(tmp_path / "export")

    play(story, "06-03 16:55", shards=3)
    exported = log_of_recordings([str(tmp_path / "export")], None, dt.date(2025, 6, 3), None)
    assert verdicts(exported) == expected and not exported.gaps


def test_a_message_shows_on_the_day_that_it_came_however_it_is_dated_and_whenever_it_is_read():
    async def story(scene):
        scene.start()
        await scene.deliver(*OPENING)
        await scene.stop()
        jump(scene, "06-04 10:00")
        await scene.deliver(by("ana", feed.close("06-03", "16.10")))
        assert await logged(scene, "06-04") == await logged(scene, "06-03") == [("ana", "not yet read")]
        jump(scene, "06-06 10:00")
        scene.start()
        await asyncio.sleep(30)
        assert await logged(scene, "06-04") == await logged(scene, "06-03") == [("ana", "applied")]
        assert await logged(scene, "06-05") == await logged(scene, "06-06") == []
        (row,) = log_rows((await log_of_deployment(scene.log(), dt.date(2025, 6, 3))).entries)
        assert row.arrived.startswith("2025-06-04T10:00:0") and row.ts == "2025-06-03T15:02:00-06:00"

    play(story, "06-03 10:00", wall_clock=False)


def test_a_message_that_waits_for_a_deadline_is_not_yet_read():
    async def story(scene):
        scene.start()
        await scene.deliver(*OPENING)
        await scene.until("06-03 15:14:53")
        stamps = {"first": "15:14:50", "early": "15:15:01", "last": "15:14:51"}
        await scene.send(*(by(name, feed.position(f"06-03 {ts}", name, SP, 1)) for name, ts in stamps.items()))
        await asyncio.sleep(2)
        assert dict(await logged(scene, "06-03")) == {"first": "applied", "early": "not yet read", "last": "applied"}
        await asyncio.sleep(20)
        assert dict(await logged(scene, "06-03")) == dict.fromkeys(stamps, "applied")

    play(story, "06-03 15:14")


def test_among_many_repeats_none_is_called_applied_and_an_export_tells_which(tmp_path):
    positions = [by("ana", feed.position("06-03 09:00", f"A{number}", SP, 1)) for number in range(25)]

    async def story(scene):
        scene.start()
        await scene.deliver(*OPENING)
        for _ in range(2):
            await scene.send(*positions)
            await asyncio.sleep(2)
        found = [verdict for _, verdict in await logged(scene, "06-03")]
        assert found == ["applied"] * 25 + ["repeat"] * 20 + ["applied or repeat"] * 5
        await scene.record(tmp_path / "export")

    play(story, "06-03 10:00")
    exported = log_of_recordings([str(tmp_path / "export")], None, dt.date(2025, 6, 3), None)
    assert [verdict for _, verdict in verdicts(exported)] == ["applied"] * 25 + ["repeat"] * 25


def test_the_trades_between_two_messages_are_not_read():
    async def story(scene):
        scene.start()
        await scene.deliver(*OPENING, by("ana", feed.trade("06-03 09:00", SP, "16.00")))
        for _ in range(30):
            await scene.send(*(feed.trade("06-03 09:01", SP, "16.00") for _ in range(100)))
        await scene.deliver(by("luis", feed.trade("06-03 09:02", SP, "16.00")), pause=5)
        fetch = (log := scene.log()).fetch
        trades = []

        async def counting(*arguments, **options):
            found = await fetch(*arguments, **options)
            trades.extend(value for where, each in found.items() if where.topic == "trades" for value in each.values)
            return found

        log.fetch = counting
        assert verdicts(await log_of_deployment(log, dt.date(2025, 6, 3))) == [("ana", "applied"), ("luis", "applied")]
        assert len(trades) == 2

    play(story, "06-03 10:00")


def test_a_day_that_has_left_the_index_is_said_to_be_short(monkeypatch):
    monkeypatch.setattr(operator_index, "RUNS_MAX", 2)

    async def story(scene):
        scene.start()
        for day in "06-03", "06-04", "06-05":
            jump(scene, f"{day} 15:03")
            await scene.deliver(by(day, feed.close(day, "16.00")), pause=2)
        assert await logged(scene, "06-04") == [("06-04", "applied")]
        assert "does not reach back" in (await log_of_deployment(scene.log(), dt.date(2025, 6, 3))).gaps[0]

    play(story, "06-03 15:00", wall_clock=False)


def test_after_a_restore_what_was_sorted_shows_once_and_earlier_days_are_said_to_be_short(tmp_path):
    async def old(scene):
        scene.start()
        await scene.deliver(*OPENING, by("before", feed.position("06-03 09:00", "A", SP, 5)))
        await back_up(scene, tmp_path / "backup")

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        curve = by("market", feed.curve("06-03", [28, "0.07"], when="06-03 10:30"))
        await scene.deliver(curve, by("after", feed.trade("06-03 10:31", SP, "16.005")), pause=0)
        await sort_inputs(scene.log())
        for expected in ["not yet read"] * 2, ["applied", "off_tick"]:
            found = await log_of_deployment(scene.log(), dt.date(2025, 6, 3))
            assert dict(verdicts(found)) == dict(zip(["market", "after"], expected, strict=True))
            assert len(found.entries) == 2 and "restore" in found.gaps[0]
            if not scene.tasks:
                scene.start_all()
                await asyncio.sleep(5)
        assert await logged(scene, "06-04") == []

    play(old, "06-03 10:00")
    play(new, "06-03 11:00", shards=2)
    assert b"A backup does not keep" in cierre("log", tmp_path / "backup", "--date", "2025-06-03", code=1).stderr


@pytest.mark.parametrize("name", ["=cmd()", 'Peña, "Ana"\n\x1b[31m'])
def test_the_log_of_a_file_keeps_text_as_text(name, tmp_path):
    close = by(name, feed.close("06-03", "16.10")) | {"sent_at": "2025-06-04T15:00:00Z"}
    path = feed.write(tmp_path / "day.jsonl", [*OPENING, close, b'{"operator": [', b'["operator"]'])
    (row,) = map(json.loads, cierre("log", path, "--date", "2025-06-04", "--format", "json").stdout.splitlines())
    assert (row["operator"], row["arrived"], row["verdict"]) == (name, "2025-06-04T09:00:00-06:00", "applied")
    assert json.loads(row["message"]) == close
    assert b",=cmd" not in cierre("log", path, "--date", "2025-06-03", "--format", "csv").stdout
    table = cierre("log", path, "--date", "2025-06-03")
    assert len(table.stdout.splitlines()) == 2 and b"\x1b" not in table.stdout and b"`sent_at`" in table.stderr
    assert "Pass --date" in one_line_error("log", path)


def test_on_kafka_the_log_has_the_time_of_arrival_and_owns_up_to_what_was_deleted(deployment, tmp_path):
    def rows(*arguments, code=0):
        done = cierre("log", *arguments, "--format", "csv", *deployment.flags, code=code)
        return [*csv.DictReader(done.stdout.decode().splitlines())], done.stderr.decode()

    def delete(topic):
        partitions = [TopicPartition(f"{deployment.prefix}.{topic}", number, OFFSET_END) for number in range(2)]
        admin = AdminClient(deployment.client())
        for deletion in admin.delete_records(partitions).values():
            deletion.result(30)

    deployment.create(2).worker().ready()
    deployment.publish([*OPENING, feed.close("06-04", "16.00")], "--no-end-day")
    began = dt.datetime.now(MEXICO_CITY)
    override = ["send", "price-override", "--symbol", SP, "--date", "2025-06-04", "--reason", "Agreed", "--price"]
    cierre(*override, "16.205", "--at", "2025-06-04T15:30", "--operator", "ana", *deployment.flags, code=1)
    # As the manual warns, a topic does not limit the type of message.
    producer = Producer(deployment.client())
    record = feed.message("price_override", "06-04 15:31", symbol=SP, date="06-04", price="16.20", reason="Agreed")
    producer.produce(f"{deployment.prefix}.quotes", feed.line(by("luis", record)), partition=0)
    producer.flush(30)
    eventually(lambda: deployment.outputs.of("settlement_price", method="override"))

    found, _ = rows("--date", "2025-06-04")
    expected = [("ana", "rejected", "off_tick"), ("luis", "applied", "")]
    assert [(row["operator"], row["verdict"], row["code"]) for row in found] == expected
    arrived = dt.datetime.fromisoformat(found[0]["arrived"])
    assert began < arrived < dt.datetime.now(MEXICO_CITY)
    assert rows("--date", arrived.date())[0][0] == found[0]
    for block in blocks("docs/audit.md", "sh"):
        assert "off_tick" in run_block(block, tmp_path, CIERRE_KAFKA=deployment.kafka, CIERRE_PREFIX=deployment.prefix)

    hanging = Producer(deployment.client(**{"transactional.id": f"{deployment.prefix}-own"}))
    hanging.init_transactions(30)
    hanging.begin_transaction()
    hanging.produce(f"{deployment.prefix}.clearing", b"{}", partition=1)
    hanging.flush(30)
    assert f"hides the end of {deployment.prefix}.clearing[1]" in rows("--date", "2025-06-04", code=1)[1]
    hanging.abort_transaction(30)
    assert rows("--date", "2025-06-04")[0] == found

    delete("rejects")
    found, said = rows("--date", "2025-06-04", code=1)
    assert [row["verdict"] for row in found] == ["unknown", "applied"] and ".rejects[" in said
    delete("operations")
    found, said = rows("--date", "2025-06-04", code=1)
    assert [row["operator"] for row in found] == ["luis"] and ".operations[" in said and "an export" in said
    found, _ = rows(tmp_path / "run.jsonl", "--date", "2025-06-04")
    assert [(row["operator"], row["verdict"], row["code"]) for row in found] == expected


def test_the_manual_lists_the_messages_of_each_topic():
    manual = (ROOT / "docs/audit.md").read_text()
    for topic, shapes in INPUT_TOPICS.items():
        assert f"| `mexder.{topic}` | {', '.join(f'`{each.__struct_config__.tag}`' for each in shapes)} |" in manual


@pytest.mark.usefixtures("java")
def test_the_manuals_acls_let_a_person_send_on_one_topic_and_no_other(redis_server, tmp_path, monkeypatch):
    kafka = KafkaServer(tmp_path / "kafka")
    secure = f"127.0.0.1:{free_port()}"
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    kafka.properties = {
        "listeners": f"PLAINTEXT://{kafka.address},SASL_PLAINTEXT://{secure},CONTROLLER://{kafka.controller}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": f'{module} required user_ana="word";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    grants = [
        (ResourceType.TOPIC, "mexder.", ResourcePatternType.PREFIXED, AclOperation.READ),
        (ResourceType.TRANSACTIONAL_ID, "mexder.cierre-send-", ResourcePatternType.PREFIXED, AclOperation.WRITE),
        (ResourceType.TOPIC, "mexder.close-prices", ResourcePatternType.LITERAL, AclOperation.WRITE),
    ]
    with kafka, Deployment(kafka.address, redis_server.url, "mexder", tmp_path) as deployment:
        admin = AdminClient(deployment.client())
        acls = [AclBinding(*place, "User:ana", "*", operation, AclPermissionType.ALLOW) for *place, operation in grants]
        for future in admin.create_acls(acls).values():
            future.result(30)
        deployment.create(1).worker().ready()
        monkeypatch.setenv("CIERRE_KAFKA_PASSWORD", "word")
        flags = ["--kafka", secure, "--kafka-sasl", "PLAIN", "--kafka-username", "ana"]
        message = ["--underlying", "AMX B", "--at", "2025-06-04T15:02", "--operator", "not ana", *flags]
        sent = cierre("send", "close-price", "--date", "2025-06-04", "--price", "16.10", *message)
        assert sent.stdout.startswith(b"Accepted: the close of AMX B on 2025-06-04 is 16.10.\nApplied.")
        assert b"mexder.operations" in cierre("send", "volatility", "--volatility", "0.3", *message, code=2).stderr
        (row,) = cierre("log", "--date", "2025-06-04", "--format", "json", *flags).stdout.splitlines()
        assert json.loads(row)["operator"] == "not ana"
