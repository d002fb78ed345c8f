"""docs/recovery.md, command by command, on real servers. The day is generated, and is in `recovery_case/`."""

import datetime as dt
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import confluent_kafka
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from cierre.dev_servers.kafka_server import KafkaServer
from cierre.intake.routing import partition_of
from cierre.streaming.kafka.topics import ALL_TOPICS
from cierre_schemas import INPUT_TOPICS
from tests.feeds.fix.building import execution, fix
from tests.project.test_first_run import blocks
from tests.project.test_runbook import run_block
from tests.rigs import feed
from tests.rigs.deployment import Deployment, by_stream, eventually, replayed
from tests.rigs.feed import ROOT, cierre, one_line_error

CASE = Path(__file__).parent / "recovery_case"
WAL = "WAL MR27"
JSON_MAP = """version = 1
[[rule]]
topic = "%s"
type = "trade"
fields = { ts = "t", trade_id = "id", symbol = { value = "%s" }, price = { value = "60" }, quantity = { value = 1 } }
"""


def case(name):
    return [*map(json.loads, (CASE / f"{name}.jsonl").read_text().splitlines())]


def send(deployment, records):
    deployment.publish(records, "--no-end-day", "--wait")


def delete_inputs(deployment):
    admin = AdminClient(deployment.client())
    partitions = [
        confluent_kafka.TopicPartition(f"{deployment.prefix}.{topic}", number, confluent_kafka.OFFSET_END)
        for topic in INPUT_TOPICS
        for number in range(1 if topic == "market" else deployment.partitions)
    ]
    for deletion in admin.delete_records(partitions).values():
        deletion.result(30)


def cash_of(account, books):
    return sum(float(line.split("\t")[3]) for line in books.splitlines() if f"\t{account}\tMXN\t" in line)


def test_a_subscriber_ends_with_the_right_books_on_another_cluster(deployment, redis_server, tmp_path, monkeypatch):
    """A buys 100 contracts of 100 shares at 59.00, so it is owed 10,000 for each peso of the price above that."""
    monkeypatch.setenv("CIERRE_ASSIGNMENT_SECRET", secret := "not-in-any-backup")
    back_up, since, restore, send_again, books = blocks("docs/recovery.md", "sh")
    shutil.copy(ROOT / "examples/books.py", tmp_path)
    # The next day to open has another tick. The 17th keeps its own, or 59.50 and 60.50 would be rounded.
    (rules := tmp_path / "rules.toml").write_text('[classes.WAL]\ntick = "1.00"')

    def run(block, on):
        return run_block(block, tmp_path, CIERRE_KAFKA=on.kafka, CIERRE_PREFIX=on.prefix)

    old = deployment.create(2)
    worker = old.worker().ready()
    send(old, case("1-day"))
    worker.stop()
    worker = old.worker("--config", rules, "--accept-new-rules").ready()
    assert "yet to be applied: 0" in run(back_up, old)
    assert cash_of("A", run(books.replace("books.db", "behind.db"), old)) == 10_000
    delete_inputs(old)
    assert "take a backup, and export with --from" in one_line_error_after_output("record", *old.flags)
    before = len(old.poll(0.5))
    send(old, case("2-late"))
    run(since, old)
    published = (tmp_path / "published.jsonl").read_bytes().splitlines()
    assert sorted(published) == sorted(value for _, value in old.poll(0.5)[before:])
    # The old cluster goes on to publish what no file holds. That trade never comes again.
    send(old, [feed.trade("2026-12-17 14:58", WAL, "65.00", 2, "lost"), *case("3-override")])
    send(old, [feed.trade("2026-12-17 11:00", WAL, "59.00", 40, "lost too", buyer="A", seller="B")])
    assert cash_of("A", run(books, old)) == 7_000
    worker.kill()
    assert secret.encode() not in (tmp_path / "evening.backup").read_bytes() + (tmp_path / "since.jsonl").read_bytes()

    with (
        KafkaServer(tmp_path / "second") as kafka,
        Deployment(kafka.address, redis_server.url, old.prefix, tmp_path / "second") as new,
    ):
        new.partitions = 3
        assert "Send again what came after that" in run(restore, new)
        assert "restored from that already" in run(restore, new)
        feed.write(tmp_path / "sent-again.jsonl", [*case("2-late"), *case("3-override")])
        run(send_again, new)
        assert "rules differ" in one_line_error_after_output("run", *new.flags, "--redis", redis_server.url)
        new.worker("--config", rules).ready()
        eventually(lambda: new.outputs.of("cash_flow"))
        kept = run(books, new)
        assert (cash_of("A", kept), cash_of("B", kept)) == (5_000, -5_000)
        # The lost trade had moved the price from 60.50 to (60 + 61 + 2 x 65) / 4 = 62.75.
        assert "void: cash_flow/WALMEX */2026-12-17/5, 22500.00 for A" in kept
        assert not {each["id"] for each in old.outputs} & {each["id"] for each in new.outputs}
        assert new.outputs.history(WAL, "2026-12-17") == [("59.50", "override", "final", 2)]
        statement = cierre("statement", *new.flags, "--account", "A", "--date", "2026-12-17", "--format", "csv")
        assert b",5000.00" in statement.stdout
        assert "is in use" in one_line_error("restore", tmp_path / "evening.backup", *new.flags)

        # One that was behind when the cluster was lost is told so, and catches up as the manual says.
        behind = [sys.executable, tmp_path / "books.py", tmp_path / "behind.db"]
        told = subprocess.run([*behind, new.kafka, new.prefix], capture_output=True, text=True)
        assert told.returncode == 1 and "never read: {'WALMEX *': 2}" in told.stderr
        earlier = cierre("replay", "--earlier", tmp_path / "evening.backup", tmp_path / "since.jsonl").stdout
        assert cash_of("A", subprocess.run(behind, input=earlier, capture_output=True).stdout.decode()) == 5_000


