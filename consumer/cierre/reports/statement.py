"""What a member's accounts held, exercised and were owed for one business day."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path
from typing import NamedTuple, TypeAlias

from cierre.errors import CierreError
from cierre.reports import documents, formats
from cierre.reports.documents import Table
from cierre.reports.memberships import Memberships
from cierre.rules.money import EXACT
from cierre.text import printable, shown
from cierre_schemas import CashFlow, Delivery, ExerciseNotice, Output, PositionReport

_Record: TypeAlias = PositionReport | ExerciseNotice | Delivery | CashFlow
ACCOUNTS_NAMED_MAX = 10


class Line(NamedTuple):
    """A line of any section. Lines add up within a section, and never across sections."""

    section: str
    date: dt.date
    member: str | None
    account: str | None = None
    due_date: dt.date | None = None
    underlying: str | None = None
    symbol: str | None = None
    expiry: dt.date | None = None
    #: Why contracts were exercised or assigned, or whether cash is a premium or variation. A notice has its text here.
    reason: str | None = None
    security: str | None = None
    long: int | None = None
    short: int | None = None
    contracts: int | None = None
    shares: int | None = None
    cash: Decimal | None = None


_FIRST_AMOUNT = Line._fields.index("long")
_SERIES = ("underlying", "symbol", "expiry")
#: Each section's title and columns, in the order of the statement.
_SECTIONS = {
    "member_cash": ("Net cash, all accounts", ("due_date", "cash")),
    "member_shares": ("Net shares, all accounts", ("due_date", "security", "shares")),
    "account_cash": ("Net cash by account", ("account", "due_date", "cash")),
    "account_shares": ("Net shares by account", ("account", "due_date", "security", "shares")),
    "position": ("Positions", ("account", *_SERIES, "long", "short")),
    "adjusted_position": ("Positions as adjusted at open", ("account", *_SERIES, "long", "short")),
    "exercise": ("Exercises", ("account", *_SERIES, "reason", "contracts")),
    "assignment": ("Assignments", ("account", *_SERIES, "reason", "contracts")),
    "delivery": ("Deliveries", ("account", "due_date", *_SERIES, "security", "shares", "cash")),
    "cash_flow": ("Premiums and variation", ("account", "due_date", *_SERIES, "reason", "cash")),
}


@dataclass(frozen=True)
class Statement:
    date: dt.date
    member: str | None
    account: str | None
    lines: list[Line]
    #: Remarks for whoever runs the report. They are no part of what the member gets.
    notes: list[str]
    #: Reasons why more lines may come. The member is told.
    caveats: Sequence[str] = ()

    @property
    def preface(self) -> str:
        key = "Cash is in pesos. The account receives what is positive. Net figures include deliveries' cash."
        return " ".join([*self.caveats, key])

    @property
    def title(self) -> str:
        whose = [f"{word} {name}" for word, name in (("member", self.member), ("account", self.account)) if name]
        return f"{'Provisional statement' if self.caveats else 'Statement'} of {', '.join(whose)}, {self.date}"

    def flat(self) -> Table:
        notices = [Line("notice", self.date, self.member, reason=caveat) for caveat in self.caveats]
        return Table(self.title, Line._fields, [*notices, *self.lines])

    def sections(self) -> list[Table]:
        tables = []
        for section, (title, columns) in _SECTIONS.items():
            lines = [line for line in self.lines if line.section == section]
            if (self.account and section.startswith("member_")) or (section == "adjusted_position" and not lines):
                continue
            names = columns if self.member else ("member", *columns)
            tables.append(Table(title, names, [[getattr(line, name) for name in names] for line in lines]))
        return tables

    def sheets(self) -> list[Table]:
        return [table._replace(caption=f"{self.title}. {self.preface}") for table in self.sections()]


def _in_force(outputs: Iterable[Output], date: dt.date, account: str | None) -> list[_Record]:
    """The day's records, but for the position reports that later ones replace."""
    own = [
        each for each in outputs if isinstance(each, _Record) and each.date == date and account in (None, each.account)
    ]
    reports = {(one.account, one.symbol, one.expiry, one.reason): one for one in own if isinstance(one, PositionReport)}
    return [*reports.values(), *(each for each in own if not isinstance(each, PositionReport))]


def _owners(records: list[_Record], memberships: Memberships) -> Iterator[str | None]:
    """Each record's member. With no other way to tell, it is the one that the account's other records all name."""
    named = defaultdict(set)
    for record in records:
        named[record.account].add(record.member)
    for record in records:
        others = named[record.account] - {None}
        stated = record.member or memberships.member_at(record.account, record.ts.timestamp())
        yield stated or (others.pop() if len(others) == 1 else None)


