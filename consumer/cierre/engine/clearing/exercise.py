"""Instructions, exercise and assignment (options terms IV.1 and VI), and the expiry of any series."""

from collections.abc import Iterable

from cierre.engine.clearing import cash_flows, delivery, positions
from cierre.engine.pricing import price_inputs
from cierre.engine.state.snapshot import Day, Holding, Instruction, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import prices
from cierre.rules.assignment import assign
from cierre.rules.calendar import local
from cierre.text import shown
from cierre_schemas import ExerciseInstruction, ExerciseNotice, SeriesStatus

INSTRUCTIONS_MAX = 1000


def _instructed(given: Iterable[Instruction], long: int, action: str | None = None) -> int:
    return sum(each.quantity or long for each in given if action in (None, each.action))


def instruction(underlying: Underlying, record: ExerciseInstruction, time: float) -> None:
    day, series_day = underlying.held_series_day(record.symbol, time)
    series, instruction_id = series_day.series, record.instruction_id
    if series.kind == "future":
        raise Rejection("invalid_instruction", f"{series.symbol} is a future, and cannot be exercised")
    given = underlying.state.instructions.get(series.number, {}).get(record.account, {})
    if record.action == "cancel":
        # Its own id names the instruction to cancel. A new id cancels all of the account's in the series.
        named = [instruction_id] if instruction_id in given else list(given)
        _check_cut_off(
            underlying,
            day,
            series_day,
            time,
            early=not named or any(given[name].action == "exercise" for name in named),
        )
        if not named:
            raise Rejection("unknown_instruction", f"the account has no instruction on {series.symbol} to cancel")
        for name in named:
            del given[name]
        return
    new = Instruction(record.action, record.quantity)
    if instruction_id in given:
        if given[instruction_id] == new:
            raise Repeat
        raise Rejection("instruction_id_reused", f"instruction {shown(instruction_id)} had other contents")
    _check_cut_off(underlying, day, series_day, time, early=record.action == "exercise")
    if record.action == "exercise" and series.style == "european" and series.expiry > day.date:
        raise Rejection("not_american", f"{series.symbol} is European: it is exercised on {series.expiry} only")
    long = underlying.holdings(series).get(record.account, Holding()).long
    if not 0 < (total := _instructed([*given.values(), new], long)) <= long:
        raise Rejection(
            "exceeds_position", f"instructions would cover {total} contracts, and the account is long {long}"
        )
    if len(given) >= INSTRUCTIONS_MAX:
        raise Rejection("limit_exceeded", f"an account has {INSTRUCTIONS_MAX} instructions on a series at most")
    underlying.state.instructions.setdefault(series.number, {}).setdefault(record.account, given)[instruction_id] = new


def _check_cut_off(underlying: Underlying, day: Day, series_day: SeriesDay, time: float, early: bool) -> None:
    if series_day.series.expiry == day.date:
        cut_off = day.timetable.expiry_instructions
        late = series_day.expired or time > cut_off
    else:
        # The evening of a business day is after its own cut-off, not before the next day's.
        sent_on = underlying.calendar.timetable(local(time).date()) or day.timetable
        cut_off = sent_on.early_exercise
        late = early and (day.phase >= Phase.EXERCISED or cut_off < max(time, day.timetable.open))
    if late:
        raise Rejection("too_late", f"instructions for this series were taken until {local(cut_off):%Y-%m-%d %H:%M}")


def exercise_early(underlying: Underlying, day: Day) -> None:
    """Terms VI.1. Instructions on a series that expires today wait for its expiry."""
    for series_day in day.series_days.values():
        series, exercised = series_day.series, {}
        if series.expiry == day.date:
            continue
        for account, given in sorted(underlying.state.instructions.get(series.number, {}).items()):
            long = underlying.holdings(series).get(account, Holding()).long
            asked = _instructed(given.values(), long, "exercise")
            if asked > long:
                message = f"An account asked to exercise {asked} of {series.symbol} and now holds {long}."
                underlying.alert(day, "exercise_reduced", message, series, account=account, contracts=asked - long)
            if min(asked, long):
                exercised[account] = min(asked, long), "early"
            for name in [name for name, each in given.items() if each.action == "exercise"]:
                del given[name]
        _exercise(underlying, day, series_day, exercised, "early")