def test_a_subscriber_that_missed_more_than_a_backup_keeps_is_told_until_it_has_them_all(deployment, tmp_path):
    """A's 100 contracts of 100 shares, bought at 59.00, end at 64.00."""
    old = deployment.create(1)
    old.worker().ready()
    send(old, case("1-day"))
    books = [sys.executable, ROOT / "examples/books.py", tmp_path / "books.db"]
    subprocess.run([*books, old.kafka, old.prefix], check=True, capture_output=True)
    for day, price in (("18", "61.00"), ("21", "62.00"), ("30", "64.00")):
        send(old, [feed.trade(f"2026-12-{day} 14:58", WAL, price), feed.clock(f"2026-12-{day} 17:01")])
        cierre("backup", "--output", tmp_path / day, *old.flags)
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-new", tmp_path).create(1) as new:
        cierre("restore", tmp_path / "30", *new.flags)
        runs = [subprocess.run([*books, new.kafka, new.prefix], capture_output=True)]
    for day in ("30", "21"):
        runs.append(
            subprocess.run(books, input=cierre("replay", "--earlier", tmp_path / day).stdout, capture_output=True)
        )
    assert [run.returncode for run in runs] == [1, 1, 0] and b"never read: {'WALMEX *': 2}" in runs[1].stderr
    assert cash_of("A", runs[2].stdout.decode()) == 50_000


