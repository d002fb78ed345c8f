"""Whose money it is: `cierre status`, the register, corrected statements, and every member's file."""

import csv
import datetime as dt
import json
import re
from pathlib import Path

import pytest

from cierre import CierreError
from cierre.reports.all_members import file_names
from tests.desk.test_questions import ask, columns
from tests.rigs import feed

CASES = Path(__file__).parent / "cases"


def case(name):
    return CASES / f"{name}.jsonl"


def concerns(*source, code):
    rows = ask("status", *source, code=code)
    return {each["code"]: each["message"] for row in rows for each in row["concerns"] if each["kind"] == "members"}


def statement(member, *source):
    return ask("statement", *source, "--member", member)


def cash_of(member, *source):
    return [line["cash"] for line in statement(member, *source) if line["section"] == "member_cash"]


def sent(tmp_path, name, *entries):
    """The case, and after it the lines that `cierre send account` makes of each (account, member, time)."""
    lines = case(name).read_bytes().splitlines()
    lines.append(feed.line(feed.clock(f"{json.loads(lines[-1])['ts'][:10]} 18:00")))
    for account, member, time in entries:
        flags = "--account", account, "--member", member, "--at", time, "--dry-run"
        lines.append(feed.cierre("send", "account", *flags).stdout.strip())
    return feed.write(tmp_path / "sent.jsonl", lines)


def test_a_new_clients_money_needs_a_person_until_its_member_is_named(tmp_path):
    """NEW buys 500 contracts of 100 shares at 59.20, and the price ends at 59.75."""
    message = concerns(case("no-member"), code=1)["no_member"]
    assert "2026-12-17" in message and "'NEW'." in message and "`cierre send account --account" in message
    named = sent(tmp_path, "no-member", ("NEW", "Este", "2026-12-17T18:30"))
    assert concerns(named, code=0) == {}
    assert cash_of("Este", named) == ["27500.00"]
    assert statement("Este", named)[-1]["time"] == "2026-12-17T18:30:00-06:00"
    assert "corrected" not in {line["section"] for line in statement("Norte", named)}


def test_a_member_named_in_another_share_is_not_on_the_messages_until_it_is_registered(tmp_path):
    assert "'A', 'B'." in concerns(case("member-other-share"), code=1)["no_member"]
    assert cash_of("Norte", case("member-other-share")) == ["27500.00"]
    named = sent(tmp_path, "member-other-share", ("A", "Este", "2026-12-17T18:30"), ("B", "Sur", "2026-12-17T18:31"))
    assert concerns(named, code=1) == {}  # The other share still has no close.
    assert (cash_of("Este", named), cash_of("Sur", named)) == (["27500.00"], ["-27500.00"])
    assert [line["section"] for line in statement("Norte", named)] == ["notice", "corrected"]


def test_an_account_under_two_members_is_put_right_by_an_entry_from_before_the_final_run(tmp_path):
    name = "member-move-one-share"
    message = concerns(case(name), code=1)["two_members"]
    assert "'A' ('M1' and 'M2')" in message and "--at TIME" in message and "final run of 2025-06-03" in message
    assert (cash_of("M1", case(name)), cash_of("M2", case(name))) == (["-2000.00"], ["1000.00"])
    assert "two_members" in concerns(sent(tmp_path, name, ("A", "M2", "2025-06-03T18:30")), code=1)
    moved = sent(tmp_path, name, ("A", "M2", "2025-06-03T16:59"))
    assert concerns(moved, code=0) == {}
    assert (cash_of("M1", moved), cash_of("M2", moved)) == ([], ["-1000.00"])
    title = feed.cierre("statement", moved, "--member", "M1").stdout.decode().splitlines()[:2]
    assert title[0] == "Corrected statement of member M1, 2025-06-03" and "on 2025-06-03 18:00:00" in title[1]


def test_so_it_is_once_the_cash_has_been_paid_and_its_reversal_falls_due_later(tmp_path):
    late = [feed.clock("06-04 13:30"), feed.message("account", "06-03 16:59", account="A", member="M2")]
    path = feed.write(tmp_path / "r.jsonl", [*case("member-move-one-share").read_bytes().splitlines(), *late])
    assert concerns(path, "--until", "2025-06-04T14:00", code=1) == {}  # For `cash_affected`.
    assert cash_of("M1", path, "--date", "2025-06-03") == ["-2000.00", "2000.00"]


def test_where_no_member_was_ever_named_status_asks_for_none(tmp_path):
    lines = case("member-other-share").read_bytes().splitlines()[1:]
    assert concerns(feed.write(tmp_path / "r.jsonl", lines), code=0) == {}