def _exercise(
    underlying: Underlying, day: Day, series_day: SeriesDay, exercised: dict[str, tuple[int, str]], occasion: str
) -> None:
    """Publishes the exercises, draws who is assigned, and leaves their deliveries waiting."""
    if not exercised:
        return
    series, held = series_day.series, underlying.holdings(series_day.series)
    total = sum(quantity for quantity, _ in exercised.values())
    shorts = {account: holding.short for account, holding in held.items() if holding.short}
    assigned = assign(shorts, total, underlying.secret, f"{series.symbol}|{series.expiry}|{day.date}")
    pending_delivery = delivery.open_delivery(underlying, day, series_day)
    series_day.exercised_at = underlying.state.clock
    receives = 1 if series.kind == "call" else -1
    notices = [(account, quantity, 0, reason) for account, (quantity, reason) in exercised.items()]
    notices += [(account, 0, quantity, occasion) for account, quantity in assigned.items()]
    for account, long, short, reason in notices:
        underlying.publish(
            ExerciseNotice(
                **underlying.stamp("exercise_notice"),
                symbol=series.symbol,
                expiry=series.expiry,
                date=day.date,
                account=account,
                role="exercised" if long else "assigned",
                quantity=long + short,
                reason=reason,
                delivery_date=pending_delivery.due,
                member=underlying.state.members.get(account),
            )
        )
        pending_delivery.contracts[account] = pending_delivery.contracts.get(account, 0) + receives * (long - short)
        positions.set_holding(underlying, series, account, held[account].long - long, held[account].short - short)
    if unassigned := total - sum(assigned.values()):
        message = f"{total} contracts of {series.symbol} were exercised, {unassigned} more than are held short."
        underlying.alert(day, "unassigned", message, series, contracts=unassigned)


def expire(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Ends a series, as soon as its close is known. Afterwards, watches for a close that would undo that."""
    series, terms = series_day.series, day.terms[series_day.series.class_code]
    close, _ = price_inputs.share_inputs(day, series, terms.tick)
    held = underlying.holdings(series)
    if series.strike is None:
        if series_day.expired or series_day.price is None:
            return
        cash_flows.note_carried(underlying, series_day)
        delivery.open_delivery(underlying, day, series_day).contracts = {
            account: holding.long - holding.short for account, holding in held.items()
        }
    elif close is None:
        return
    else:
        in_the_money = prices.intrinsic(series.kind, series.strike, close) >= terms.exercise_threshold
        if series_day.expired:
            if in_the_money != series_day.in_the_money and series_day.open_interest:
                did = "would" if in_the_money else "would not"
                message = (
                    f"At the corrected close, {close}, {series.symbol} {did} have been exercised. The notices stand."
                )
                underlying.alert(day, "exercise_affected", message, series)
            return
        series_day.in_the_money, series_day.open_interest = in_the_money, positions.open_interest(underlying, series)
        exercised = {}
        for account, holding in sorted(held.items()):
            given = underlying.state.instructions.get(series.number, {}).get(account, {}).values()
            quantity = min(holding.long, _instructed(given, holding.long, "exercise"))
            if in_the_money:
                quantity = max(quantity, holding.long - _instructed(given, holding.long, "do_not_exercise"))
            if quantity:
                exercised[account] = quantity, "automatic" if in_the_money else "instruction"
        _exercise(underlying, day, series_day, exercised, "expiry")
        if in_the_money:
            series_day.exercised_at = underlying.state.clock
    series_day.expired = True
    positions.close_out(underlying, series)
    underlying.publish(
        SeriesStatus(**underlying.stamp("series_status"), symbol=series.symbol, expiry=series.expiry, status="expired")
    )
