import csv
import datetime as dt
import json
from collections import Counter
from decimal import Decimal

import openpyxl
import pytest

from cierre import CierreError, replay
from cierre.recordings.sample import sample
from cierre.reports.statement import statement_lines, statement_of, write_statement
from cierre_schemas import CashFlow, Delivery, PositionReport, decode_output, encode
from tests.rigs import feed

DAY, MONDAY, TUESDAY = (dt.date(2025, 6, day) for day in (20, 23, 24))
AMX = {"id": "1", "ts": feed.at("06-20 17:00"), "underlying": "AMX B", "symbol": "AXL JN25", "expiry": DAY, "date": DAY}
WALMEX = {"underlying": "WALMEX *", "symbol": "WAL JN25"}


def cash(account, member, pesos, due=MONDAY, **more):
    return CashFlow(**AMX | more, account=account, member=member, kind="variation", cash=Decimal(pesos), value_date=due)


def delivery(account, member, shares, pesos, due=MONDAY, **more):
    return Delivery(**AMX | more, account=account, member=member, shares=shares, cash=Decimal(pesos), delivery_date=due)


def held(account, member, long, reason="end_of_day"):
    return PositionReport(**AMX, account=account, member=member, long=long, short=0, reason=reason)


def section(statement, name, fields):
    rows = map(json.loads, statement_lines(statement, "json"))
    return [tuple(row[field] for field in fields.split()) for row in rows if row["section"] == name]


def test_the_samples_statements_agree_with_plain_sums_of_its_json():
    outputs = replay(sample())
    messages = [json.loads(encode(output)) for output in outputs]
    for member, date in (("M1", "2025-06-19"), ("M1", "2025-06-20"), ("M2", "2025-06-20"), ("M2", "2025-06-23")):
        pesos, shares, contracts = Counter(), Counter(), Counter()
        for each in messages:
            if each.get("date") == date and (account := each.get("account", "")).startswith(member[1]):
                if each["type"] == "exercise_notice":
                    contracts[each["role"]] += each["quantity"]
                for whose in (account, None) if "cash" in each else ():
                    due = each.get("value_date") or each["delivery_date"]
                    pesos[whose, due] += Decimal(each["cash"])
                    shares[whose, due, each["underlying"]] += each.get("shares", 0)
        statement = statement_of(outputs, dt.date.fromisoformat(date), member, None)
        for name, fields, sums in (("cash", "cash", pesos), ("shares", "security shares", shares)):
            rows = [
                row
                for level in ("account", "member")
                for row in section(statement, f"{level}_{name}", f"account due_date {fields}")
            ]
            assert {row[:-1]: Decimal(row[-1]) for row in rows} == {key: net for key, net in sums.items() if net}
        for name, role in (("exercise", "exercised"), ("assignment", "assigned")):
            assert sum(count for (count,) in section(statement, name, "contracts")) == contracts[role]
        assert pesos


def test_a_delivery_whose_day_is_closed_nets_to_nothing_on_that_day():
    outputs = feed.run(
        feed.close("06-19", "16.00"),
        feed.position("06-20 07:00", "A", "AXL JN25", 2, member="M1"),
        feed.close("06-20", "16.00"),
        feed.message("session", "06-21 10:00", date="06-23", closed=True),
    )
    assert len(outputs.of("delivery")) == 3
    statement = statement_of((decode_output(json.dumps(output)) for output in outputs), DAY, "M1", None)
    assert section(statement, "delivery", "due_date shares cash") == [("2025-06-24", 200, "-3200.00")]
    assert section(statement, "member_cash", "due_date cash") == [("2025-06-24", "-3200.00")]


