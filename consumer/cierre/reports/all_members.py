"""Every member's statement as a file in one folder, and the control totals that check them against each other."""

import datetime as dt
import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from cierre.errors import CierreError
from cierre.reports import documents, formats
from cierre.reports.pages import Table, Total, text_page
from cierre.reports.statement import CASH_KEY, Books, Statement, with_nets
from cierre.reports.statement_line import Line
from cierre.reports.wording import Phrase, translated
from cierre.rules.money import EXACT

_NAME_LENGTH_MAX = 60


class ControlLine(NamedTuple):
    section: str
    member: str | None
    #: Only where the member is not known.
    account: str | None
    file: str | None
    due_date: dt.date | None = None
    security: str | None = None
    shares: int | None = None
    cash: Decimal | None = None


def file_names(members: Collection[str]) -> dict[str, str]:
    """A name for each that is safe on any file system, and distinct even on one that ignores case."""
    folded = Counter(member.lower() for member in members)
    names = {}
    for member in members:
        unaccented = unicodedata.normalize("NFKD", member).encode("ascii", "ignore").decode()
        name = re.sub(r"[^A-Za-z0-9-]+", "_", unaccented)[:_NAME_LENGTH_MAX]
        is_plain = name == member and folded[member.lower()] == 1
        names[member] = name if is_plain else f"{name}.{hashlib.sha256(member.encode()).hexdigest()[:12]}"
    return names


class ControlTotals:
    """`nobody` is the statement of the accounts that have no member."""

    def __init__(self, files: dict[str, Statement], nobody: Statement) -> None:
        self.language = nobody.language
        self.title = translated(Phrase("Control totals, {when}", when=nobody.when), self.language)
        key = "Where the inputs name both sides of every contract, each total is zero."
        self.preface = " ".join(translated(each, self.language) for each in (*nobody.caveats, CASH_KEY, key))
        self._lines = [ControlLine("file", each.member, None, name) for name, each in files.items()]
        for name, each in files.items():
            self._lines += (_control(line.section, line, name) for line in each.lines if line.account is None)
        for line in (line for line in nobody.lines if line.section.startswith("account_")):
            self._lines.append(_control(line.section.replace("account", "no_member"), line, None))
        self._lines += _totals(self._lines)

    @property
    def is_balanced(self) -> bool:
        return not any(line.cash or line.shares for line in self._lines if line.section.startswith("total"))

    def flat(self) -> Table:
        return Table(self.title, ControlLine._fields, self._lines)

    def sections(self) -> list[Table]:
        tables = []
        for what, of in (("cash", ["due_date"]), ("shares", ["due_date", "security"])):
            by_member = self._rows([f"member_{what}", f"no_member_{what}", f"total_{what}"], [*of, "member", what])
            tables.append(Table(f"{what.capitalize()} by member", [*of, "member", what], by_member))
            if unowned := self._rows([f"no_member_{what}"], [*of, "account", what]):
                tables.append(Table(f"{what.capitalize()} of no member", [*of, "account", what], unowned))
        tables.append(Table("Files", ("member", "file"), self._rows(["file"], ["member", "file"])))
        return [table._replace(title=translated(table.title, self.language)) for table in tables]

    def _rows(self, sections: Sequence[str], columns: Sequence[str]) -> list[list[object]]:
        lines = [line for line in self._lines if line.section in sections]
        rows: list[list[object]] = []
        for line in sorted(lines, key=lambda line: (str(line.due_date), line.security or "")):
            is_total = line.section.startswith("total")
            line = line._replace(member=line.member or ("Total" if is_total else translated("(none)", self.language)))
            rows.append((Total if is_total else list)(getattr(line, column) for column in columns))
        return rows

    def sheets(self) -> list[Table]:
        return [table._replace(caption=f"{self.title}. {self.preface}") for table in self.sections()]

    def lines(self, form: str) -> Iterator[bytes]:
        if form != "table":
            return formats.lines(ControlLine._fields, self._lines, form)
        return map(str.encode, text_page(self.title, self.preface, self.sections(), self.language))


def _control(section: str, line: Line, file: str | None) -> ControlLine:
    return ControlLine(section, line.member, line.account, file, line.due_date, line.security, line.shares, line.cash)


def _totals(lines: Sequence[ControlLine]) -> list[ControlLine]:
    cash: dict[dt.date | None, Decimal] = defaultdict(Decimal)
    shares = Counter[tuple[dt.date | None, str | None]]()
    for line in lines:
        if line.cash is not None:
            cash[line.due_date] = EXACT.add(cash[line.due_date], line.cash)
        if line.shares is not None:
            shares[line.due_date, line.security] += line.shares
    return [
        *(ControlLine("total_cash", None, None, None, due, cash=net) for due, net in cash.items()),
        *(ControlLine("total_shares", None, None, None, *key, net) for key, net in shares.items()),
    ]


def write_all(
    books: Books, date: dt.date, folder: Path, suffix: str, caveats: Sequence[str], due: bool, language: str
) -> ControlTotals:
    """A member from which a correction took everything gets a statement too, which says so."""
    caveats = [*caveats, *books.settled_perhaps()]

    def statement(member: str | None) -> Statement:
        lines = with_nets(books.lines.get(member, []), None if due else date, whole_member=True)
        return Statement(date, member, None, lines, [], caveats, due, books.corrected.get(member), language)

    if not (books.lines or books.corrected or (due and caveats)):
        raise CierreError(f"Nothing falls due on {date}. Check --due." if due else f"No account has records of {date}.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CierreError(f"Cannot make the folder {folder}: {error.strerror}. Check --output.") from None
    when = f"due-{date}" if due else date
    names = file_names(sorted(filter(None, {*books.lines, *books.corrected})))
    files = {f"statement-{when}-{name}.{suffix}": statement(member) for member, name in names.items()}
    for name, each in files.items():
        documents.write(each, folder / name)
    totals = ControlTotals(files, statement(None))
    documents.write(totals, folder / f"control-totals-{when}.{suffix}")
    return totals
