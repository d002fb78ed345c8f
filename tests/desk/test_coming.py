"""`cierre exercises` and `cierre actions`, and what other reports say of an action to come."""

import csv
import os

import openpyxl
import pytest

from cierre import CierreError
from tests.desk.test_questions import ask, columns
from tests.rigs import feed
from tests.rigs.deployment import Deployment, eventually
from tests.rigs.feed import account, action, cierre, clock, close, curve, instruct, message, trade, volatility

CALL = "AX 1600F"
MORNING = [
    account("06-18 06:00", "a", "M1"),
    account("06-18 06:00", "w", "M2"),
    curve("06-18", [1, "0"]),
    volatility("06-18 08:00", "0.3"),
    close("06-18", "16.30"),
    trade("06-19 10:00", CALL, "0.40", 10, buyer="a", seller="w"),
    trade("06-19 10:00", "AX 1700F", "0.10", 5, buyer="a", seller="w"),
    trade("06-19 10:00", "AX 1600I", "0.90", 5, buyer="a", seller="w"),
    trade("06-19 10:00", "AXL SP25", "16.50", 5, buyer="a", seller="w"),
    action("06-19 11:00", "split", "06-24", underlying="AMX L", new=3, old=2),
    action("06-19 11:00", "cash_dividend", "07-24", "d", amount="0.20"),
    close("06-19", "16.40"),
    instruct("06-20 10:00", "a", CALL, "do_not_exercise", 3, "no"),
    instruct("06-20 10:00", "a", "AX 1600I", "exercise", 2, "now"),
]
AFTERNOON = [close("06-20", "16.98"), instruct("06-20 15:21", "a", "AX 1700F", instruction_id="yes")]
FIELDS = "member symbol long quantity minutes_left instructions regret"
AT_15_21 = [
    ("M1", CALL, 10, 7, 39, "no: do_not_exercise 3", "in the money and declined"),
    ("M1", "AX 1700F", 5, 5, 39, "yes: exercise all", "out of the money and exercised; near the strike"),
]


@pytest.fixture
def recording(tmp_path):
    return feed.write(tmp_path / "r.jsonl", MORNING + AFTERNOON)


def test_what_will_be_exercised_with_39_minutes_left(recording):
    assert columns(ask("exercises", recording), FIELDS) == AT_15_21
    assert b"until 16:00: 39 minutes left" in cierre("exercises", recording).stderr
    assert (ask("exercises", recording, "--member", "M2"), len(ask("exercises", recording, "--account", "a"))) == (
        [],
        2,
    )


def test_before_the_close_it_uses_the_last_one_and_says_so(recording):
    until = "--until", "2025-06-20T11:00"
    assert columns(ask("exercises", recording, *until), "symbol occasion close close_date quantity minutes_left") == [
        (CALL, "expiry", "16.40", "2025-06-19", 7, 300),
        ("AX 1700F", "expiry", "16.40", "2025-06-19", 0, 300),
        ("AX 1600I", "early", "16.40", "2025-06-19", 2, 255),
    ]
    notes = cierre("exercises", recording, *until).stderr.decode()
    assert "uses the last one known, of 2025-06-19" in notes and "Reading stopped" not in notes


def test_after_an_expiry_it_shows_the_next_with_the_close_adjusted_or_with_a_date_the_last_proposals(recording):
    later = "--until", "2025-06-24T10:00"
    assert columns(ask("exercises", recording, *later), "symbol long quantity close") == [("AX 1067I-1", 3, 3, "11.32")]
    assert columns(ask("exercises", recording, *later, "--date", "2025-06-20"), "symbol quantity regret") == [
        (symbol, quantity, regret) for _, symbol, _, quantity, _, _, regret in AT_15_21
    ]


def test_an_early_expiry_to_come_brings_every_option_forward(tmp_path):
    ending = action("06-19 12:00", "early_expiry", "06-20", "end")
    rows = ask("exercises", feed.write(tmp_path / "r", [*MORNING[:9], ending]))
    assert columns(rows, "symbol expiry") == [(each, "2025-06-20") for each in (CALL, "AX 1600I", "AX 1700F")]


def test_the_last_proposals_keep_the_close_that_they_were_made_with(tmp_path):
    path = feed.write(tmp_path / "r", [*MORNING, AFTERNOON[0], close("06-20", "17.05", when="06-23 08:00")])
    assert columns(ask("exercises", path, "--date", "2025-06-20"), "symbol close quantity regret")[1] == (
        ("AX 1700F", "16.98", 0, "near the strike; the close has been corrected since")
    )


def test_a_late_split_does_not_turn_the_calls_out_of_the_money(tmp_path):
    late = [*MORNING[:6], action("06-19 11:00", "split", "06-19", new=2, old=1), close("06-19", "8.20")]
    names = "strike close quantity regret"
    assert columns(ask("exercises", feed.write(tmp_path / "r", late)), names) == [
        ("16.00", "8.20", 0, "not adjusted for a late action")
    ]
    again = [*late, action("06-19 18:00", "split", "06-20", new=2, old=1)]
    assert columns(ask("exercises", feed.write(tmp_path / "r", again)), names) == [
        ("8.00", "8.20", 10, "as a late action will adjust it")
    ]


