"""A statement proves itself: each amount is worked out here from the figures on its page, by the page's own rules."""

import datetime as dt
import html
import re
from collections import Counter
from decimal import Decimal, localcontext
from itertools import groupby

import pytest
from msgspec.structs import replace

from cierre import replay
from cierre.recordings.sample import sample
from cierre.reports.account_explanation import explain_account, explained_lines
from cierre.reports.ledgers import due_date
from cierre.reports.statement import statement_of, write_statement
from cierre_schemas import CashFlow, Delivery, PositionReport
from tests.rigs import feed
from tests.rigs.histories import history
from tests.rigs.sizes import size

SP = "AXL SP25"
CENTAVO = Decimal("0.01")
AS_IT_STANDS = "as corrected or adjusted since", "published without workings"


def read_page(statement, folder):
    """Each table's rows by heading, as a reader sees them. A row takes in the heading of its group."""
    write_statement(statement, path := folder / "statement.html")
    tables = {}
    for title, body in re.findall(r"<h2 .*?>(.*?)</h2>(.*?)(?=<h2|</html>)", path.read_text(), re.DOTALL):
        headings, group, tables[title] = re.findall(r"<th(?: [^>]*)?>(.*?)</th>", body), {}, []
        for row in re.findall(r"<tr[^>]*>(<td.*?)</tr>", body):
            cells = [html.unescape(cell) for cell in re.findall(r"<td.*?>(.*?)</td>", row)]
            if len(cells) == 1:
                group = dict(re.findall(r"(Member|Account|Business day|Series|Expiry) ([^·]*[^· ])", cells[0]))
            elif cells[0] != "Total":
                tables[title].append(group | dict(zip(headings, cells, strict=True)))
    return tables


def number(row, heading):
    return Decimal(row[heading].replace(",", "")) if row.get(heading) else None


def series(row):
    return tuple(row.get(heading) for heading in ("Member", "Account", "Business day", "Series", "Expiry"))


def worked_out(title, row):
    """The cash of a row that has contracts."""
    contracts, size, price, cost = (number(row, each) for each in ("Contracts", "Contract size", "Price", "Net cost"))
    if row.get("Close"):
        return contracts * number(row, "Shares a contract") * number(row, "Close")
    if title != "Workings of futures":
        return -cost if cost is not None else 0 if price is None else -contracts * size * price
    if (settlement := number(row, "Settlement price")) is None:
        return 0
    if cost is not None:
        return contracts * size * settlement - cost
    return 0 if price is None else contracts * size * (settlement - price)


def check_workings(title, rows, seen):
    """Returns each series' cash and shares."""
    totals = Counter()
    for key, group in groupby(rows, key=series):
        *steps, last = group
        for row in steps:
            seen[row["Item"]] += 1
            if row.get("Contracts"):
                assert (number(row, "Cash") or 0) == worked_out(title, row), row
            else:
                is_delivery = title == "Workings of deliveries"
                assert row["Item"] in ("rounding", "on other statements", *(AS_IT_STANDS if is_delivery else ())), row
            if row["Item"] == "rounding":
                assert abs(number(row, "Cash")) <= CENTAVO
            if row.get("Shares"):
                totals[key, row["Security"]] += number(row, "Shares")
                if row.get("Contracts"):
                    assert number(row, "Shares") == number(row, "Contracts") * number(row, "Shares a contract")
        assert number(last, "Cash") == sum(number(row, "Cash") or 0 for row in steps)
        totals[key, "cash"] += number(last, "Cash")
        if title != "Workings of deliveries":
            assert number(steps[0], "Contracts") == number(steps[0], "Long") - number(steps[0], "Short")
            net = number(last, "Long") - number(last, "Short")
            assert number(last, "Contracts") == net == sum(number(row, "Contracts") or 0 for row in steps)
    return totals


def check_page(page, seen):
    """Returns the page's net cash by account and due date."""
    owed, shown = Counter(), Counter()
    for title in ("Workings of futures", "Workings of options", "Workings of deliveries"):
        owed.update(check_workings(title, page.get(title, []), seen))
    for row in (*page["Premiums and variation"], *page["Deliveries"]):
        shown[series(row), "cash"] += number(row, "Cash")
        shown[series(row), row.get("Security")] += number(row, "Shares") or 0
    assert owed == shown
    net = Counter()
    for row in page["Net cash by account"]:
        net[row["Account"], row["Due date"]] += number(row, "Cash")
    corrections = sum(number(row, "Cash") for row in page.get("Cash corrections", []))
    assert net.total() == corrections + sum(cash for (_, what), cash in owed.items() if what == "cash")
    return net


@pytest.mark.parametrize("first", range(0, size(60, 3000, quick=20), 20))
def test_every_amount_of_a_generated_history_follows_from_its_page(first, tmp_path):
    seen = Counter()
    for seed in range(first, first + 20):
        past = history(seed, with_accounts=seed % 2 == 1)
        (config := tmp_path / "config.toml").write_text(past.config)
        outputs = replay(feed.write(tmp_path / "history.jsonl", past.records), config=config)
        owing = [each for each in outputs if isinstance(each, CashFlow | Delivery)]
        published = Counter()
        for each in owing:
            published[each.account, str(due_date(each))] += each.cash
        for due in (False, True):
            net = Counter()
            for account, date in {(each.account, due_date(each) if due else each.date) for each in owing}:
                page = read_page(statement_of(outputs, date, None, account, due=due), tmp_path)
                with localcontext(prec=100):
                    net.update(check_page(page, seen))
            assert net == published, seed
    assert {"trade", "transfer", "stated position", "payment for the shares", "on other statements"} <= set(seen)
    assert sum(seen[item] for item in AS_IT_STANDS) < seen["payment for the shares"] / 10


