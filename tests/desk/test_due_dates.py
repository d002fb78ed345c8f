"""`statement --due` finds every day that owes something on the date, or says which it cannot read."""

import asyncio
import datetime as dt
import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from cierre import CierreError
from cierre.commands.support.event_loop import open_log
from cierre.desk.deployment import Deployment as Reader
from cierre.streaming.kafka.connection import KafkaSettings
from tests.desk.test_questions import ask, columns
from tests.rigs import feed
from tests.rigs.deployment import Deployment

SP, CALL = "AXL SP25", "AX 1600I"
DAYS = [f"06-{day:02}" for day in (2, 3, 4, 5, 6, 9, 10, 11, 12, 13)]
#: A gains 0.10 a share each day on ten futures. On the 3rd it exercises two calls at 16.00, whose delivery is put off
#: to the 16th. So the 16th has 100 pesos from the 13th, and 200 shares for 3,200 pesos from the 3rd.
RECORDS = feed.in_time_order(
    [
        feed.volatility("06-02 07:05", "0.25"),
        *(feed.curve(day) for day in DAYS),
        *(feed.close(day, "16.00") for day in DAYS),
        *(feed.trade(f"{day} 14:58", SP, f"16.{number}0") for number, day in enumerate(DAYS)),
        *(feed.position("06-03 08:00", "A", symbol, 10, member="M1") for symbol in (SP, CALL)),
        *(feed.position("06-03 08:00", "B", symbol, -10, member="M2") for symbol in (SP, CALL)),
        feed.instruct("06-03 09:00", "A", CALL, quantity=2),
        feed.message(
            "delivery_order", "06-03 10:00", underlying="AMX B", date="06-03", delivery_date="06-16", reason=""
        ),
    ]
)
WHOLE = [("member_cash", "-3100.00", None), ("member_shares", None, 200)]


def due(*source, date="2025-06-16", code=0):
    lines = ask("statement", *source, "--member", "M1", "--due", date, code=code)
    notices = " ".join(line["reason"] for line in lines if line["section"] == "notice")
    return columns([line for line in lines if line["section"].startswith("member_")], "section cash shares"), notices


def test_amounts_of_several_days_are_netted_and_a_day_still_to_come_is_owned_up_to(tmp_path):
    assert due(feed.write(tmp_path / "all.jsonl", RECORDS)) == (WHOLE, "")
    nets, notices = due(feed.write(tmp_path / "some.jsonl", RECORDS[:-3]))
    assert nets[0][1] == "-3200.00" and notices == "The final run of 2025-06-13 has not been made for: AMX B."


def test_a_closure_moves_all_to_the_next_day_and_both_statements_say_that_they_changed(tmp_path):
    path = feed.write(
        tmp_path / "r.jsonl", [*RECORDS, feed.message("session", "06-14 10:00", date="06-16", closed=True)]
    )
    assert due(path, date="2025-06-17") == (WHOLE, "")
    closed = ask("statement", path, "--member", "M1", "--due", "2025-06-16")
    assert columns(closed, "section time") == [("corrected", "2025-06-14T10:00:00-06:00")]


async def days_due_by_an_earlier_releases_index(settings):
    async with open_log(settings) as log:
        await (reader := Reader(log)).refresh()
        for day in (day for index in reader.indexes.values() for day in index.days.values()):
            day.due = None
        return await reader.days_due(dt.date(2025, 6, 16))


def test_a_deployment_keeps_what_is_still_due_through_restores_and_names_a_day_that_is_lost(deployment, tmp_path):
    deployment.create(1).worker().ready()
    deployment.publish(RECORDS, "--wait")
    assert due(*deployment.flags) == (WHOLE, "")
    found = asyncio.run(days_due_by_an_earlier_releases_index(KafkaSettings(deployment.kafka, deployment.prefix)))
    assert found == {dt.date(2025, 6, 3), dt.date(2025, 6, 13)}

    feed.cierre("backup", "--output", backup := tmp_path / "evening.backup", *deployment.flags)
    (folder := tmp_path / "new").mkdir()
    with Deployment(deployment.kafka, deployment.redis_url, f"{deployment.prefix}-new", folder) as new:
        feed.cierre("restore", backup, *new.create(1).flags)
        new.worker().ready()
        new.publish([feed.clock("06-14 09:00")], "--wait", "--no-end-day")
        feed.cierre("backup", "--output", second := tmp_path / "second.backup", *new.flags)
        for source in ([backup], new.flags, [second]):
            assert due(*source) == (WHOLE, "")
            assert due(*source, date="2025-06-12") == ([("member_cash", "100.00", None)], "")
            assert "2025-06-06 are missing" in due(*source, date="2025-06-11", code=1)[1]
            prices = ask("prices", *source, "--from", "2025-06-12", "--symbol", SP)
            assert columns(prices, "price") == [("16.80",), ("16.90",)]
            with pytest.raises(CierreError, match="2025-06-03 is before 2025-06-12"):
                ask("prices", *source, "--from", "2025-06-03")
    (export := tmp_path / "export.jsonl").write_bytes(feed.cierre("record", *deployment.flags).stdout)
    with Deployment(deployment.kafka, deployment.redis_url, f"{deployment.prefix}-third", folder) as third:
        feed.cierre("restore", export, *third.create(1).flags)
        third.worker().ready()
        third.publish([feed.clock("06-14 09:00")], "--wait", "--no-end-day")
        assert due(*third.flags) == (WHOLE, "")

    first = TopicPartition(f"{deployment.prefix}.obligations", 0, 1)
    admin = AdminClient(deployment.client())
    admin.delete_records([first])[first].result(30)
    assert "The records of 2025-06-03 are missing" in due(*deployment.flags, code=1)[1]
    nets, notices = due(backup, date="2025-06-05", code=1)
    assert not nets and "The records of 2025-06-02, 2025-06-04, 2025-06-05 are missing" in notices


def test_a_backup_has_every_obligation_published_since_the_last_whichever_day_it_is_of(deployment, tmp_path):
    """The delivery of the 3rd moves to M3 on the morning of the 16th, and is made that day."""
    entry = feed.message("account", "06-16 09:00", account="A", member="M3") | {"ts": RECORDS[0]["ts"]}
    deployment.create(1).worker().ready()
    deployment.publish([*RECORDS, feed.clock("06-16 09:00")], "--wait", "--no-end-day")
    deployment.publish([entry], "--wait", "--no-end-day")
    deployment.publish([feed.curve("06-16"), feed.close("06-16", "16.00")], "--wait")
    feed.cierre("backup", "--output", backup := tmp_path / "evening.backup", *deployment.flags)
    kept = map(json.loads, feed.cierre("replay", "--earlier", backup).stdout.splitlines())
    moved = [(each["member"], each["shares"]) for each in kept if each["type"] == "delivery" and each["account"] == "A"]
    assert moved == [("M1", 200), ("M1", -200), ("M3", 200)]
