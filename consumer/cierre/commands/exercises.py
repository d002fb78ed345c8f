"""`cierre exercises`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    OfAccount,
    OfMember,
    Share,
    Sources,
    UntilTime,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def exercises(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those of this day, as YYYY-MM-DD, in place of the next.")] = None,
    member: OfMember = None,
    account: OfAccount = None,
    underlying: Share = None,
    until: UntilTime = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show what will be exercised as things stand, the instructions pending, and the time left to send more."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import Question
    from cierre.reports import formats
    from cierre.reports.exercises import ExerciseRow, exercise_row, last_proposed, notes, with_members

    day = parse_date(date) if date else None
    topics = ("settlement-prices", "announcements") if day else ()
    answer = ask(kafka, files, config, Question(topics, day, underlying=underlying, exercises=True, until=until))
    ended = {each.underlying for each in answer.standings if day and each.final_date and day <= each.final_date}
    past = [*last_proposed([each for each in answer.outputs if each.underlying in ended], answer.rules)]
    every = with_members(answer.exercises + past, answer.memberships)
    shown = [each for each in every if member in (None, each.member) and account in (None, each.account)]
    if ended:
        say(f"The final run of {day} has been made. These are its last proposals: a statement has what was done.")
    if every and not shown:
        say("None of it is under that name. Members and accounts are matched exactly, case included.")
    elif not every and not ended:
        say(f"No account is long an option that {f'expires on {day}' if day else 'has yet to expire'}.")
    if member and (unowned := {each.account for each in every if each.member is None}):
        say(f"Accounts that hold such options and have no member: {len(unowned)}. Leave out --member to see them.")
    for note in (*notes(shown, answer.now), *answer.recording_caveats()):
        say(note)
    write_lines(formats.lines(ExerciseRow._fields, [exercise_row(each, answer.now) for each in shown], form))