def run(tmp_path, *records):
    return replay(feed.write(tmp_path / "records.jsonl", feed.in_time_order(records)))


def steps(rows, headings):
    return [tuple(row.get(heading, "") for heading in headings.split(",")) for row in rows]


#: A holds 10 from 16.00, buys 30 at 16.40 and passes 5 to C. The price ends at 17.00.
BUSY_DAY = [
    feed.official("06-02", SP, "16.00"),
    feed.position("06-02 19:00", "A", SP, 10, member="M1"),
    feed.position("06-02 19:00", "B", SP, -10, member="M2"),
    feed.trade("06-03 10:00", SP, "16.40", 30, "T1", buyer="A", seller="B"),
    feed.message(
        "transfer", "06-03 11:00", transfer_id="X", symbol=SP, from_account="A", to_account="C", long=5, short=0
    ),
    feed.trade("06-03 14:58", SP, "17.00"),
    feed.message(
        "cash_correction",
        "06-03 12:00",
        correction_id="K",
        symbol=SP,
        kind="variation",
        payer="B",
        receiver="A",
        cash="12.50",
        reason="<b>May's trade",
        operator="ana",
    ),
]


def test_a_day_with_a_trade_a_transfer_and_a_cash_correction(tmp_path):
    statement = statement_of(run(tmp_path, *BUSY_DAY), dt.date(2025, 6, 3), "M1")
    page = read_page(statement, tmp_path)
    assert steps(page["Workings of futures"], "Item,Time,Other account,Contracts,Price,Settlement price,Cash") == [
        ("opening position", "", "", "0", "16.00", "17.00", "0.00"),
        ("stated position", "2025-06-02 19:00:00", "", "10", "16.00", "17.00", "1,000.00"),
        ("trade", "10:00:00", "", "30", "16.40", "17.00", "1,800.00"),
        ("transfer", "11:00:00", "C", "-5", "16.00", "17.00", "-500.00"),
        ("closing position", "", "", "35", "", "", "2,300.00"),
    ]
    assert steps(page["Cash corrections"], "Reference,Reason,Operator,Cash") == [
        ("K", "<b>May's trade", "ana", "12.50")
    ]
    assert steps(page["Net cash, all accounts"], "Due date,Cash") == [("2025-06-04", "2,312.50")]
    assert not statement.corrected_at


def test_explain_prints_an_accounts_arithmetic(tmp_path):
    recording = feed.write(tmp_path / "r.jsonl", feed.in_time_order(BUSY_DAY))
    text = feed.cierre("explain", recording, "--account", "A", "--date", "2025-06-03").stdout.decode()
    assert "Trade T1, at 2025-06-03 10:00:00: 30 x 100 x (17.00 - 16.40) = 1,800.00" in text
    assert "Closing position, long 35, short 0. In all: 2,300.00" in text
    assert "cash correction K by ana, 12.50. Its reason: <b>May's trade" in text
    assert "--symbol to explain a price, or --account" in feed.one_line_error("explain", recording)


def test_an_adjustment_shows_before_and_after(tmp_path):
    outputs = run(
        tmp_path,
        feed.position("06-02 08:00", "A", SP, 10, member="M1"),
        feed.trade("06-02 14:58", SP, "18.00"),
        feed.close("06-02", "18.00"),
        feed.action("06-02 09:00", "split", "06-03", new=3, old=2),
        feed.trade("06-03 14:58", SP, "12.10"),
    )
    page = read_page(statement_of(outputs, dt.date(2025, 6, 3), "M1"), tmp_path)
    assert steps(page["Adjustments"], "Item,Long,Contract size,Price") == [
        ("before", "10", "100", "18.00"),
        ("after", "10", "150", "12.0000"),
    ]
    assert page["Workings of futures"][0]["Cash"] == "150.00"


def test_a_declined_exercise_is_shown_and_an_earlier_releases_amounts_get_no_workings(tmp_path):
    outputs, day = replay(sample()), dt.date(2025, 6, 20)
    page = read_page(statement_of(outputs, day, "M1", "1002"), tmp_path)
    assert steps(page["Exercises declined"], "Series,Contracts") == [("AX 1600F", "5")]
    old = [replace(each, workings=None) if isinstance(each, CashFlow | PositionReport) else each for each in outputs]
    statement = statement_of(old, day, "M1", "1002")
    assert {line.reason for line in explained_lines(statement.lines)} == {"no_workings"}
    paid = sum(each.cash for each in old if isinstance(each, CashFlow) and (each.account, each.date) == ("1002", day))
    assert f"  Published without workings: {paid:,}" in explain_account(explained_lines(statement.lines))