def test_obligations_add_up_and_the_last_position_stands():
    outputs = [
        *(held("A", "M1", 7, "adjustment"), held("A", "M1", 5), held("A", "M1", 3)),
        *(cash("A", "M1", "0.10"), cash("A", "M1", "0.20", correction=True), cash("A", "M1", "9.00", date=MONDAY)),
        *(delivery("A", "M1", 100, "-1600.00"), delivery("A", "M1", 5, "0.00", security="SITES")),
        *(delivery("B", "M1", -40, "640.00"), delivery("B", "M1", 10, "-600.00", TUESDAY, **WALMEX)),
    ]
    statement = statement_of(outputs, DAY, "M1", None)
    assert section(statement, "position", "long") == [(3,)]
    assert section(statement, "adjusted_position", "long") == [(7,)]
    assert section(statement, "cash_flow", "cash") == [("0.30",)]
    assert section(statement, "account_cash", "account cash") == [("A", "-1599.70"), ("B", "640.00"), ("B", "-600.00")]
    assert section(statement, "member_cash", "due_date cash") == [("2025-06-23", "-959.70"), ("2025-06-24", "-600.00")]
    assert section(statement, "member_shares", "security shares") == [("AMX B", 60), ("SITES", 5), ("WALMEX *", 10)]
    for member in ("M1", None):
        one = statement_of(outputs, DAY, member, "B")
        assert {(line.member, line.account) for line in one.lines} == {("M1", "B")}


def test_a_record_with_no_member_follows_its_account_only_if_that_has_one_member():
    outputs = [
        *(cash("ours", None, "1.00", **WALMEX), cash("ours", "M1", "2.00")),
        *(cash("both", "M1", "4.00"), cash("both", "M2", "8.00"), cash("both", None, "16.00", **WALMEX)),
        *(cash("theirs", "M2", "32.00"), cash("theirs", None, "64.00", **WALMEX), cash("nobody's", None, "128.00")),
        *(held("theirs-now", "M1", 1), held("theirs-now", "M2", 2)),
    ]
    statement = statement_of(outputs, DAY, "M1", None)
    assert section(statement, "member_cash", "cash") == [("7.00",)]
    assert {line.account for line in statement.lines} == {None, "ours", "both"}
    (note,) = statement.notes
    assert """not known: 'both', "nobody's".""" in note
    assert section(statement_of(outputs, DAY, None, "nobody's"), "account_cash", "cash") == [("128.00",)]
    with pytest.raises(CierreError) as error:
        statement_of(outputs, DAY, "M1", "theirs")
    assert str(error.value) == (
        "There is nothing for member 'M1', account 'theirs' on 2025-06-20. Check --member, --account and --date."
    )
    with pytest.raises(CierreError, match="needs --member"):
        statement_of(outputs, DAY, "", None)


def test_text_stays_text_and_numbers_are_numbers_in_every_format(tmp_path):
    accounts = ["#N/A", "007", "<b>", "=1+1", "a\x07\rb"]
    outputs = [cash(name, "=<i>", "-1E+3") for name in accounts] + [cash("z", "=<i>", "10000000000000.01")]
    statement = statement_of(outputs, DAY, "=<i>", None)
    for suffix in ("csv", "xlsx", "html"):
        write_statement(statement, tmp_path / f"s.{suffix}")
    with (tmp_path / "s.csv").open(newline="") as file:
        rows = [(row["account"], row["cash"]) for row in csv.DictReader(file) if row["section"] == "cash_flow"]
    assert rows[:-1] == [(name, "-1000") for name in ("#N/A", "007", "<b>", "'=1+1", "a\x07\rb")]
    *cells, huge = openpyxl.load_workbook(tmp_path / "s.xlsx")["Net cash by account"].iter_rows(min_row=3)
    assert [[(cell.data_type, cell.value) for cell in row] for row in cells] == [
        [("s", name), ("d", dt.datetime(2025, 6, 23)), ("n", -1000)] for name in (*accounts[:4], r"a\x07\rb")
    ]
    assert huge[2].value == "10000000000000.01"
    page, table = (tmp_path / "s.html").read_text(), b"\n".join(statement_lines(statement, "table")).decode()
    assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page
    assert " -1,000.00\n" in table and "\x07" not in table + page
    with pytest.raises(CierreError, match="must end in"):
        write_statement(statement, tmp_path / "s.pdf")
    with pytest.raises(CierreError, match="Cannot write"):
        write_statement(statement, tmp_path / "absent/s.xlsx")
