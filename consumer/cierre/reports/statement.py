"""What a member's accounts held, exercised and were owed for one business day, or what falls due to them on a date."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any

from cierre.errors import CierreError
from cierre.reports import documents, formats, statement_tables
from cierre.reports.ledgers import Ledgers
from cierre.reports.memberships import Memberships
from cierre.reports.pages import Table, text_page
from cierre.reports.statement_line import Line as Line
from cierre.reports.statement_line import time_text
from cierre.reports.wording import Phrase, translated
from cierre.reports.workings import workings_of
from cierre.rules.money import EXACT
from cierre.text import named, shown
from cierre_schemas import Output

ACCOUNTS_NAMED_MAX = 10
CASH_KEY = "Cash is in pesos. The account receives what is positive. Net figures include deliveries' cash."
_CORRECTED = "Corrected on {time}, Mexico City time. It replaces any earlier copy."
_CLOSED_LATE = "The closure of {date} came after 13:00. Of what has moved to this date, take off whatever was settled."
#: By whether it is corrected, and whether it is provisional.
_TITLES = {
    (False, False): "Statement of {whose}, {when}",
    (False, True): "Provisional statement of {whose}, {when}",
    (True, False): "Corrected statement of {whose}, {when}",
    (True, True): "Corrected provisional statement of {whose}, {when}",
}
#: The sections whose lines are in the order of their steps.
_IN_STEPS = (*statement_tables.WORKINGS, "adjustment")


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
    #: Whether `date` is the day on which it all falls due, and not the one on which it arose.
    is_by_due_date: bool = False
    #: When it last changed after a final run.
    corrected_at: dt.datetime | None = None
    language: str = "en"

    @property
    def _correction(self) -> list[str]:
        at = self.corrected_at
        return [Phrase(_CORRECTED, time=time_text(at)[:19].replace("T", " "))] if at else []

    @property
    def preface(self) -> str:
        return " ".join(translated(each, self.language) for each in (*self._correction, *self.caveats, CASH_KEY))

    @property
    def when(self) -> str:
        return (
            translated(Phrase("due on {date}", date=self.date), self.language)
            if self.is_by_due_date
            else str(self.date)
        )

    @property
    def title(self) -> str:
        asked = ("member {name}", self.member), ("account {name}", self.account)
        whose = ", ".join(translated(Phrase(words, name=name), self.language) for words, name in asked if name)
        title = _TITLES[bool(self.corrected_at), bool(self.caveats)]
        return translated(Phrase(title, whose=whose, when=self.when), self.language)

    def flat(self) -> Table:
        date, due = (None, self.date) if self.is_by_due_date else (self.date, None)
        rows = [Line("notice", date, self.member, None, due, reason=str(caveat)) for caveat in self.caveats]
        rows += self.lines
        if at := self.corrected_at:
            rows.append(
                Line("corrected", date, self.member, None, due, reason=str(*self._correction), time=time_text(at))
            )
        return Table(self.title, Line._fields, rows)

    def _tables(self, totals: bool) -> list[Table]:
        asked = bool(self.member), bool(self.account), self.is_by_due_date
        return statement_tables.tables(self.lines, self.language, *asked, totals)

    def sections(self) -> list[Table]:
        return self._tables(totals=True)

    def sheets(self) -> list[Table]:
        """With no rows of totals, which a filter or a sum would count twice."""
        caption = f"{self.title}. {self.preface}"
        return [table._replace(caption=f"{caption} {table.key}".strip()) for table in self._tables(totals=False)]


class Books:
    """The lines and the last correction of each member, or of None, from which statements are made."""

    def __init__(
        self,
        outputs: Iterable[Output],
        date: dt.date,
        memberships: Memberships | None,
        due: bool = False,
        member: str | None = None,
        account: str | None = None,
    ) -> None:
        """With `due`, `outputs` has the whole of each day that has something due on `date`."""
        self.lines: dict[str | None, list[Line]] = defaultdict(list)
        self.corrected: dict[str | None, dt.datetime] = {}
        self._unowned: set[str] = set()
        self._closed_late: set[dt.date | None] = set()
        ledgers = Ledgers((each for each in outputs if due or getattr(each, "date", None) == date), memberships, due)
        with localcontext(EXACT):
            for ledger in ledgers.of(member, account):
                every = ledger.lines()
                listed = [line for line in every if line.due_date == date] if due else every
                for owner in dict.fromkeys(line.member for line in listed):
                    own = [line for line in listed if line.member == owner]
                    self.lines[owner] += (*own, *workings_of(ledgers, ledger, every, own))
                sections = {line.section for line in listed}
                if not _has_passed_to_a_member([line for line in every if line.section in sections]):
                    self._unowned.add(ledger.records[0].account)
                if due:
                    self._closed_late.update(ledger.closed_late_before(date))
                for owner, time in ledger.corrections(date if due else None):
                    self.corrected[owner] = max(time, self.corrected.get(owner, time))

    def settled_perhaps(self) -> list[str]:
        return [Phrase(_CLOSED_LATE, date=date) for date in sorted(map(str, self._closed_late))]

    def left_out(self, when: str) -> list[str]:
        """A note on the accounts that are on no member's statement, if there are any."""
        if not self._unowned:
            return []
        return [
            f"No member's statement has the records {when} of these accounts, whose member is not known: "
            f"{named(list(map(shown, sorted(self._unowned))), ACCOUNTS_NAMED_MAX)}. "
            "`cierre send account` names it, for the days that can still be revised."
        ]


