"""`statement --due` finds every day that owes something on the date, or says which it cannot read."""

import asyncio
import datetime as dt
import json
import re
from contextlib import contextmanager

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


@contextmanager
def restored(old, file, folder):
    """A running deployment, restored from the file under a prefix named after the folder."""
    folder.mkdir()
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-{folder.name}", folder) as new:
        feed.cierre("restore", file, *new.create(1).flags)
        new.worker().ready()
        yield new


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


@pytest.mark.parametrize(("arrives", "warns"), [("12:59", False), ("14:00", True)])
def test_a_closure_that_comes_after_the_payment_time_warns_not_to_settle_twice(arrives, warns, tmp_path):
    closure = feed.message("session", "06-16 06:00", date="06-16", closed=True)
    path = feed.write(tmp_path / "r.jsonl", [*RECORDS, feed.clock(f"06-16 {arrives}"), closure])
    nets, notices = due(path, date="2025-06-17")
    assert nets == WHOLE and ("closure of 2025-06-16 came after 13:00" in notices) == warns
    flags = "--all-members", "--output", tmp_path / "all", "--due", "2025-06-17"
    assert (b"take off whatever was settled" in feed.cierre("statement", path, *flags, code=warns).stderr) == warns
    assert feed.cierre("replay", path).stdout.count(b"must be taken off") == warns


@pytest.mark.parametrize(("arrives", "closed_late"), [("06-16 18:00", ["16"]), ("06-17 14:00", ["16", "17"])])
def test_the_warning_goes_with_the_amounts_when_the_next_day_is_closed_too(arrives, closed_late, tmp_path):
    first, second = (feed.message("session", "06-16 06:00", date=date, closed=True) for date in ("06-16", "06-17"))
    path = feed.write(tmp_path / "r.jsonl", [*RECORDS, feed.clock("06-16 14:00"), first, feed.clock(arrives), second])
    nets, notices = due(path, date="2025-06-18")
    assert nets == WHOLE and re.findall(r"closure of 2025-06-(\d+) came after", notices) == closed_late
    assert "closure" not in due(path, date="2025-06-17")[1]


def test_so_it_does_if_the_amount_is_then_cancelled_and_must_be_paid_back(tmp_path):
    records = [
        feed.message("account", "06-02 07:00", account="A", member="M1"),
        feed.trade("06-02 10:00", SP, "16.00", 10, buyer="A", seller="B", trade_id="t"),
        feed.trade("06-02 14:58", SP, "17.00"),
        feed.clock("06-03 14:00"),
        feed.message("session", "06-03 06:00", date="06-03", closed=True),
        feed.message("trade_cancel", "06-03 16:00", symbol=SP, trade_id="t", date="06-02"),
    ]
    nets, notices = due(feed.write(tmp_path / "r.jsonl", records), date="2025-06-04")
    assert not nets and "take off whatever was settled" in notices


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
    with restored(deployment, backup, tmp_path / "new") as new:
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
    with restored(deployment, export, tmp_path / "third") as third:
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


@pytest.mark.parametrize("command", ["backup", "record"])
def test_a_restore_keeps_an_expiry_that_still_waits_for_its_close(command, deployment, tmp_path):
    """Three futures expire on 20 June at the share's close of 16.00, which comes on 10 July."""
    start = [
        feed.curve("06-19"),
        feed.trade("06-19 14:58", "AXL JN25", "16.00", 3, buyer="A", seller="B"),
        feed.message("account", "06-19 15:00", account="A", member="M1"),
        feed.close("06-19", "16.00"),
    ]
    deployment.create(1).worker().ready()
    deployment.publish([*start, feed.clock("07-09 18:00")], "--wait", "--no-end-day")
    if command == "backup":
        feed.cierre("backup", "--output", tmp_path / "file", *deployment.flags)
    else:
        (tmp_path / "file").write_bytes(feed.cierre("record", *deployment.flags).stdout)
    with restored(deployment, tmp_path / "file", tmp_path / "new") as new:
        new.publish([feed.close("06-20", "16.00") | {"ts": feed.clock("07-10 14:00")["ts"]}], "--wait", "--no-end-day")
        nets, notices = due(*new.flags, date="2025-07-11")
        assert nets == [("member_cash", "-4800.00", None), ("member_shares", None, 300)] and "missing" not in notices


def test_a_restore_keeps_what_a_lifted_closure_has_left_dated_on_a_later_day(deployment, tmp_path):
    """The correction is first of the 4th, due on the 5th. Once the 3rd is open again it is of that day."""
    records = [
        feed.message("account", "06-02 07:00", account="A", member="M1"),
        feed.close("06-02", "16.00"),
        feed.message("session", "06-02 18:00", date="06-03", closed=True),
        feed.correction("06-02 19:00", SP, "A", "B", "5000.00"),
        feed.message("session", "06-03 06:00", date="06-03", closed=False),
    ]
    deployment.create(1).worker().ready()
    deployment.publish(records, "--wait", "--no-end-day")
    feed.cierre("backup", "--output", first := tmp_path / "first", *deployment.flags)
    with restored(deployment, first, tmp_path / "new") as new:
        new.publish([feed.clock("06-04 18:00")], "--wait", "--no-end-day")
        feed.cierre("backup", "--output", second := tmp_path / "second", *new.flags)
        assert due(*new.flags, date="2025-06-04")[0] == [("member_cash", "-5000.00", None)]
    for backup in (first, second):
        kept = map(json.loads, feed.cierre("replay", "--earlier", backup).stdout.splitlines())
        flows = [(each["value_date"], each["cash"]) for each in kept if each.get("account") == "A" and "cash" in each]
        assert sorted(flows) == [("2025-06-04", "-5000.00"), ("2025-06-05", "-5000.00"), ("2025-06-05", "5000.00")]
