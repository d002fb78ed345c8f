"""The outputs about accounts, by account, day and series, and the member that each belongs to."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

from cierre.engine.clearing.due_dates import DUE_AT, came_after_its_time, due_date
from cierre.reports.memberships import Memberships
from cierre.reports.statement_line import Line, added_up
from cierre.rules.calendar import seconds_at
from cierre_schemas import CashFlow, Delivery, ExerciseNotice, Output, PositionReport
from cierre_schemas.outputs import Workings

Record: TypeAlias = PositionReport | ExerciseNotice | Delivery | CashFlow
#: The account, the date, the underlying and the symbol. The expiry can move between one record and the next.
_Key: TypeAlias = tuple[str, dt.date, str, str]


class Ledger(NamedTuple):
    """All that was published about one account in one series for one day, in order, and each record's member."""

    records: list[Record]
    members: list[str | None]

    def lines(self) -> list[Line]:
        """What stands: the last position reports, and the sums of the rest. What was taken back whole is left out."""
        reports = _reports(self.records)
        lines = added_up(
            _line(record, member)
            for record, member in zip(self.records, self.members, strict=True)
            if not isinstance(record, PositionReport) or reports[record.reason] is record
        )
        return [line for line in lines if line.due_date is None or line.cash or line.shares]

    def closed_late_before(self, due: dt.date) -> set[dt.date | None]:
        """The days that were closed after their time of payment, and whose amounts have ended up on this date."""
        if not any(map(came_after_its_time, self.records)):
            return set()
        moves: dict[tuple[object, dt.datetime], list[Record]] = defaultdict(list)
        for record in self.records:
            moves[_kind(record), record.ts].append(record)
        origins: dict[tuple[object, dt.date | None], set[dt.date | None]] = {}
        for (kind, _), together in moves.items():
            days = {due_date(each) for each in together if came_after_its_time(each)}
            for each in together:
                days |= origins.pop((kind, due_date(each)), set())
            origins[kind, due_date(together[-1])] = days
        return {day for (_, date), days in origins.items() if date == due for day in days}

    def corrections(self, due: dt.date | None) -> Iterator[tuple[str | None, dt.datetime]]:
        """Each member whose statement a record changed after the final run, and when."""
        reported: dict[str, str | None] = {}
        for record, member in zip(self.records, self.members, strict=True):
            before = member
            if isinstance(record, PositionReport):
                before = reported.get(record.reason, member)
                reported[record.reason] = member
            if _is_correction(record) and due in (None, due_date(record)):
                yield from ((member, record.ts), (before, record.ts))


def standing_workings(records: Iterable[Record]) -> Workings | None:
    standing = None
    for record in records:
        workings = record.workings if isinstance(record, (CashFlow, PositionReport)) else None
        if workings and (standing is None or workings.revision >= standing.revision):
            standing = workings
    return standing


def _reports(records: Iterable[Record]) -> dict[str, PositionReport]:
    return {each.reason: each for each in records if isinstance(each, PositionReport)}


def _kind(record: Record) -> object:
    return type(record), getattr(record, "correction_id", None)


def _is_correction(record: Record) -> bool:
    """An earlier release did not set `after_final_run`, but marked the cash and deliveries that it changed."""
    if isinstance(record, CashFlow):
        return record.after_final_run or (record.correction and not record.correction_id)
    return record.after_final_run or (isinstance(record, Delivery) and record.reverses is not None)


def _line(record: Record, member: str | None) -> Line:
    about = record.date, member, record.account, due_date(record), record.underlying, record.symbol, record.expiry
    match record:
        case PositionReport():
            section = "position" if record.reason == "end_of_day" else "adjusted_position"
            return Line(section, *about, long=record.long, short=record.short)
        case CashFlow(correction_id=reference, reason=note, operator=operator):
            return Line(
                "cash_flow", *about, record.kind, cash=record.cash, reference=reference, note=note, operator=operator
            )
        case ExerciseNotice():  # Its delivery date is left out: if that moves, only the delivery says so.
            section = "exercise" if record.role == "exercised" else "assignment"
            return Line(section, *about, record.reason, contracts=record.quantity)
        case _:
            security = record.security or record.underlying
            return Line("delivery", *about, security=security, shares=record.shares, cash=record.cash)


class Ledgers:
    def __init__(self, outputs: Iterable[Output], memberships: Memberships | None = None, to_pay: bool = False) -> None:
        """`outputs` are in the order of publication. With `to_pay`, no member is credited with what was not paid it."""
        self._to_pay = to_pay
        self._memberships = memberships or Memberships()
        self._records: dict[_Key, list[Record]] = defaultdict(list)
        for each in outputs:
            if isinstance(each, (CashFlow, PositionReport, Delivery, ExerciseNotice)):
                self._records[each.account, each.date, each.underlying, each.symbol].append(each)

    def of(self, member: str | None = None, account: str | None = None) -> Iterator[Ledger]:
        """The account's ledgers, or everyone's, in order. With `member`, those wholly of other members are left out."""
        wanted = [
            key
            for key, records in self._records.items()
            if account in (None, key[0]) and (not member or any(each.member in (member, None) for each in records))
        ]
        for key in sorted(wanted, key=lambda key: (key[:3], self._records[key][-1].expiry, key[3])):
            records = self._records[key]
            yield Ledger(records, [self._member(record, records) for record in records])

    def terms(self, record: Record) -> Workings | None:
        """Any account's workings in the record's series and day, for the size and the strike."""
        return self._terms.get((record.date, record.underlying, record.symbol))

    @cached_property
    def _terms(self) -> dict[tuple[object, ...], Workings]:
        return {key[1:]: found for key, records in self._records.items() if (found := standing_workings(records))}

    def _member(self, record: Record, records: list[Record]) -> str | None:
        memberships = self._memberships
        if isinstance(record, ExerciseNotice) and not memberships.is_only_stated(record.account):
            # The register can move a day to another member, and a notice is never published again.
            record = _reports(records).get("end_of_day") or self._last_delivery(records) or record
        if record.member:
            return record.member
        if memberships.is_registered(record.account) or (self._to_pay and due_date(record)):
            # A reversal goes where the amount that it reverses went: to a member only if it had one when it fell due.
            record = next(each for each in records if each.member is None and _kind(each) == _kind(record))
            known_at = seconds_at(due, DUE_AT) if (due := due_date(record)) else math.inf
            return memberships.member_at(record.account, record.ts.timestamp(), known_at)
        if stated := memberships.member_at(record.account, record.ts.timestamp()):
            return stated
        others = self._named[record.account, record.date]
        return next(iter(others)) if len(others) == 1 else None

    @staticmethod
    def _last_delivery(records: list[Record]) -> Delivery | None:
        """An account that came by its contracts and exercised them all on one day has no position report."""
        return next((each for each in reversed(records) if isinstance(each, Delivery)), None)

    @cached_property
    def _named(self) -> dict[tuple[str, dt.date], set[str]]:
        """By account and day, the members on the records that stand."""
        named: dict[tuple[str, dt.date], set[str]] = defaultdict(set)
        for key, records in self._records.items():
            standing = [*_reports(records).values(), *(one for one in records if not isinstance(one, PositionReport))]
            named[key[:2]].update(each.member for each in standing if each.member)
        return named