def test_a_notice_follows_the_register_but_not_a_position_message(tmp_path):
    call, day = "AX 1600I", ("--date", "2025-06-03")
    records = [
        feed.close("06-02", "16.00"),
        feed.position("06-03 08:00", "A", call, 5, member="M1"),
        feed.position("06-03 08:00", "B", call, -5, member="M9"),
        feed.instruct("06-03 09:00", "A", call, quantity=2),
        feed.clock("06-03 15:30"),
    ]
    entry = feed.message("account", "06-03 16:00", account="A", member="M2")
    for last, member in ((entry, "M2"), (feed.position("06-03 16:00", "A", call, 3, member="M2"), "M1")):
        lines = ask("statement", feed.write(tmp_path / "r.jsonl", [*records, last]), "--account", "A", *day)
        assert columns([line for line in lines if line["section"] == "exercise"], "member contracts") == [(member, 2)]


def test_a_delivery_that_has_gone_to_a_member_named_after_the_close_is_not_said_to_have_none(tmp_path):
    records = [
        feed.close("06-02", "16.00"),
        feed.position("06-03 08:00", "B", "AX 1600I", 0, member="M9"),
        feed.trade("06-03 08:30", "AX 1600I", "1.00", 5, buyer="A", seller="B"),
        feed.instruct("06-03 09:00", "A", "AX 1600I", quantity=2),
        feed.message("account", "06-04 16:00", account="A", member="M1"),
    ]
    flags = "--all-members", "--output", tmp_path / "all", "--due", "2025-06-06"
    totals = ask("statement", feed.write(tmp_path / "r.jsonl", records), *flags)
    assert ("member_cash", "M1", "-3200.00") in columns(totals, "section member cash")


def test_all_members_files_with_money_of_no_member_in_the_totals_and_the_exit_code(tmp_path):
    """Norte's 1,000 contracts gain 0.75 a share. Sur has their other side, and that of NEW's 27,500."""
    flags = "--all-members", "--output", (folder := tmp_path / "new/folder")
    totals = ask("statement", case("no-member"), *flags, "--file-type", "csv", code=1)
    assert columns([line for line in totals if line["cash"]], "section member account cash") == [
        ("member_cash", "Norte", None, "75000.00"),
        ("member_cash", "Sur", None, "-102500.00"),
        ("no_member_cash", None, "NEW", "27500.00"),
        ("total_cash", None, None, "0.00"),
    ]
    alone = feed.cierre("statement", case("no-member"), "--member", "Sur", "--format", "csv").stdout
    assert (folder / "statement-2026-12-17-Sur.csv").read_bytes().splitlines() == alone.splitlines()
    assert len(list(csv.DictReader((folder / "control-totals-2026-12-17.csv").read_text().splitlines()))) == len(totals)
    named = sent(tmp_path, "no-member", ("NEW", "../<Este>", "2026-12-17T18:30"))
    ask("statement", named, *flags, "--due", "2026-12-18")
    ask("statement", named, *flags, "--file-type", "xlsx", "--language", "es")
    assert len(list(folder.glob("*due-2026-12-18*.html"))) == len(list(folder.glob("*.xlsx"))) == 4
    assert "<Este>" not in "".join(each.read_text() for each in folder.glob("*.html"))


def test_file_names_are_safe_and_distinct_whatever_the_case():
    members = ["M1", "m1", "a/b", "a_b", "a b", "..", "Peña", "Pena", "野村", "大和", "x" * 300, "x" * 301, "Sur"]
    names = file_names(members)
    assert len({name.lower() for name in names.values()}) == len(members) and names["Sur"] == "Sur"
    assert all(re.fullmatch(r"[\w-]{0,60}(\.[0-9a-f]{12})?", name, re.ASCII) for name in names.values())


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--all-members", "needs a folder"),
        ("--all-members --output all.xlsx", "--file-type chooses"),
        ("--all-members --member M1 --output all", "neither --member"),
        (f"--all-members --output {case('no-member')}/all", "Cannot make the folder"),
        ("--member Sur --due 18/12/2026", "--due takes YYYY-MM-DD"),
        (f"--member Sur --due {dt.date.min}", "--due must be in the years"),
        ("--member Sur --due 2026-12-18 --date 2026-12-17", "not both"),
        ("--member Sur --due 2026-12-19", "Nothing falls due for member 'Sur' on 2026-12-19"),
    ],
)
def test_a_mistake_is_named(flags, error):
    with pytest.raises(CierreError, match=error):
        ask("statement", case("no-member"), *flags.split())