def _line(record: _Record, member: str | None) -> Line:
    line = Line("", record.date, member, record.account, None, record.underlying, record.symbol, record.expiry)
    match record:
        case PositionReport():
            section = "position" if record.reason == "end_of_day" else "adjusted_position"
            return line._replace(section=section, long=record.long, short=record.short)
        case ExerciseNotice():  # Its delivery date is left out: if that moves, only the delivery says so.
            section = "exercise" if record.role == "exercised" else "assignment"
            return line._replace(section=section, reason=record.reason, contracts=record.quantity)
        case Delivery():
            security = record.security or record.underlying
            due = record.delivery_date
            return line._replace(
                section="delivery", due_date=due, security=security, shares=record.shares, cash=record.cash
            )
        case CashFlow():
            return line._replace(section="cash_flow", due_date=record.value_date, reason=record.kind, cash=record.cash)


def _added_up(lines: Iterable[Line]) -> list[Line]:
    """One line for all that differ only in their amounts."""
    groups = defaultdict(list)
    for line in lines:
        groups[line[:_FIRST_AMOUNT]].append(line[_FIRST_AMOUNT:])
    with localcontext(EXACT):
        return [
            Line._make([*key, *(None if column[0] is None else sum(column) for column in zip(*amounts, strict=True))])
            for key, amounts in groups.items()
        ]


def _netted(obligations: Sequence[Line], level: str) -> Iterator[Line]:
    for line in obligations:
        whose = line.date, line.member, line.account if level == "account" else None, line.due_date
        if line.cash:
            yield Line(f"{level}_cash", *whose, cash=line.cash)
        if line.shares:
            yield Line(f"{level}_shares", *whose, security=line.security, shares=line.shares)


def _order(line: Line) -> tuple[object, ...]:
    parts = line.account, line.due_date, line.underlying, line.expiry, line.symbol, line.reason, line.security
    return list(_SECTIONS).index(line.section), *(str(part or "") for part in (*parts, line.member))


def _left_out(accounts: set[str], date: dt.date) -> str:
    more = f" and {len(accounts) - ACCOUNTS_NAMED_MAX} more" if len(accounts) > ACCOUNTS_NAMED_MAX else ""
    return (
        f"No member's statement has the records of {date} of these accounts, whose member is not known: "
        f"{', '.join(map(shown, sorted(accounts)[:ACCOUNTS_NAMED_MAX]))}{more}. "
        "`cierre send position --member` names it."
    )


def _nothing_for(member: str | None, account: str | None, date: dt.date) -> str:
    asked = {word: name for word, name in (("member", member), ("account", account)) if name}
    whose = ", ".join(f"{word} {shown(name)}" for word, name in asked.items())
    flags = ", ".join(f"--{word}" for word in asked)
    return f"There is nothing for {whose} on {date}. Check {flags} and --date."


def _with_nets(details: list[Line], whole_member: bool) -> list[Line]:
    """All of a statement's lines, in order: the details, and their nets by account and perhaps for the member."""
    # An obligation that was taken back whole is no longer one.
    details = [line for line in details if line.due_date is None or line.cash or line.shares]
    nets = list(_netted(details, "account"))
    if whole_member:
        nets += _netted(details, "member")
    return sorted([*_added_up(nets), *details], key=_order)


def statement_of(
    outputs: Iterable[Output],
    date: dt.date,
    member: str | None = None,
    account: str | None = None,
    memberships: Memberships | None = None,
    caveats: Sequence[str] = (),
) -> Statement:
    """The day's statement. `outputs` are in the order in which each underlying published them."""
    member = member or None
    account = account or None
    if not (member or account):
        raise CierreError("A statement needs --member, --account or both.")
    records = _in_force(outputs, date, account)
    owned = list(zip(records, _owners(records, memberships or Memberships()), strict=True))
    unowned = {record.account for record, owner in owned if owner is None}
    notes = [_left_out(unowned, date)] if member and unowned else []
    details = _added_up(_line(record, owner) for record, owner in owned if member in (None, owner))
    if not details:
        raise CierreError(" ".join([_nothing_for(member, account, date), *notes]))
    return Statement(date, member, account, _with_nets(details, whole_member=not account), notes, caveats)


def statement_lines(statement: Statement, form: str) -> Iterator[bytes]:
    """The statement as lines to print. `form` is table, csv or json."""
    if form != "table":
        yield from formats.lines(Line._fields, statement.flat().rows, form)
        return
    yield from (printable(statement.title).encode(), statement.preface.encode())
    for table in statement.sections():
        yield from (b"", table.title.encode())
        yield from formats.lines(table.columns, table.rows, form) if table.rows else [b"None."]


def write_statement(statement: Statement, path: Path) -> None:
    documents.write(statement, path)