def test_the_actions_to_come(recording):
    assert columns(ask("actions", recording), "underlying action_id takes_effect status factor") == [
        ("AMX B", "a1", "2025-06-24", "indicative", "0.66666667"),
        ("AMX B", "d", "2025-07-24", None, None),
    ]
    assert columns(ask("actions", recording, "--until", "2025-06-23"), "status")[0] == ("final",)
    assert columns(ask("actions", recording, "--until", "2025-06-24"), "action_id") == [("d",)]
    assert ask("actions", recording, "--date", "2025-06-18") == []


def test_the_notice_has_what_the_clause_lists_and_its_deliveries_are_those_then_made(recording, tmp_path):
    for name in ("n.csv", "n.xlsx", "n.html"):
        cierre("actions", recording, "--until", "2025-06-23", "--output", tmp_path / name, "--language", "es")
    rows = {row["old_symbol"]: row for row in csv.DictReader((tmp_path / "n.csv").read_text().splitlines())}
    names = "symbol strike size old_price previous_price open_interest"
    assert columns([rows["AXL SP25"]], names) == [("AXL SP25", "", "150", "16.78", "11.1867", "5")]
    assert columns([rows["AX 1600I"]], "symbol strike open_interest") == [("AX 1067I-1", "10.67", "3")]
    _, _, *deliveries = openpyxl.load_workbook(tmp_path / "n.xlsx")["En proceso de liquidación"].values
    assert sorted((row[2], *row[4:]) for row in deliveries) == [
        (CALL, 7, "AMX B", 100, 150, -1600, -1600),
        ("AX 1600I", 2, "AMX B", 100, 150, -1600, -1600),
        ("AX 1700F", 5, "AMX B", 100, 150, -1700, -1700),
    ]
    assert feed.run(*MORNING, *AFTERNOON, clock("06-25 18:00")).total("delivery", "shares", account="a") == 14 * 150
    page = (tmp_path / "n.html").read_text()
    assert "a razón de 3 por 2" in page and "Estado definitivo" in page and " the " not in page.partition("<h1>")[2]


def test_the_bulletin_mentions_it_from_its_announcement_and_the_series_of_the_ex_date_are_adjusted(recording):
    sentence = b"The series of AMX B are subject to adjustment at the open of 2025-06-24 (split, a1)."
    assert sentence in cierre("bulletin", recording).stdout
    assert sentence in cierre("bulletin", recording, "--format", "csv", "--date", "2025-06-19").stderr
    assert b"adjustment" not in cierre("bulletin", recording, "--date", "2025-06-18").stdout
    foreseen = ask("series", recording, "--date", "2025-06-24")
    feed.write(recording, [*MORNING, *AFTERNOON, clock("06-24 08:00")])
    assert columns(foreseen, "symbol strike size") == columns(ask("series", recording), "symbol strike size")
    assert ("AX 1067I-1", "150") in columns(foreseen, "symbol size")


def test_a_deployment_answers_with_no_secret_just_after_a_draw(deployment, monkeypatch, tmp_path):
    monkeypatch.setenv("CIERRE_ASSIGNMENT_SECRET", "only the workers have this")
    deployment.create().worker().ready()
    monkeypatch.delenv("CIERRE_ASSIGNMENT_SECRET")
    deployment.publish(MORNING, "--no-end-day", "--wait")
    deployment.publish(AFTERNOON, "--no-end-day", "--wait")
    assert columns(ask("exercises", *deployment.flags), FIELDS) == AT_15_21
    assert columns(ask("actions", *deployment.flags), "action_id") == [("a1",), ("d",)]
    assert "AX 1067I-1" in {row["symbol"] for row in ask("series", *deployment.flags, "--date", "2025-06-24")}
    (export := tmp_path / "export").write_bytes(cierre("record", *deployment.flags).stdout)
    assert columns(ask("exercises", export), FIELDS) == AT_15_21
    with pytest.raises(CierreError, match="CIERRE_ASSIGNMENT_SECRET"):  # That series was assigned at 15:15.
        ask("exercises", export, "--date", "2025-09-19")
    assert cierre(
        "exercises",
        export,
        "--date",
        "2025-09-19",
        env=os.environ | {"CIERRE_ASSIGNMENT_SECRET": "only the workers have this"},
    )
    cierre("backup", "--output", tmp_path / "backup", *deployment.flags)
    with Deployment(deployment.kafka, deployment.redis_url, f"{deployment.prefix}-new", tmp_path).create(1) as new:
        cierre("restore", tmp_path / "backup", *new.flags)
        assert columns(ask("exercises", *new.flags), FIELDS) == AT_15_21
    deployment.publish([message("clock", "06-23 09:00")], "--no-end-day", "--wait")
    past = eventually(lambda: ask("exercises", *deployment.flags, "--date", "2025-06-20"))
    assert columns(past, "symbol quantity") == [(CALL, 7), ("AX 1700F", 5)]
    with pytest.raises(CierreError, match="gone on past"):
        ask("actions", *deployment.flags, "--date", "2025-06-19")