def test_an_entry_that_comes_when_the_day_is_past_revising_leaves_its_statements_as_its_messages_are(tmp_path):
    late = sent(tmp_path, "no-member", ("NEW", "Norte", "2026-12-18T15:30"))
    assert (
        cash_of("Norte", late, "--date", "2026-12-17") == cash_of("Norte", late, "--due", "2026-12-18") == ["75000.00"]
    )


@pytest.mark.parametrize(("checks", "code"), [("true", 1), ("false", 0)])
def test_a_control_total_that_is_not_zero_fails_unless_only_some_accounts_are_seen(checks, code, tmp_path):
    lines = [line for line in case("no-member").read_bytes().splitlines() if b'"B"' not in line]
    (config := tmp_path / "c.toml").write_text(f"[defaults]\ncheck_open_interest = {checks}")
    flags = "--all-members", "--output", tmp_path / "out", "--config", config
    done = feed.cierre("statement", feed.write(tmp_path / "feed.jsonl", lines), *flags, code=code)
    assert (b"A control total is not zero" in done.stderr) == bool(code)


def to_norte(path):
    return [cash for day in (18, 21) for cash in cash_of("Norte", path, "--due", f"2026-12-{day}")]


def stated(stamped, arrives, symbol="BIM MR27"):
    position = feed.position(f"2026-12-18 {stamped}", "NEW", symbol, 0, member="Norte")
    return [feed.clock(f"2026-12-18 {arrives}"), position]


@pytest.mark.parametrize(
    ("position", "due"),
    [
        ([], ["75000.00", "27500.00"]),
        (stated("13:30", "13:30"), ["75000.00", "27500.00"]),
        (stated("09:00", "13:30"), ["75000.00", "27500.00"]),
        (stated("12:00", "12:00"), ["102500.00"]),
        (stated("12:00", "12:00") + stated("09:00", "13:30"), ["102500.00"]),
    ],
)
def test_cash_that_fell_due_with_no_member_is_due_to_its_first_one_on_the_next_day(position, due, tmp_path):
    """Unless a position had put it on that member's statement in time."""
    late = sent(tmp_path, "no-member", ("NEW", "Norte", "2026-12-18T14:00"))
    *lines, entry = late.read_bytes().splitlines()
    feed.write(late, [*lines, *position, entry])
    assert to_norte(late) == due
    assert concerns(late, "--until", "2026-12-18T14:30", code=1) == {}  # For `cash_affected`.
    ask("statement", late, "--date", "2026-12-17", "--all-members", "--output", tmp_path / "all")


def test_a_member_is_not_charged_in_silence_for_what_it_was_never_paid(tmp_path):
    lines = case("no-member").read_bytes().splitlines()
    trade = next(json.loads(line) for line in lines if b'"NEW"' in line)
    cancel = feed.message("trade_cancel", "2026-12-18 14:00", symbol=trade["symbol"], trade_id=trade["trade_id"])
    records = [*lines, *stated("13:30", "13:30", "WAL JN27"), cancel | {"date": "2026-12-17"}]
    flags = "--all-members", "--output", tmp_path / "all", "--due", "2026-12-21"
    assert (
        b"'NEW'. `cierre send account`"
        in feed.cierre("statement", feed.write(tmp_path / "r", records), *flags, code=1).stderr
    )
    entry = feed.message("account", "2026-12-18 14:30", account="NEW", member="Norte")
    ask("statement", path := feed.write(tmp_path / "r", [*records, entry]), *flags)
    assert to_norte(path) == ["75000.00"]


@pytest.mark.parametrize(
    ("position", "due"), [([], ["75000.00"]), (stated("12:00", "12:00"), ["102500.00", "-27500.00"])]
)
def test_an_entry_after_the_close_does_not_part_a_reversal_from_what_it_reverses(position, due, tmp_path):
    cancel = feed.message("trade_cancel", "2026-12-18 14:00", symbol="WAL MR27", trade_id="1", date="2026-12-17")
    entry = feed.message("account", "2026-12-18 16:00", account="NEW", member="Sur")
    path = feed.write(tmp_path / "r", [*case("no-member").read_bytes().splitlines(), *position, cancel, entry])
    assert [cash for day in (18, 21)[: len(due)] for cash in cash_of("Norte", path, "--due", f"2026-12-{day}")] == due
    assert cash_of("Sur", path, "--due", "2026-12-21") == ["27500.00"]  # B's alone.
