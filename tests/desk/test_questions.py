"""The reports, from recordings and from a running deployment."""

import datetime as dt
import gzip
import json
import re
import subprocess
import sys

import pytest
import redis
import structlog
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient
from typer.testing import CliRunner

from cierre import CierreError
from cierre.cli import app
from cierre.intake.routing import partition_of
from cierre.recordings.sample import sample
from cierre_schemas import encode
from tests.rigs import feed
from tests.rigs.deployment import eventually

SP = "AXL SP25"


def ask(*arguments, code=0):
    done = CliRunner().invoke(app, [*map(str, arguments), "--format", "json"], catch_exceptions=False)
    structlog.reset_defaults()  # The command has pointed the logs at a stream that is now closed.
    assert done.exit_code == code, done.output
    return [json.loads(line) for line in done.stdout.splitlines()]


def columns(rows, names):
    return [tuple(row[name] for name in names.split()) for row in rows]


@pytest.fixture
def recording(tmp_path):
    return feed.write(tmp_path / "sample.jsonl", map(encode, sample()))


def test_series_and_positions_on_a_day_and_now(recording):
    futures = ask("series", recording, "--underlying", "bimbo a", "--date", "2025-06-20")
    assert [row["symbol"] for row in futures] == ["BIM JN25", "BIM SP25", "BIM DC25", "BIM MR26"]
    now = ask("series", recording, "--underlying", "bimbo a")
    assert [row["symbol"] for row in now] == ["BIM SP25", "BIM DC25", "BIM MR26", "BIM JN26"]
    # It was stated long 8 and exercised 5. Only the call bought on Monday is left after the expiry.
    held = ask("positions", recording, "--account", "1001", "--date", "2025-06-19")
    assert columns(held, "member symbol long") == [
        ("M1", "AX 1500F", 3),
        ("M1", "AX 1600F", 30),
        ("M1", "AXL JN25", 10),
    ]
    assert columns(ask("positions", recording, "--account", "1001"), "symbol long") == [("AX 1700I", 15)]
    assert {row["account"] for row in ask("positions", recording, "--member", "M2")} == {"2002"}