def test_two_senders_are_sorted_and_a_worker_holds_at_a_change_of_rules(deployment, tmp_path):
    """The 18th has the old tick, and the 21st the new: (61.00 + 61.50) / 2, and 62.40 to the nearest peso."""
    (rules := tmp_path / "rules.toml").write_text('[classes.WAL]\ntick = "1.00"')
    old = deployment.create(1)
    old.worker().ready()
    send(old, case("1-day"))
    cierre("backup", "--output", tmp_path / "backup", *old.flags)
    assert "was not restored" in one_line_error("topics", "sort", *old.flags)
    assert "needs --clock feed" in one_line_error("run", "--hold-at", "2026-12-18T18:00", *old.flags)
    first = [("18", "61.00", 1), ("21", "62.00", 3), ("21", "63.00", 2)]
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-new", tmp_path).create(2) as new:
        cierre("restore", tmp_path / "backup", *new.flags)
        new.publish([feed.trade(f"2026-12-{day} 14:58", WAL, price, size) for day, price, size in first])
        new.publish([feed.trade("2026-12-18 14:57", WAL, "61.50"), feed.clock("2026-12-18 18:00")], "--no-end-day")
        assert b"There are 6." in cierre("topics", "sort", *new.flags).stderr
        worker = new.worker("--hold-at", "2026-12-18T18:00").ready()
        eventually(lambda: len(worker.events("shard_holding")) == 2)
        worker.stop()
        new.worker("--config", rules, "--accept-new-rules").ready()
        eventually(lambda: new.outputs.of("settlement_price", symbol=WAL, date="2026-12-21", status="final"))
        assert [new.outputs.price(WAL, f"2026-12-{day}")["price"] for day in ("18", "21")] == ["61.25", "62.00"]
        assert not new.outputs.rejects


def test_every_kind_of_sender_gives_the_time_at_which_it_first_sent(deployment, tmp_path):
    """July is listed late, with an early stamp. Each sender has a trade before that, and enters it anew after."""
    july = "WAL JL27"
    topic = f"their-{deployment.prefix}"
    admin = AdminClient(deployment.client())
    admin.create_topics([NewTopic(topic, 1)])[topic].result(30)
    (map_file := tmp_path / "map.toml").write_text(JSON_MAP % (topic, july))
    (log := tmp_path / "fix.log").touch()
    feeds = [("json", "--map", map_file), ("fix", log)]
    producer = confluent_kafka.Producer(deployment.client())
    lines, published = [], []

    def trade_by_each(number):
        producer.produce(topic, json.dumps({"id": f"json{number}", "t": "2026-12-18T10:00:00-06:00"}))
        assert not producer.flush(30)
        fill = execution("trade", Symbol=july, ExecID=f"fix{number}", LastPx="60", LastQty=10, Side="buy", Account="C")
        times = {"SendingTime": f"{dt.datetime.now(dt.UTC):%Y%m%d-%H:%M:%S.%f}"[:-3]}
        with log.open("a") as file:
            file.write(fix(number, fill | {"TransactTime": f"20261218-16:00:0{number}"}, **times))
        trade = "--trade-id", f"desk{number}", "--symbol", july, "--price", "60", "--quantity", 100
        by_desk("trade", *trade, "--at", "2026-12-18T10:00", code=int(number == 1))
        by_file(feed.trade("2026-12-18 10:00", july, "60", 1000, f"file{number}"))
        # The FIX feed also warns, once, that its fills are late.
        eventually(lambda: [each.metric("cierre_feed_published_total") for each in running] == [number, number + 1])

    def by_desk(*arguments, code=0):
        printed = cierre("send", *arguments, *old.flags, code=code).stderr.decode()
        lines.append(json.loads(re.search("Sending (.*)", printed)[1]))

    def by_file(record):
        path = feed.write(tmp_path / f"{len(published)}.jsonl", [record])
        printed = cierre("publish", path, "--no-end-day", *old.flags).stderr.decode()
        published.append((path, re.search("Sent at (.*)", printed)[1]))

    def outcome(of):
        eventually(lambda: of.outputs.of("settlement_price", symbol=july, date="2026-12-18", status="final"))
        return sorted(of.outputs.rejects), of.outputs.price(july, "2026-12-18")["volume"]

    old = deployment.create(1)
    old.worker().ready()
    send(old, case("1-day"))
    cierre("backup", "--output", tmp_path / "backup", *old.flags)
    running = [old.feed(*each).ready() for each in feeds]
    trade_by_each(1)
    eventually(lambda: len(old.outputs.rejects) == 5)
    by_desk(
        "series", "--underlying", "WALMEX *", "--kind", "future", "--expiry", "2027-07-16", "--at", "2026-12-18T07:00"
    )
    trade_by_each(2)
    by_file(feed.close("2026-12-18", "60.00", "WALMEX *"))
    by_file(feed.curve("2026-12-18", when="2026-12-18 15:03"))
    by_desk("clock", "--at", "2026-12-18T18:00")
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-new", tmp_path).create(2) as new:
        cierre("restore", tmp_path / "backup", *new.flags)
        new.publish(lines[::-1], "--no-end-day")
        worker = new.worker()
        eventually(lambda: "cierre topics sort" in worker.get("/readyz")[1])
        for path, first_sent in published:
            new.publish(path, "--no-end-day", "--sent-at", first_sent)
        for each, count in zip(feeds, (2, 3), strict=True):
            again = new.feed(*each, "--again")
            eventually(lambda again=again, count=count: again.metric("cierre_feed_published_total") == count)
            again.stop()
        assert "Add --clock feed" in one_line_error("topics", "sort", *new.flags)
        assert b"Warning" not in cierre("topics", "sort", "--clock", "feed", *new.flags).stderr
        assert outcome(old) == outcome(new) == (["feed_record", *["not_listed"] * 4], 1111)


