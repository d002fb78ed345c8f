"""Which of an account's exercise instructions stand, as a function of all that it has sent."""

from bisect import insort
from collections.abc import Iterable, Iterator
from operator import attrgetter

from cierre.codes import AlertCode
from cierre.engine.clearing import holdings, legs
from cierre.engine.state.clearing import Instruction
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre.text import shown

#: An instruction that arrives this long after its cut-off, with a time before it, raises an alert.
LONG_AFTER_SECONDS = 600


def given(underlying: Underlying, series: Series, account: str) -> list[Instruction]:
    return underlying.state.clearing.instructions.get(series.number, {}).get(account, [])


def keep(underlying: Underlying, series: Series, account: str, instruction: Instruction) -> None:
    known = underlying.state.clearing.instructions.setdefault(series.number, {}).setdefault(account, [])
    if instruction not in known:
        insort(known, instruction, key=attrgetter("time"))
        underlying.note_account_fact(instruction.time)


def contents(instruction: Instruction) -> tuple[str, str, int | None]:
    """What a retry has in common with its original."""
    return instruction.instruction_id, instruction.action, instruction.quantity


def pending(underlying: Underlying, day: Day, series: Series, account: str, time: float) -> list[Instruction]:
    """The instructions that at `time`, in `day`, had been given and neither cancelled nor carried out."""
    standing: dict[str, Instruction] = {}
    ids = set[str]()
    seen = set[object]()
    for each in given(underlying, series, account):
        if each.time > time:
            break
        if each.action == "cancel" and (each.strict_id or each.instruction_id in ids):
            standing.pop(each.instruction_id, None)
        elif contents(each) in seen:
            continue
        elif each.action == "cancel":
            standing.clear()
            seen.update(() if each.was_rejected else [contents(each)])
        else:
            standing[each.instruction_id] = each
            ids.add(each.instruction_id)
            seen.add(contents(each))
    not_yet = (None, day.date) if time <= day.timetable.early_exercise else (None,)
    return [each for each in standing.values() if each.exercised_on in not_yet]


def contracts(instructions: Iterable[Instruction], series: Series, long: int, action: str | None = None) -> int:
    """How many contracts the instructions cover. One with no quantity covers the whole position."""
    return sum(
        legs.in_contracts_of(series, each.quantity, each.multiple) if each.quantity else long
        for each in instructions
        if action in (None, each.action)
    )


def due_at_expiry(pending: list[Instruction], series: Series, long: int, in_the_money: bool) -> int:
    """Terms VI.2: what was instructed and, in the money, all that was not declined."""
    instructed = min(long, contracts(pending, series, long, "exercise"))
    not_declined = long - contracts(pending, series, long, "do_not_exercise")
    return max(instructed, not_declined if in_the_money else 0)


def cover(underlying: Underlying, day: Day, series_day: SeriesDay, account: str, new: Instruction) -> tuple[int, int]:
    """The contracts that the account's instructions would cover with this one, and those that it was long."""
    series = series_day.series
    long = holdings.holding_at(underlying, series_day, account, new.time).long
    return contracts([*pending(underlying, day, series, account, new.time), new], series, long), long


def reinstate(underlying: Underlying, day: Day, series_day: SeriesDay, accounts: Iterable[str]) -> None:
    """Accepts the instructions that were rejected only because a position or trade had not come yet.

    Not if the account has given another since: that may be the same wish, sent again because of the reject.
    """
    series = series_day.series
    uncovered = series_day.clearing.uncovered
    for account in sorted(uncovered.keys() & accounts):
        for each in sorted(uncovered.pop(account), key=attrgetter("time")):
            if any(
                other.action != "cancel"
                and (contents(other) == contents(each) or (other.time >= each.time and not other.was_rejected))
                for other in given(underlying, series, account)
            ):
                continue
            asked, long = cover(underlying, day, series_day, account, each)
            if 0 < asked <= long:
                keep(underlying, series, account, each)
                message = (
                    f"Instruction {shown(each.instruction_id)} of {local(each.time):%H:%M:%S} on {series.symbol} was "
                    "rejected for exceeding the position. A later arrival shows that it did not, so it counts."
                )
                underlying.alert(day, AlertCode.INSTRUCTION_REINSTATED, message, series, account=account)
            else:
                uncovered.setdefault(account, []).append(each)


def alert_if_overtaken(underlying: Underlying, day: Day) -> None:
    """At the final run: names the instructions that were accepted before their cut-off or their expiry moved."""
    kept = underlying.state.clearing.instructions
    for series_day in day.series_days.values() if kept else ():
        series = series_day.series
        for account in sorted(kept.get(series.number, ())):
            for each, fate in _overtaken(underlying, day, series, account):
                message = (
                    f"Instruction {shown(each.instruction_id)} on {series.symbol} was accepted, and then the hours or "
                    f"the expiry changed, so that it missed the cut-off of {day.date}. {fate}."
                )
                underlying.alert(day, AlertCode.EXERCISE_AFFECTED, message, series, account=account)


def _overtaken(underlying: Underlying, day: Day, series: Series, account: str) -> Iterator[tuple[Instruction, str]]:
    sent = given(underlying, series, account)
    accepted = [each for each in sent if each.time >= day.start and not each.was_rejected]
    if series.expiry == day.date:
        yield from ((each, "It counts") for each in accepted if each.time > day.timetable.expiry_instructions)
        return
    for each in pending(underlying, day, series, account, day.timetable.final):
        if each.action == "exercise" and each.time >= day.start:
            yield each, "It stays pending unless it is cancelled"
    if any(each.exercised_on == day.date for each in sent):
        declines = {each.instruction_id for each in sent if each.action == "do_not_exercise"}
        for each in accepted:
            is_late = each.action == "cancel" and each.time > day.timetable.early_exercise
            if is_late and each.instruction_id not in declines:
                yield each, "The exercise that it cancels has been carried out"