def quiet_days(count):
    days = [dt.date(2025, 7, 7) + dt.timedelta(7 * (number // 5) + number % 5) for number in range(count)]
    return [
        record for day in map(str, days) for record in (feed.curve(day, [1, "0"]), feed.close(day, "60", "WALMEX *"))
    ]


def test_prices_of_a_range_of_days(tmp_path):
    path = feed.write(tmp_path / "r.jsonl", quiet_days(12))
    rows = ask("prices", path, "--from", "2025-07-10", "--to", "2025-07-20", "--symbol", "WAL SP25")
    assert columns(rows, "date price") == [(f"2025-07-{day}", "60.00") for day in (10, 11, 14, 15, 16, 17, 18)]
    assert ask("prices", path, "--from", "2025-07-21") == [
        row for day in (21, 22) for row in ask("prices", path, "--date", f"2025-07-{day}")
    ]
    for flags, error in (
        ("--to 2025-07-10", "--to needs --from"),
        ("--from 2025-07-11 --to 2025-07-10", "is after --to"),
        ("--from 2025-07-10 --date 2025-07-10", "not both"),
        ("--from July", "--from takes YYYY-MM-DD"),
        ("--from 2025-08-01", "has them from 2025-07-07 to 2025-07-22"),
    ):
        with pytest.raises(CierreError, match=error):
            ask("prices", path, *flags.split())


def test_reading_stops_once_the_day_can_no_longer_change(tmp_path):
    """The file is cut short far on, which only a reader that gets there finds out."""
    filler = (feed.line(feed.trade("08-04 10:00", "WAL SP25", "60", 1, str(n))) for n in range(60_000))
    whole = gzip.compress(b"\n".join([*map(feed.line, quiet_days(20)), *filler]))
    (path := tmp_path / "cut.jsonl.gz").write_bytes(whole[:-100])
    assert columns(ask("prices", path, "--date", "2025-07-08"), "price status") == [("60.00", "final")] * 4
    with pytest.raises(CierreError, match=r"cut\.jsonl\.gz"):
        ask("prices", path)


def test_but_not_while_a_correction_or_an_override_may_come(tmp_path):
    terms = {"symbol": "WAL SP25", "date": "07-08", "reason": ""}
    late = [
        feed.close("07-08", "61", "WALMEX *", when="07-09 14:59"),
        feed.message("price_challenge", "07-09 14:59", **terms),
        feed.message("price_override", "07-25 10:00", price="62", **terms),
    ]
    path = feed.write(tmp_path / "r.jsonl", feed.in_time_order([*quiet_days(20), *late]))
    assert columns(ask("prices", path, "--date", "2025-07-08"), "price")[:2] == [("62.00",), ("61.00",)]
    board = feed.write(tmp_path / "b.jsonl", [feed.official("07-07", "WAL SP25", "60.01", when="07-30 10:00")])
    assert ask("reconcile", path, board, "--date", "2025-07-07", code=1)[0]["gap"] == "-0.01"


def test_a_report_on_a_file_loads_no_client(recording):
    command = [sys.executable, "-X", "importtime", "-m", "cierre", "prices", recording]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "cierre.desk.from_recordings" in loaded and not re.search(r"\b(aiokafka|redis|aiohttp)\b", loaded)


#: The account is stated as Norte's in AMX, where it then holds nothing, and gains 1.00 a day on ten WAL SP25.
ELSEWHERE = [
    feed.position("07-07 07:10", "A", SP, 0, member="Norte"),
    feed.position("07-07 07:10", "A", "WAL SP25", 10),
    feed.position("07-07 07:10", "B", "WAL SP25", -10),
    *(feed.trade(f"07-0{day} 14:58", "WAL SP25", f"{53 + day}.00") for day in (7, 8, 9)),
]


def cash_of(member, date, *source):
    lines = ask("statement", *source, "--member", member, "--date", f"2025-{date}")
    return [line["cash"] for line in lines if line["section"] == "member_cash"]


def test_a_member_named_in_one_share_serves_for_all_and_a_later_one_takes_none_of_its_money(tmp_path):
    moved = [
        feed.position("07-09 08:00", "A", "WAL SP25", 10, member="Sur"),
        feed.position("07-09 08:00", "A", SP, 0, member="Sur"),
        feed.message("price_override", "07-09 09:00", symbol="WAL SP25", date="07-08", price="61.01", reason=""),
    ]
    stays = feed.write(tmp_path / "stays.jsonl", ELSEWHERE)
    assert cash_of("Norte", "07-08", stays) == cash_of("Norte", "07-09", stays) == ["1000.00"]
    assert columns(ask("positions", stays, "--member", "Norte"), "account long") == [("A", 10)]
    moves = feed.write(tmp_path / "moves.jsonl", feed.in_time_order(ELSEWHERE + moved))
    assert (cash_of("Norte", "07-08", moves), cash_of("Sur", "07-08", moves)) == (["1000.00"], ["10.00"])
    assert cash_of("Sur", "07-09", moves) == ["990.00"]
    concerns = [each for row in ask("status", moves, "--until", "2025-07-09T10:00", code=1) for each in row["concerns"]]
    assert [each["message"][:33] for each in concerns if each["kind"] == "restated"] == [
        "Positions or money of 2025-07-08 "
    ]


def test_a_statement_that_may_grow_says_so_in_the_file(tmp_path):
    records, output = feed.write(tmp_path / "r.jsonl", ELSEWHERE), tmp_path / "s.html"
    done = feed.cierre("statement", records, "--member", "Norte", "--output", output)
    assert (
        "Provisional statement" in output.read_text() and "override comes for: AMX B, WALMEX *." in output.read_text()
    )
    assert "member is not known: 'B'." in done.stderr.decode() and ">B<" not in output.read_text()
    assert ask("statement", records, "--member", "Norte")[0]["section"] == "notice"


def test_a_deployment_learns_a_member_that_is_named_after_the_final_run(deployment):
    deployment.create(2).worker().ready()
    deployment.publish(ELSEWHERE, "--wait")
    assert cash_of("Norte", "07-09", *deployment.flags) == ["1000.00"]
    deployment.publish([feed.position("07-10 07:00", "B", "BIM SP25", 0, member="Sur")], "--wait", "--no-end-day")
    assert cash_of("Sur", "07-09", *deployment.flags) == ["-1000.00"]


QUESTIONS = [
    ["prices"],
    ["prices", "--date", "2025-06-19", "--underlying", "BIMBO A"],
    ["series"],
    ["positions"],
    ["positions", "--date", "2025-06-20"],
    ["statement", "--member", "M1", "--date", "2025-06-20"],
    ["statement", "--member", "M1", "--due", "2025-06-24"],
    ["explain", "--account", "1001", "--date", "2025-06-19"],
    ["prices", "--from", "2025-06-19", "--to", "2025-06-22", "--underlying", "BIMBO A"],
    ["bulletin", "--date", "2025-06-20"],
    ["explain", "--symbol", "BIM SP25", "--date", "2025-06-19"],
]


def test_a_deployment_answers_as_a_replay_does_across_a_crash_and_owns_up_to_what_it_lacks(deployment, recording):
    flags, lines = deployment.create(3).flags, recording.read_bytes().splitlines()
    assert ask("status", *flags, code=1) == []  # No worker has run.
    first = deployment.worker().ready()
    cut = next(index for index, line in enumerate(lines) if b'"ts":"2025-06-20T15:40' in line)
    deployment.publish([*lines[:cut], feed.clock("06-20 15:30")], "--no-end-day")
    eventually(lambda: first.metric("cierre_series_without_price") == 4)
    assert 'cierre_input_missing{input="close",underlying="BIMBO A"} 1.0' in first.get("/metrics")[1]
    worst = ask("status", *flags, code=1)[0]
    assert columns([worst], "underlying priced waiting missing needs") == [("BIMBO A", 0, 4, "close", "action")]
    stored = redis.Redis.from_url(deployment.redis_url)

    def in_redis(symbol):
        return json.loads(stored.hget(f"{deployment.prefix}:v1:series:{{BIMBO A}}", symbol) or "{}")

    assert columns([eventually(lambda: in_redis("BIM JN25"))], "expiry status") == [("2025-06-20", "open")]
    first.kill()

    second = deployment.worker().ready()
    afterwards = [
        feed.official("06-23", SP, "17.00"),
        feed.trade("06-24 10:00", SP, "17.00", 7, buyer="1001", seller="2002"),
        feed.clock("06-24 11:00"),
    ]
    deployment.publish([*lines[cut:], *afterwards], "--no-end-day")
    eventually(lambda: second.metric("cierre_lag_records") == 0 and ask("prices", *flags)[0]["date"] == "2025-06-23")
    feed.cierre("send", "clock", "--at", "2025-06-24T11:01", "--timeout", 120, *flags)
    (exported := deployment.folder / "run.jsonl").write_bytes(feed.cierre("record", *flags).stdout)
    for question in QUESTIONS:
        assert (answer := ask(*question, *flags)) and answer == ask(*question, exported), question
    assert ask("status", *flags, code=1) == ask("status", exported, code=1)  # The official price differs.
    assert ask("reconcile", *flags, code=1) == ask("reconcile", exported, code=1)
    assert ask("reconcile", *flags, code=1)[0]["official"] == "17.00"
    assert ("1001", SP, 7) in columns(ask("positions", *flags), "account symbol long")  # Since the last final run

    (price,) = ask("prices", "--symbol", "BIM SP25", *flags)
    stored.delete(f"{deployment.prefix}:v1:series:{{BIMBO A}}")
    assert eventually(lambda: in_redis("BIM SP25")) == {
        "symbol": "BIM SP25",
        "kind": "future",
        "expiry": "2025-09-19",
        "strike": None,
        "style": None,
        "size": "100",
        "first_day": "2025-06-18",
        "status": "open",
        "price": price["price"],
        "date": "2025-06-23",
        "method": "theoretical",
        "price_status": "final",
        "revision": 0,
    }
    assert not in_redis("BIM JN25")

    # The latest day needs nothing older. A day that is partly gone is refused.
    latest, admin = ask("prices", *flags), AdminClient(deployment.client())
    oldest = TopicPartition(f"{deployment.prefix}.settlement-prices", partition_of("BIMBO A", 3), 2)
    for deletion in admin.delete_records([oldest]).values():
        deletion.result(30)
    assert ask("prices", *flags) == latest
    with pytest.raises(CierreError, match="has been deleted"):
        ask("prices", "--date", "2025-06-18", *flags)
    with pytest.raises(CierreError, match="has been deleted"):
        ask("prices", "--from", "2025-06-18", *flags)
