import datetime as dt
import json
import subprocess
import sys
import time
from decimal import Decimal

from benchmarks.feeds import ibm_day
from cierre.dev_servers.process import free_port
from tests.rigs import feed
from tests.rigs.bad_records import BAD_RECORDS, GOOD, LAST
from tests.rigs.deployment import eventually, window
from tests.rigs.feed import ROOT, cierre, one_line_error
from tests.rigs.generated import busy_feed

SP = "AXL SP25"


def test_the_sample_reaches_a_subscriber_and_the_example_subscriber(deployment):
    for _ in range(2):
        cierre("topics", "create", "--partitions", 3, *deployment.flags)
    deployment.partitions = 3
    sample = deployment.recording(cierre("sample").stdout.splitlines())
    deployment.worker()
    deployment.publish(sample)
    deployment.assert_published(sample)
    assert sorted(value for _, value in deployment.received if b'"reject"' not in value) == sorted(
        line for line in cierre("replay", sample).stdout.splitlines() if b'"reject"' not in line
    )
    for output in deployment.outputs:
        feed.assert_in_contract(output)
    deployment.assert_record_replays()

    script = ROOT / "examples/subscriber.py"
    assert sum(bool(line.strip()) for line in script.read_text().splitlines()) <= 15
    finals = deployment.outputs.fields("settlement_price", "date symbol price method", status="final")
    with subprocess.Popen(
        [sys.executable, script, deployment.kafka, deployment.prefix], stdout=subprocess.PIPE, text=True
    ) as subscriber:
        printed = [subscriber.stdout.readline().strip() for _ in finals]
        subscriber.kill()
    assert sorted(printed) == sorted(" ".join(map(str, price)) for price in finals)


def test_a_restarted_worker_carries_on_where_it_stopped(deployment):
    records = busy_feed(1, 200)
    middle = next(number for number, record in enumerate(records) if record["ts"] > "2025-06-19T14:57")
    first = deployment.create().worker()
    deployment.publish(records[:middle], "--no-end-day")
    eventually(lambda: first.metric("cierre_records_total") >= middle)
    first.stop()
    deployment.publish(records[middle:])
    deployment.worker()
    deployment.assert_published(deployment.recording(records))


def test_the_real_ibm_day(deployment, real_data):
    lines = list(ibm_day(real_data))
    records = [json.loads(line) for line in lines]
    deployment.create().worker()

    def assert_window_ends_at(end):
        inside = [
            record
            for record in records
            if record["type"] == "trade" and 0 <= (end - dt.datetime.fromisoformat(record["ts"])).total_seconds() <= 300
        ]
        inside = [record for record in inside if Decimal(record["price"]) % Decimal("0.01") == 0]
        found = eventually(
            lambda: (
                (shown := window(deployment, "AXL DC13")) and dt.datetime.fromisoformat(shown["as_of"]) == end and shown
            )
        )
        assert [trade[1:] for trade in found["trades"]] == [
            [f"{Decimal(record['price']):.2f}", record["quantity"], record["trade_id"]] for record in inside
        ]
        volume = sum(record["quantity"] for record in inside)
        average = sum(Decimal(record["price"]) * record["quantity"] for record in inside) / volume
        assert (found["volume"], Decimal(found["average"])) == (volume, round(average, 6))

    noon = feed.at("2013-10-07 12:00")
    middle = next(number for number, record in enumerate(records) if dt.datetime.fromisoformat(record["ts"]) > noon)
    deployment.publish([*lines[:middle], feed.clock("2013-10-07 12:00")], "--no-end-day")
    assert_window_ends_at(noon)
    deployment.publish(lines[middle:])
    deployment.assert_published(deployment.recording(lines))
    assert_window_ends_at(feed.at("2013-10-07 15:00"))


