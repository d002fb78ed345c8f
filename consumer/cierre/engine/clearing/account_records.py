"""Takes the two records that are about one account in one series: positions and exercise instructions."""

import datetime as dt
import math

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import instructions, obligations, positions, proposals
from cierre.engine.series import withdrawals
from cierre.engine.state.clearing import FLAT, Holding, Instruction, Member, StatedPosition
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import local
from cierre.rules.symbols import tidy
from cierre.text import shown
from cierre_schemas import ExerciseInstruction, Position

#: For one account in one series: those that stand at once, and all that are remembered.
INSTRUCTIONS_PENDING_MAX = 1000
INSTRUCTIONS_KEPT_MAX = 20_000


def meant(underlying: Underlying, symbol: str, time: float, expiry: dt.date | None = None) -> tuple[Day, SeriesDay]:
    """The day that a record of this time belongs to, and the series that had this symbol then.

    On its expiry day a symbol is the series that expires, though next year's may have been listed under it.
    """
    symbol = tidy(symbol)
    date = local(time).date()
    today = underlying.today
    for day in underlying.state.days[:-1]:
        series_day = day.listed_at(symbol, time)
        if series_day and series_day.series.expiry == day.date:
            waiting = not series_day.expired and symbol not in today.series_days
            if expiry == day.date or (expiry is None and (date <= day.date or waiting)):
                return day, series_day
    found = None
    for day in underlying.state.days[-2:]:
        if day is today or (day.phase == Phase.FINAL and time < day.timetable.final):
            found = day.listed_at(symbol, time)
            if found and expiry in (None, found.series.expiry, *(each.date for each in found.series.former_expiries)):
                if expiry is None and time < day.start:
                    _check_not_last_years(underlying, found.series, date)
                return day, found
    series = (found or underlying.listed(today, symbol)).series
    if found is None:
        raise Rejection(
            RejectCode.NOT_LISTED, f"{symbol} is a symbol only from the open of {today.date}, after this `ts`"
        )
    raise Rejection(RejectCode.NOT_LISTED, f"{symbol} expires on {series.expiry}, not on {expiry}")


def _check_not_last_years(underlying: Underlying, series: Series, date: dt.date) -> None:
    """An option's symbol has no year, so a record of `date` may name one that has since expired and been forgotten."""
    last_years = underlying.calendar.expiry(series.nominal.year - 1, series.nominal.month)
    if series.strike is not None and date < series.first_day and date <= last_years:
        raise Rejection(
            RejectCode.TOO_LATE, f"at this `ts`, {series.symbol} was the series that expired on {last_years}"
        )


def check_not_over(day: Day, series_day: SeriesDay, time: float) -> None:
    """An expiry that waits for its close is of the positions at its final run, like one that does not."""
    series = series_day.series
    expired = f"{series.symbol} expired on {series.expiry}"
    if series_day.expired and day.phase == Phase.LOCKED:
        raise Rejection(RejectCode.TOO_LATE, expired)
    if series.expiry == day.date and day.phase >= Phase.FINAL and time >= day.timetable.final:
        advice = (
            f"to correct what was held then, give a `ts` just before {local(day.timetable.final):%H:%M} on that day"
        )
        raise Rejection(RejectCode.TOO_LATE, f"{expired}; {advice}")


def position(underlying: Underlying, record: Position, time: float) -> tuple[Day, SeriesDay]:
    """Returns where the position was booked."""
    day, series_day = meant(underlying, record.symbol, time, record.expiry)
    check_not_over(day, series_day, time)
    withdrawals.check_not_withdrawn(series_day)
    if time < day.start:
        _check_still_current(day, series_day, record.account, time)
    positions.admit(underlying, record.account)
    if record.member:
        now = max(underlying.state.clock, underlying.market.state.clock)  # A new share's own starts at this record.
        underlying.state.clearing.note_member(record.account, Member(record.member, time, now))
    stated = StatedPosition(time, record.long, record.short, day.series_at(series_day, time).multiple)
    _alert_if_symbol_was_anothers(underlying, day, series_day, record)
    withdrawals.alert_if_restated_since(underlying, day, series_day.series, time)
    positions.add_stated_position(underlying, day, series_day, record.account, stated)
    obligations.recompute(underlying, day, series_day, [record.account])
    if record.member:
        proposals.revise_all(underlying, [record.account])
    return day, series_day


