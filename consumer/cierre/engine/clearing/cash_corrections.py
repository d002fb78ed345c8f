"""Cash that a person moves between two accounts, for a day that can no longer be revised."""

import datetime as dt

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import due_dates
from cierre.engine.state.clearing import KeptCorrection
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying, successors
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import symbols
from cierre.rules.money import CENTAVO
from cierre.text import shown
from cierre_schemas import CashCorrection, CashFlow

#: For one underlying: the corrections whose ids are remembered, and for how long.
KEPT_MAX = 100_000
KEPT_DAYS = 400


def correct(underlying: Underlying, record: CashCorrection, time: float) -> None:
    kept = underlying.state.clearing.corrections
    record = replace(record, symbol=symbols.tidy(record.symbol))
    if known := kept.get(record.correction_id):
        first = known.record
        if first == replace(record, ts=first.ts, operator=first.operator, expiry=record.expiry or first.expiry):
            raise Repeat
        raise Rejection(RejectCode.ID_REUSED, f"{shown(record.correction_id)} had other contents; use a new id")
    if record.cash <= 0 or record.cash % CENTAVO or record.payer == record.receiver or not record.reason.strip():
        message = "a correction needs two different accounts, a reason, and `cash` above zero in whole centavos"
        raise Rejection(RejectCode.INVALID_FIELD, message)
    if record.kind != (kind := "variation" if symbols.is_future(record.symbol) else "premium"):
        raise Rejection(RejectCode.INVALID_FIELD, f"the `kind` of cash in {record.symbol} is {kind}")
    if len(kept) >= KEPT_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"a share has {KEPT_MAX} corrections in {KEPT_DAYS} days at most")
    day = _day_of(underlying, time)
    _check_members(underlying, day, record, time)
    record = replace(record, expiry=record.expiry or _expiry(underlying, day, record.symbol))
    kept[record.correction_id] = known = KeptCorrection(record, day.date)
    _restate(underlying, known)
    if (due := known.standing[record.receiver].value_date) > underlying.calendar.after(day.date):
        message = f"A cash correction of {day.date} came after that day's cash fell due. It is due on {due}."
        underlying.alert(day, AlertCode.CASH_AFFECTED, message)


def _day_of(underlying: Underlying, time: float) -> Day:
    """The day of its `ts`, or else the oldest that can be revised."""
    before = underlying.previous
    return before if before and before.phase == Phase.FINAL and time < before.timetable.final else underlying.today


def _check_members(underlying: Underlying, day: Day, record: CashCorrection, time: float) -> None:
    """One that is too late for its own day must not pay another member than it would have on time."""
    for name in (record.payer, record.receiver) if time < day.start else ():
        then = underlying.market.register.at(name, time)
        if then and then.member != underlying.member_of(day, name):
            message = (
                f"the day of its `ts` is past revising, and {shown(name)} has had another member since; "
                "with the present time as its `ts`, it goes to the present member"
            )
            raise Rejection(RejectCode.TOO_LATE, message)


def _expiry(underlying: Underlying, day: Day, symbol: str) -> dt.date:
    if series_day := day.series_days.get(symbol):
        known = {each.series_days[symbol].series.number for each in underlying.state.days if symbol in each.series_days}
        if len(known) > 1:
            raise Rejection(RejectCode.NOT_LISTED, f"{symbol} has just passed to another series; `expiry` says which")
        return series_day.series.expiry
    unlisted = f"{shown(symbol)} is not listed on {day.date}{successors(day, symbol)}"
    raise Rejection(RejectCode.NOT_LISTED, f"{unlisted}; `expiry` names one that was")


def restate_all(underlying: Underlying) -> None:
    """Follows a change of the calendar or of the register."""
    for kept in underlying.state.clearing.corrections.values():
        _restate(underlying, kept)


def _restate(underlying: Underlying, kept: KeptCorrection) -> None:
    """Publishes the two cash flows. It takes back one whose member has changed or, until it is due, its dates."""
    record = kept.record
    keeps_its_day = underlying.calendar.is_business_day(kept.date) and kept.date <= underlying.today.date
    day = underlying.day(kept.date) if keeps_its_day else underlying.today
    if day is None:
        return
    assert record.expiry
    kept.date = day.date
    for name, cash in ((record.payer, -record.cash), (record.receiver, record.cash)):
        old = kept.standing.get(name)
        member = underlying.member_for(day, name, old.member) if old else underlying.member_of(day, name)
        value_date = due_dates.achievable(
            underlying, day, underlying.calendar.after(day.date), old.value_date if old else None
        )
        if old and due_dates.is_past(underlying, day, old.value_date):
            if old.member == member or day.phase == Phase.LOCKED:
                continue
            message = (
                f"A cash correction of {day.date} fell due under another member, or none. It moves on {value_date}."
            )
            underlying.alert(day, AlertCode.CASH_AFFECTED, message, account=name)
            old = replace(old, value_date=value_date)
        elif old and (old.date, old.value_date, old.member) == (day.date, value_date, member):
            continue
        if old:
            underlying.publish(replace(old, **underlying.stamp("cash_flow"), cash=-old.cash))
        kept.standing[name] = CashFlow(
            **underlying.stamp("cash_flow"),
            symbol=record.symbol,
            expiry=record.expiry,
            date=day.date,
            account=name,
            kind=record.kind,
            cash=cash.quantize(CENTAVO),
            value_date=value_date,
            correction=True,
            member=member,
            correction_id=record.correction_id,
            reason=record.reason,
            operator=record.operator,
        )
        underlying.publish(kept.standing[name])


def days_pending(underlying: Underlying) -> set[dt.date]:
    """The days that must be kept, since a closure may yet move a correction of theirs."""
    today = due_dates.today(underlying)
    flows = (flow for kept in underlying.state.clearing.corrections.values() for flow in kept.standing.values())
    return {flow.date for flow in flows if flow.value_date > today}


def forget_old(underlying: Underlying) -> None:
    clearing = underlying.state.clearing
    today = underlying.today.date
    clearing.corrections = {
        key: each for key, each in clearing.corrections.items() if (today - each.date).days < KEPT_DAYS
    }