def _has_passed_to_a_member(lines: Sequence[Line]) -> bool:
    """Whether all that has no member, if anything has, is cash that was reversed on a later date."""
    unowned = [line for line in lines if line.member is None]
    return all(line.section == "cash_flow" for line in unowned) and not sum(line.cash or 0 for line in unowned)


def _netted(details: Sequence[Line], level: str, date: dt.date | None) -> Iterator[Line]:
    cash: dict[tuple[Any, ...], Decimal] = defaultdict(Decimal)
    shares = Counter[tuple[Any, ...]]()
    for line in details:
        if line.due_date:
            whose = line.member, line.account if level == "account" else None, line.due_date
            if line.cash:
                cash[whose] = EXACT.add(cash[whose], line.cash)
            if line.shares:
                shares[whose, line.security] += line.shares
    for (member, account, due), net in cash.items():
        yield Line(f"{level}_cash", date, member, account, due, cash=net)
    for ((member, account, due), security), count in shares.items():
        yield Line(f"{level}_shares", date, member, account, due, security=security, shares=count)


def _order(line: Line) -> tuple[object, ...]:
    """Within a section, the dates are given on every line or on none."""
    series = line.underlying, line.expiry, line.symbol
    return line.account, line.due_date, line.date, *series, line.reason, line.security, line.member or ""


def with_nets(details: Sequence[Line], date: dt.date | None, whole_member: bool) -> list[Line]:
    """All of a statement's lines, in order: the details, and their nets by account and perhaps for the member."""
    sections: dict[str, list[Line]] = {section: [] for section in statement_tables.SECTIONS}
    for line in (
        *details,
        *_netted(details, "account", date),
        *_netted(details if whole_member else (), "member", date),
    ):
        sections[line.section].append(line)
    return [line for name, own in sections.items() for line in (own if name in _IN_STEPS else sorted(own, key=_order))]


def _nothing_for(member: str | None, account: str | None, date: dt.date, due: bool) -> str:
    asked = {word: name for word, name in (("member", member), ("account", account)) if name}
    whose = ", ".join(f"{word} {shown(name)}" for word, name in asked.items())
    flags = ", ".join(f"--{word}" for word in asked)
    if due:
        return f"Nothing falls due for {whose} on {date}. Check {flags} and --due."
    return f"There is nothing for {whose} on {date}. Check {flags} and --date."


def statement_of(
    outputs: Iterable[Output],
    date: dt.date,
    member: str | None = None,
    account: str | None = None,
    memberships: Memberships | None = None,
    caveats: Sequence[str] = (),
    due: bool = False,
    language: str = "en",
    is_partial: bool = False,
) -> Statement:
    """The day's statement, or with `due` all that falls due then. Each underlying's `outputs` are as published.

    If `is_partial`, some days could not be read, so a statement with no lines is no sign of a mistaken name.
    """
    member = member or None
    account = account or None
    if not (member or account):
        raise CierreError("A statement needs --member, --account or both.")
    books = Books(outputs, date, memberships, due, member, account)
    notes = books.left_out(f"due on {date}" if due else f"of {date}") if member else []
    notes += books.settled_perhaps()
    details = [line for owner, own in books.lines.items() if member in (None, owner) for line in own]
    corrected = max((time for owner, time in books.corrected.items() if member in (None, owner)), default=None)
    if not (details or corrected or is_partial):
        raise CierreError(" ".join([_nothing_for(member, account, date, due), *notes]))
    lines = with_nets(details, None if due else date, whole_member=not account)
    return Statement(
        date, member, account, lines, notes, [*caveats, *books.settled_perhaps()], due, corrected, language
    )


def statement_lines(statement: Statement, form: str) -> Iterator[bytes]:
    """The statement as lines to print. `form` is table, csv or json."""
    if form != "table":
        return formats.lines(Line._fields, statement.flat().rows, form)
    return map(str.encode, text_page(statement.title, statement.preface, statement.sections(), statement.language))


def write_statement(statement: Statement, path: Path) -> None:
    documents.write(statement, path)