def _alert_if_symbol_was_anothers(underlying: Underlying, day: Day, series_day: SeriesDay, record: Position) -> None:
    """A file that is a day old names a series by a symbol that an adjustment or an expiry has passed on."""
    series = series_day.series
    if series.strike is None or record.ts.timestamp() < day.adjustments.at:
        return
    earlier = []
    if underlying.state.share.adjustments:
        earlier += [(day, each) for each in day.series_days.values() if series.symbol in each.series.former_symbols]
    for kept in underlying.state.days if record.expiry is None else ():
        if (each := kept.series_days.get(series.symbol)) and each.series.expiry == kept.date < day.date:
            earlier.append((kept, each))
    held = _holding(underlying, day, series_day, record.account) if earlier else None
    if held is not None and Holding(record.long, record.short) in (held, FLAT):
        return  # It confirms a position, or takes back one that went astray.
    for kept, each in earlier:
        if _holding(underlying, kept, each, record.account) not in (None, FLAT):
            other = each.series
            message = (
                f"A position in {series.symbol} went to the series that has that symbol now, which expires on "
                f"{series.expiry}. The account also holds one that had it before: {other.symbol}, of {other.expiry}. "
                "If that was meant, state the position again in both."
            )
            underlying.alert(day, AlertCode.SYMBOL_REUSED, message, series, account=record.account)


def _holding(underlying: Underlying, day: Day, series_day: SeriesDay, name: str) -> Holding | None:
    positions.file_trades(underlying, day, series_day)
    account = series_day.clearing.accounts.get(name)
    return account.holding if account else None


def _check_still_current(day: Day, series_day: SeriesDay, name: str, time: float) -> None:
    """A position stated for a day that is past revising counts from `day` on, if that day had no later fact."""
    account = series_day.clearing.accounts.get(name)
    if time < day.adjustments.earlier_at:
        raise Rejection(RejectCode.TOO_LATE, "the series has been adjusted since; send the position as it now stands")
    if account and time < account.opening.time:
        raise Rejection(RejectCode.SUPERSEDED, "the position has changed since; send it as it now stands")
    if not (account and account.opening.time) and time < series_day.clearing.forgotten_at:
        raise Rejection(RejectCode.TOO_LATE, "its day can no longer be revised; send the position as it now stands")


def instruction(underlying: Underlying, record: ExerciseInstruction, time: float) -> None:
    day, series_day = meant(underlying, record.symbol, time)
    series = series_day.series
    account = record.account
    if series.kind == "future":
        raise Rejection(RejectCode.INVALID_INSTRUCTION, f"{series.symbol} is a future, and cannot be exercised")
    quantity = None if record.action == "cancel" else record.quantity
    multiple = day.series_at(series_day, time).multiple
    new = Instruction(time, record.instruction_id, record.action, quantity, multiple, strict_id=record.strict_id)
    positions.admit(underlying, account)
    if len(instructions.given(underlying, series, account)) >= INSTRUCTIONS_KEPT_MAX:
        raise Rejection(
            RejectCode.LIMIT_EXCEEDED, f"an account sends {INSTRUCTIONS_KEPT_MAX} instructions on a series at most"
        )
    if record.action == "cancel":
        cut_off = _check_cancellation(underlying, day, series_day, account, new, record.quantity)
    else:
        _check_id(underlying, day, series_day, account, new)
        cut_off = _check_cut_off(underlying, day, series_day, time, early=record.action == "exercise")
        if record.action == "exercise" and series.style == "european" and not _expires(underlying, day, series_day):
            raise Rejection(
                RejectCode.NOT_AMERICAN, f"{series.symbol} is European: it is exercised on {series.expiry} only"
            )
        _check_cover(underlying, day, series_day, account, new)
    instructions.keep(underlying, series, account, new)
    if underlying.state.clock >= cut_off + instructions.LONG_AFTER_SECONDS:
        message = (
            f"Instruction {shown(record.instruction_id)} on {series.symbol} is stamped {local(time):%H:%M:%S}, and "
            f"came long after its cut-off of {local(cut_off):%Y-%m-%d %H:%M}. It counts: see that it was given in time."
        )
        underlying.alert(day, AlertCode.LATE_INSTRUCTION, message, series, account=account, operator=record.operator)
    obligations.recompute(underlying, day, series_day, [account])


