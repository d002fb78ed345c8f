"""Instructions, exercise and assignment (options terms IV.1 and VI), and the expiry of any series."""

from collections.abc import Iterable

from cierre.engine.clearing import cash_flows, delivery, positions
from cierre.engine.pricing import price_inputs
from cierre.engine.state.snapshot import Book, Day, Holding, Instruction, Phase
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


def instruction(u: Underlying, record: ExerciseInstruction, time: float) -> None:
    day, book = u.held_book(record.symbol, time)
    series, instruction_id = book.series, record.instruction_id
    if series.kind == "future":
        raise Rejection("invalid_instruction", f"{series.symbol} is a future, and cannot be exercised")
    given = u.state.instructions.get(series.number, {}).get(record.account, {})
    if record.action == "cancel":
        # Its own id names the instruction to cancel. A new id cancels all of the account's in the series.
        named = [instruction_id] if instruction_id in given else list(given)
        _check_cut_off(u, day, book, time, early=not named or any(given[n].action == "exercise" for n in named))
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
    _check_cut_off(u, day, book, time, early=record.action == "exercise")
    if record.action == "exercise" and series.style == "european" and series.expiry > day.date:
        raise Rejection("not_american", f"{series.symbol} is European: it is exercised on {series.expiry} only")
    long = u.holdings(series).get(record.account, Holding()).long
    if not 0 < (total := _instructed([*given.values(), new], long)) <= long:
        raise Rejection(
            "exceeds_position", f"instructions would cover {total} contracts, and the account is long {long}"
        )
    if len(given) >= INSTRUCTIONS_MAX:
        raise Rejection("limit_exceeded", f"an account has {INSTRUCTIONS_MAX} instructions on a series at most")
    u.state.instructions.setdefault(series.number, {}).setdefault(record.account, given)[instruction_id] = new


def _check_cut_off(u: Underlying, day: Day, book: Book, time: float, early: bool) -> None:
    if book.series.expiry == day.date:
        cut_off = day.timetable.expiry_instructions
        late = book.expired or time > cut_off
    else:
        # The evening of a business day is after its own cut-off, not before the next day's.
        sent_on = u.calendar.timetable(local(time).date()) or day.timetable
        cut_off = sent_on.early_exercise
        late = early and (day.phase >= Phase.EXERCISED or cut_off < max(time, day.timetable.open))
    if late:
        raise Rejection("too_late", f"instructions for this series were taken until {local(cut_off):%Y-%m-%d %H:%M}")


def exercise_early(u: Underlying, day: Day) -> None:
    """Terms VI.1. Instructions on a series that expires today wait for its expiry."""
    for book in day.books.values():
        series, exercised = book.series, {}
        if series.expiry == day.date:
            continue
        for account, given in sorted(u.state.instructions.get(series.number, {}).items()):
            long = u.holdings(series).get(account, Holding()).long
            asked = _instructed(given.values(), long, "exercise")
            if asked > long:
                message = f"An account asked to exercise {asked} of {series.symbol} and now holds {long}."
                u.alert(day, "exercise_reduced", message, series, account=account, contracts=asked - long)
            if min(asked, long):
                exercised[account] = min(asked, long), "early"
            for name in [name for name, each in given.items() if each.action == "exercise"]:
                del given[name]
        _exercise(u, day, book, exercised, "early")


def _exercise(u: Underlying, day: Day, book: Book, exercised: dict[str, tuple[int, str]], occasion: str) -> None:
    """Publishes the exercises, draws who is assigned, and leaves their deliveries waiting."""
    if not exercised:
        return
    series, held = book.series, u.holdings(book.series)
    total = sum(quantity for quantity, _ in exercised.values())
    shorts = {account: holding.short for account, holding in held.items() if holding.short}
    assigned = assign(shorts, total, u.secret, f"{series.symbol}|{series.expiry}|{day.date}")
    consignment = delivery.consign(u, day, book)
    book.exercised_at = u.state.clock
    receives = 1 if series.kind == "call" else -1
    notices = [(account, quantity, 0, reason) for account, (quantity, reason) in exercised.items()]
    notices += [(account, 0, quantity, occasion) for account, quantity in assigned.items()]
    for account, long, short, reason in notices:
        u.publish(
            ExerciseNotice(
                **u.stamp("exercise_notice"),
                symbol=series.symbol,
                expiry=series.expiry,
                date=day.date,
                account=account,
                role="exercised" if long else "assigned",
                quantity=long + short,
                reason=reason,
                delivery_date=consignment.due,
                member=u.state.members.get(account),
            )
        )
        consignment.contracts[account] = consignment.contracts.get(account, 0) + receives * (long - short)
        positions.set_holding(u, series, account, held[account].long - long, held[account].short - short)
    if unassigned := total - sum(assigned.values()):
        message = f"{total} contracts of {series.symbol} were exercised, {unassigned} more than are held short."
        u.alert(day, "unassigned", message, series, contracts=unassigned)


def expire(u: Underlying, day: Day, book: Book) -> None:
    """Ends a series, as soon as its close is known. Afterwards, watches for a close that would undo that."""
    series, terms = book.series, day.terms[book.series.class_code]
    close, _ = price_inputs.share_inputs(day, series, terms.tick)
    held = u.holdings(series)
    if series.strike is None:
        if book.expired or book.price is None:
            return
        cash_flows.note_carried(u, book)
        delivery.consign(u, day, book).contracts = {account: h.long - h.short for account, h in held.items()}
    elif close is None:
        return
    else:
        in_the_money = prices.intrinsic(series.kind, series.strike, close) >= terms.exercise_threshold
        if book.expired:
            if in_the_money != book.in_the_money and book.open_interest:
                did = "would" if in_the_money else "would not"
                message = (
                    f"At the corrected close, {close}, {series.symbol} {did} have been exercised. The notices stand."
                )
                u.alert(day, "exercise_affected", message, series)
            return
        book.in_the_money, book.open_interest = in_the_money, positions.open_interest(u, series)
        exercised = {}
        for account, holding in sorted(held.items()):
            given = u.state.instructions.get(series.number, {}).get(account, {}).values()
            quantity = min(holding.long, _instructed(given, holding.long, "exercise"))
            if in_the_money:
                quantity = max(quantity, holding.long - _instructed(given, holding.long, "do_not_exercise"))
            if quantity:
                exercised[account] = quantity, "automatic" if in_the_money else "instruction"
        _exercise(u, day, book, exercised, "expiry")
        if in_the_money:
            book.exercised_at = u.state.clock
    book.expired = True
    positions.close_out(u, series)
    u.publish(SeriesStatus(**u.stamp("series_status"), symbol=series.symbol, expiry=series.expiry, status="expired"))