def test_bad_records_are_rejected_through_kafka_as_in_a_replay(deployment):
    records = [GOOD, *(record for record, _, _ in BAD_RECORDS), LAST]
    worker = deployment.create().worker()
    deployment.publish(records)
    eventually(lambda: deployment.outputs.of("settlement_price", symbol=SP, status="final"))
    eventually(lambda: len(deployment.outputs.rejects) >= len(BAD_RECORDS))
    assert sorted(deployment.outputs.rejects) == sorted(code for _, code, _ in BAD_RECORDS)
    assert deployment.outputs.price(SP, "06-03")["price"] == "16.10"
    assert all(reject["source"].startswith(deployment.prefix) for reject in deployment.outputs.of("reject"))
    assert eventually(lambda: worker.metric("cierre_rejects_total")) == len(BAD_RECORDS)
    deployment.assert_record_replays()


def test_a_first_record_with_no_time_is_rejected_without_waiting_for_another(deployment):
    deployment.create(2).publish([b"junk"])
    deployment.worker()
    deployment.assert_published(deployment.folder / "part.jsonl")


def test_the_wall_clock_settles_a_silent_feed_and_is_recorded(deployment):
    deployment.create().publish([feed.trade("06-03 14:56", SP, "16.00")], "--no-end-day")
    shift = feed.at("06-03 14:59:58").timestamp() - time.time()
    worker = deployment.worker(clock="wall", clock_shift=shift)
    eventually(lambda: deployment.outputs.of("settlement_price"))
    assert time.time() + shift >= feed.at("06-03 15:00:05").timestamp()
    assert deployment.outputs.history(SP, "06-03") == [("16.00", "trades", "preliminary", 0)]
    assert eventually(lambda: worker.metric("cierre_close_to_publication_seconds")) >= 5
    # One record behind the wall clock, and one that was in the future then and is not now.
    deployment.publish(
        [feed.trade("06-03 14:57", SP, "16.20"), feed.close("06-03", "16", when="06-03 16:00")], "--no-end-day"
    )
    eventually(
        lambda: deployment.outputs.rejects == ["future_time"] and len(deployment.outputs.history(SP, "06-03")) == 2
    )
    deployment.assert_record_replays()


def test_publishing_at_a_speed_keeps_the_recordings_pace(deployment):
    deployment.create()
    started = time.monotonic()
    deployment.publish([feed.trade("06-03 14:50", SP, "16.00"), feed.trade("06-03 14:56", SP, "16.00")], "--speed", 120)
    assert time.monotonic() - started >= 3
    deployment.worker()
    deployment.assert_published(deployment.folder / "part.jsonl")


def test_new_rules_are_named_and_never_rewrite_a_published_day(deployment):
    config = deployment.folder / "new.toml"
    config.write_text("[classes.AXL]\nwindow_seconds = 60")

    def trades(date):
        return [feed.trade(f"{date} 14:56", SP, "16.00"), feed.trade(f"{date} 14:59:30", SP, "17.00")]

    first = deployment.create(1).worker()
    deployment.publish(trades("06-03"))
    eventually(lambda: deployment.outputs.of("settlement_price", status="final"))
    first.kill()
    error = cierre(
        "run", *deployment.flags, "--redis", deployment.redis_url, "--config", config, code=2
    ).stderr.decode()
    assert "class AXL" in error.splitlines()[-1] and "--accept-new-rules" in error
    second = deployment.worker("--config", config, "--accept-new-rules")
    deployment.publish([feed.trade("06-03 14:57", SP, "15.00"), *trades("06-04")])
    eventually(lambda: deployment.outputs.of("settlement_price", status="final", date="06-04"))
    assert second.events("rules_changed")[0]["changes"] == ["class AXL"]
    assert [deployment.outputs.price(SP, date)["price"] for date in ("06-03", "06-04")] == ["16.00", "17.00"]
    deployment.assert_record_replays()


def test_servers_and_topics_that_are_missing_get_one_line(deployment):
    closed = f"127.0.0.1:{free_port()}"
    assert "cierre dev" in one_line_error("topics", "create", "--kafka", closed)
    assert "cierre topics create" in one_line_error("run", *deployment.flags, "--redis", deployment.redis_url)
    deployment.create()
    error = one_line_error("run", *deployment.flags, "--redis", f"redis://:hunter2@{closed}")
    assert f"Redis at {closed}" in error and "hunter2" not in error
    assert "2 partitions" in one_line_error("topics", "create", "--partitions", 5, *deployment.flags)
    assert "HOST:PORT" in one_line_error("record", "--kafka", "localhost")