def _expires(underlying: Underlying, day: Day, series_day: SeriesDay) -> bool:
    """Whether the series expires on that day, if only by an early expiry that waits for the open."""
    waiting = (known.action for known in underlying.state.share.actions.values() if not known.done)
    return series_day.series.expiry == day.date or any(
        action.kind == "early_expiry" and action.ex_date <= day.date and not action.cancelled for action in waiting
    )


def _earlier_with_id(
    underlying: Underlying, series_day: SeriesDay, account: str, new: Instruction
) -> list[Instruction]:
    given = instructions.given(underlying, series_day.series, account)
    return [each for each in given if each.instruction_id == new.instruction_id and each.time <= new.time]


def _check_id(underlying: Underlying, day: Day, series_day: SeriesDay, account: str, new: Instruction) -> None:
    """An id that is no longer pending may be used again, but only with other contents, and not if it is strict."""
    pending = instructions.pending(underlying, day, series_day.series, account, new.time)
    waiting = series_day.clearing.uncovered.get(account, [])
    name = shown(new.instruction_id)
    for earlier in reversed(_earlier_with_id(underlying, series_day, account, new)):
        same = instructions.contents(earlier) == instructions.contents(new)
        if same and (earlier.time == new.time or (earlier in pending and not new.strict_id)):
            raise Repeat
        if same and earlier in pending:
            raise Rejection(
                RejectCode.INSTRUCTION_ID_REUSED,
                f"instruction {name} of {local(earlier.time):%Y-%m-%d %H:%M} stands; if this is a further one, and "
                "not that one again, it needs a new id",
            )
        if same:
            fate = f"carried out on {earlier.exercised_on}" if earlier.exercised_on else "cancelled"
            raise Rejection(
                RejectCode.INSTRUCTION_ID_REUSED, f"instruction {name} was {fate}; a new one needs a new id"
            )
        if earlier in pending:
            raise Rejection(RejectCode.INSTRUCTION_ID_REUSED, f"instruction {name} had other contents")
        if any(each.instruction_id == new.instruction_id for each in waiting) and new.strict_id:
            raise Rejection(
                RejectCode.INSTRUCTION_ID_REUSED,
                f"instruction {name} exceeded the position, and still counts if a late trade covers it; cancel it "
                "before you send another in its place, under a new id",
            )
        if new.strict_id or earlier.strict_id:
            raise Rejection(RejectCode.INSTRUCTION_ID_REUSED, f"the id {name} is spent; a new one needs a new id")
    if len(pending) >= INSTRUCTIONS_PENDING_MAX:
        raise Rejection(
            RejectCode.LIMIT_EXCEEDED, f"an account has {INSTRUCTIONS_PENDING_MAX} instructions on a series at most"
        )


def _check_cover(underlying: Underlying, day: Day, series_day: SeriesDay, account: str, new: Instruction) -> None:
    positions.file_trades(underlying, day, series_day)
    asked, long = instructions.cover(underlying, day, series_day, account, new)
    if not 0 < asked <= long:
        new.was_rejected = True
        uncovered = series_day.clearing.uncovered.setdefault(account, [])
        if new not in uncovered and len(uncovered) < INSTRUCTIONS_PENDING_MAX:
            uncovered.append(new)
            underlying.note_account_fact(new.time)
        if new.strict_id:
            # A cancellation just before it spends its id, so that only a late fact, and no resend, can revive it.
            spent = replace(new, time=math.nextafter(new.time, 0), action="cancel", quantity=None)
            instructions.keep(underlying, series_day.series, account, spent)
        raise Rejection(
            RejectCode.EXCEEDS_POSITION,
            f"instructions would cover {asked} contracts, and the account is long {long}; this one will count only "
            "if an earlier position or trade that covers it still comes"
            + ("; cancel it before you send another in its place" if new.strict_id else ""),
        )