def one_line_error_after_output(*arguments):
    return cierre(*arguments, code=2).stderr.decode().splitlines()[-1]


def test_a_deployment_grows_with_what_was_not_yet_applied(deployment, tmp_path):
    old = deployment.create(1)
    worker = old.worker().ready()
    send(old, case("1-day"))
    worker.stop()
    status = cierre("status", *old.flags, code=1)
    assert b"No worker is running" in status.stderr
    old.publish(case("2-late"), "--no-end-day")
    backup = tmp_path / "backup"
    assert b"yet to be applied: 1" in cierre("backup", "--output", backup, *old.flags).stderr
    assert backup.stat().st_mode & 0o077 == 0
    assert "Give it to `cierre restore`" in one_line_error("publish", backup, *old.flags)
    (export := tmp_path / "export").write_bytes(cierre("record", *old.flags).stdout)
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-grown", tmp_path).create(4) as new:
        cierre("restore", backup, *new.flags)
        new.worker().ready()
        eventually(lambda: new.outputs.of("cash_flow"))
        assert new.outputs.fields("cash_flow", "account cash") == [("A", "5000.00"), ("B", "-5000.00")]
        (since := tmp_path / "since").write_bytes(cierre("record", "--from", backup, *new.flags).stdout)
        assert by_stream(replayed(backup, since)) == by_stream(new.poll(0.5))
        assert b"judged_afresh" in cierre("status", *new.flags, code=1).stdout
        assert b"Warning: this is an export" in cierre("publish", export, "--no-end-day", *new.flags).stderr


def test_a_mirror_halts_every_shard_and_says_to_restore(deployment, tmp_path):
    """A mirror copies only what was committed, and no marker."""
    old = deployment.create(1)
    worker = old.worker().ready()
    send(old, case("1-day"))
    worker.stop()
    with Deployment(old.kafka, old.redis_url, f"{old.prefix}-mirror", tmp_path).create(1) as mirror:
        settings = {"group.id": "mirror", "isolation.level": "read_committed", "enable.partition.eof": True}
        consumer, producer = confluent_kafka.Consumer(old.client(**settings)), confluent_kafka.Producer(old.client())
        unread = {f"{old.prefix}.{topic}" for topic in ALL_TOPICS}
        consumer.assign([confluent_kafka.TopicPartition(topic, 0, 0) for topic in unread])
        while unread:
            record = consumer.poll(60)
            if record.error():
                unread.discard(record.topic())
            else:
                producer.produce(record.topic().replace(old.prefix, mirror.prefix), record.value(), record.key())
        consumer.close()
        assert producer.flush(60) == 0
        worker = mirror.worker()
        (halt,) = eventually(lambda: worker.events("shard_halted"))
        assert "a mirror, whose offsets differ. Restore a backup" in halt["cause"]
        assert len(mirror.poll(1)) == len(old.poll(1)) > 0


