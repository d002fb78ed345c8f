"""A statement's lines as the tables that a person reads."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from cierre.reports.pages import Table, Total
from cierre.reports.statement_line import Line
from cierre.reports.wording import translated
from cierre.rules.money import EXACT, plain


class _Layout(NamedTuple):
    title: str
    columns: str
    #: Whether a day's statement has the table even when it is empty.
    always: bool = True
    #: Of workings: how to get each amount.
    key: str = ""


_SERIES = "underlying symbol expiry"
_MOVEMENT = "account symbol expiry reason time trade_id reference other_account effect long short contracts size price"
_LAYOUTS = {
    "member_cash": _Layout("Net cash, all accounts", "due_date cash"),
    "member_shares": _Layout("Net shares, all accounts", "due_date security shares"),
    "account_cash": _Layout("Net cash by account", "account due_date cash"),
    "account_shares": _Layout("Net shares by account", "account due_date security shares"),
    "position": _Layout("Positions", f"account {_SERIES} long short"),
    "adjusted_position": _Layout("Positions as adjusted at open", f"account {_SERIES} long short", False),
    "adjustment": _Layout("Adjustments", "account reason symbol expiry long short size strike price", False),
    "exercise": _Layout("Exercises", f"account {_SERIES} reason contracts"),
    "declined": _Layout("Exercises declined", f"account {_SERIES} contracts", False),
    "assignment": _Layout("Assignments", f"account {_SERIES} reason contracts"),
    "delivery": _Layout("Deliveries", f"account due_date {_SERIES} security shares cash"),
    "cash_flow": _Layout("Premiums and variation", f"account due_date {_SERIES} reason cash"),
    "cash_correction": _Layout(
        "Cash corrections", "account due_date symbol expiry reason reference note operator cash", False
    ),
    "future_workings": _Layout(
        "Workings of futures",
        f"{_MOVEMENT} settlement_price cost cash",
        False,
        "Cash = contracts x contract size x (settlement price - price). "
        "With a net cost, it is contracts x contract size x settlement price - net cost. "
        "Contracts that lack either price earn nothing. Sales are negative.",
    ),
    "option_workings": _Layout(
        "Workings of options",
        f"{_MOVEMENT} cost cash",
        False,
        "Cash = -contracts x contract size x price, or -net cost. Sales are negative.",
    ),
    "delivery_workings": _Layout(
        "Workings of deliveries",
        "account symbol expiry reason security contracts size price shares_a_contract close shares cash",
        False,
        "Payment = -contracts x contract size x price, which is the strike or a future's final price. "
        "Shares = contracts x shares a contract. Those paid in cash are valued at the close.",
    ),
}
SECTIONS = tuple(_LAYOUTS)
WORKINGS = tuple(section for section, layout in _LAYOUTS.items() if layout.key)
_NEVER_DUE = ("position", "exercise", "assignment")
_LEDGER = attrgetter("member", "account", "date", "symbol", "expiry")


def tables(lines: Sequence[Line], language: str, member: bool, account: bool, due: bool, totals: bool) -> list[Table]:
    """`member`, `account` and `due` say whether the statement was asked for by each."""
    sections = defaultdict(list)
    for line in lines:
        sections["cash_correction" if line.section == "cash_flow" and line.reference else line.section].append(line)
    made = []
    for section, layout in _LAYOUTS.items():
        own = sections[section]
        if (account and section.startswith("member_")) or (due and section in _NEVER_DUE) or not (own or layout.always):
            continue
        columns = layout.columns.split()
        if due and "symbol" in columns:
            columns = ["account", "date", *(name for name in columns[1:] if name != "due_date")]
        table = _table(layout, columns if member else ["member", *columns], own, language, totals)
        made.append(table.with_total("long", "short", "contracts", "cash") if totals and _adds_up(section) else table)
    return made


def _adds_up(section: str) -> bool:
    return section not in (*WORKINGS, "adjustment")


def _table(layout: _Layout, columns: list[str], lines: list[Line], language: str, totals: bool) -> Table:
    if layout.key and totals:
        lines = list(with_subtotals(lines))
    if not layout.always:
        columns = [name for name in columns if any(getattr(line, name) is not None for line in lines)]
    cells = attrgetter(*columns)
    rows = [
        (Total if totals and line.reason in ("closing", "total") else tuple)(cells(_with_short_time(line)))
        for line in lines
    ]
    key = translated(layout.key, language)
    return Table(translated(layout.title, language), columns, rows, "", key, columns.index("reason") if key else 0)


def _with_short_time(line: Line) -> Line:
    if not line.time:
        return line
    return line._replace(time=line.time[:19].removeprefix(f"{line.date}T").replace("T", " "))


def with_subtotals(lines: Sequence[Line]) -> Iterator[Line]:
    """One section's workings, in which each account and series ends with the sum of its cash."""
    for _, group in groupby(lines, key=_LEDGER):
        steps = list(group)
        last = steps[-1]
        with localcontext(EXACT):
            cash = plain(sum((step.cash for step in steps if step.cash), Decimal(0)), 2)
        if last.reason == "closing":
            yield from steps[:-1]
            yield Line(*last[:12], (last.long or 0) - (last.short or 0), None, cash)
        else:
            yield from (*steps, Line(*last[:8], "total", cash=cash))