def _check_cancellation(
    underlying: Underlying, day: Day, series_day: SeriesDay, account: str, new: Instruction, quantity: int | None
) -> float:
    """A cancellation names an instruction by its id or, with a new id, all the account's. Returns its cut-off."""
    series = series_day.series
    name = shown(new.instruction_id)
    pending = instructions.pending(underlying, day, series, account, new.time)
    earlier = _earlier_with_id(underlying, series_day, account, new)
    if named := [each for each in earlier if each.action != "cancel"]:
        pending = [each for each in pending if each.instruction_id == new.instruction_id]
        if not pending and named[-1].exercised_on:
            raise Rejection(RejectCode.TOO_LATE, f"instruction {name} was carried out on {named[-1].exercised_on}")
        if not pending:
            raise Repeat
        if len(named) > 1 and named[-1].time == new.time and new not in earlier:
            raise Rejection(
                RejectCode.INSTRUCTION_ID_REUSED,
                f"{name} was used again at this very time; to cancel the new instruction, send this with a later time",
            )
    elif new.strict_id:
        pending = []
    elif done := [each for each in earlier if not each.was_rejected]:
        if not pending or done[-1].time == new.time:
            raise Repeat
        raise Rejection(
            RejectCode.INSTRUCTION_ID_REUSED, f"cancellation {name} has been applied; a new one needs a new id"
        )
    cut_off = _check_cut_off(
        underlying, day, series_day, new.time, early=any(each.action == "exercise" for each in pending)
    )
    if not pending:
        new.was_rejected = True
        instructions.keep(underlying, series, account, new)  # Its instruction may still be on its way.
        _check_cut_off(underlying, day, series_day, new.time, early=True)  # Then it was probably carried out.
        waiting = series_day.clearing.uncovered.get(account, [])
        named = [each for each in waiting if each.instruction_id == new.instruction_id and each.time <= new.time]
        if new.strict_id and named:
            waiting.remove(named[0])
            raise Rejection(RejectCode.UNKNOWN_INSTRUCTION, f"instruction {name} was rejected, and now never counts")
        which = f"accepted instruction {name}, of that time or earlier," if new.strict_id else "instruction"
        raise Rejection(RejectCode.UNKNOWN_INSTRUCTION, f"the account has no {which} on {series.symbol} to cancel")
    if quantity:
        held = _holding(underlying, day, series_day, account) or FLAT
        if quantity < (covered := instructions.contracts(pending, series, held.long)):
            raise Rejection(
                RejectCode.INVALID_INSTRUCTION,
                f"this would cancel {covered} contracts, not {quantity}; cancel with no quantity, and send a new "
                "instruction for what is still wanted",
            )
    return cut_off


def _check_cut_off(underlying: Underlying, day: Day, series_day: SeriesDay, time: float, early: bool) -> float:
    """An instruction is judged by its own time, however late it arrives. Returns its cut-off, if it has one."""
    if _expires(underlying, day, series_day) and not (early and time < day.start):
        cut_off = day.timetable.expiry_instructions
        late = time > cut_off or (series_day.expired and day.phase == Phase.LOCKED)
    else:
        # The evening of a business day is after its own cut-off, not before the next day's.
        sent_on = underlying.calendar.on_or_after(local(time).date())
        cut_off = (sent_on.timetable if sent_on.date < day.date else day.timetable).early_exercise
        cut_off = cut_off if early else math.inf
        late = cut_off < max(time, day.timetable.open)
    if late:
        raise Rejection(
            RejectCode.TOO_LATE, f"instructions for this series were taken until {local(cut_off):%Y-%m-%d %H:%M}"
        )
    return cut_off