def test_a_defect_halts_one_shard_of_two_workers_until_it_is_skipped(deployment):
    other = next(
        name for name in ("AMX B", "BIMBO A", "CEMEX CPO") if partition_of(name, 2) != partition_of("WALMEX *", 2)
    )
    deployment.create(2)
    (defect := deployment.folder / "defect").write_text("bad-id")
    workers = [deployment.worker(poison_file=str(defect)).ready() for _ in range(2)]
    poison = feed.trade("2026-12-17 14:58", WAL, "70.00", 130, "bad-id")
    day = feed.in_time_order([*case("1-day"), poison, feed.close("2026-12-17", "20.00", other)])
    deployment.publish(day, "--no-end-day")
    (halt,) = eventually(lambda: [event for worker in workers for event in worker.events("shard_halted")])
    assert "the trade 'bad-id' of 'WAL MR27'" in halt["cause"] and "ZeroDivisionError: planted" in halt["traceback"]
    eventually(lambda: deployment.outputs.of("settlement_price", underlying=other, status="final"))
    assert halt["cause"] in cierre("status", *deployment.flags, code=1).stderr.decode()
    for worker in workers:
        eventually(lambda worker=worker: "bad-id" in worker.get("/api/market")[1])
        assert worker.get("/healthz")[0] == 200
    assert not deployment.outputs.of("settlement_price", underlying="WALMEX *")
    advice = re.search(r"`(cierre skip .*?)`", halt["cause"])[1]
    run_block(advice, deployment.folder, CIERRE_KAFKA=deployment.kafka, CIERRE_PREFIX=deployment.prefix)
    eventually(lambda: deployment.outputs.of("cash_flow"))
    assert deployment.outputs.fields("reject", "code record") == [("skipped", feed.line(poison).decode())]
    assert deployment.outputs.price(WAL, "2026-12-17")["price"] == "60.00"
    eventually(lambda: all(worker.get("/readyz")[0] == 200 for worker in workers))
    deployment.assert_record_replays()

    # The reject's advice: a mended release takes the record, as a late one. (60 + 130 x 70) / 131 = 69.92
    for worker in workers:
        worker.stop()
    deployment.worker().ready()
    send(deployment, [poison])
    assert eventually(lambda: deployment.outputs.of("settlement_price", symbol=WAL, price="69.92"))


@pytest.mark.parametrize("wrong_from_the_start", [False, True])
def test_a_clock_45_minutes_fast_holds_the_close_and_says_so(deployment, wrong_from_the_start, tmp_path):
    """From the start, only the broker's time can show it."""
    (jump := tmp_path / "jump").write_text("2700" * wrong_from_the_start)
    deployment.create(1).publish([feed.trade("06-03 14:00", "AXL SP25", "16.00")], "--no-end-day")
    shift = feed.at("06-03 14:40").timestamp() - time.time()
    worker = deployment.worker(clock="wall", clock_shift=shift, clock_file=str(jump))
    if not wrong_from_the_start:
        worker.ready()
        jump.write_text("2700")
    eventually(lambda: "holds its deadlines: this machine's clock is 2" in worker.get("/readyz")[1])
    assert worker.metric("cierre_clock_wrong") == 1 and worker.events("clock_wrong")
    send(deployment, [feed.trade("06-03 14:39", "AXL SP25", "16.00")])
    assert not deployment.outputs.of("settlement_price")
    if not wrong_from_the_start:
        jump.write_text("0")
        worker.ready()
        assert worker.metric("cierre_clock_wrong") == 0
