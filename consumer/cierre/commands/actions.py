"""`cierre actions`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    InLanguage,
    Language,
    OutputFile,
    Share,
    Sources,
    UntilTime,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def actions(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those still to come after this day, as YYYY-MM-DD.")] = None,
    underlying: Share = None,
    until: UntilTime = None,
    output: OutputFile = None,
    form: Form = Format.table,
    config: ConfigFile = None,
    language: InLanguage = Language.en,
) -> None:
    """List the corporate actions to come. With --output, write the notice of them for members."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import Question
    from cierre.reports import documents
    from cierre.reports.notice import Notice, action_lines

    if output:
        documents.check_suffix(output)
    day = parse_date(date) if date else None
    answer = ask(kafka, files, config, Question((), day, underlying=underlying, actions=True, until=until))
    if day and any(day < each.date and each.stage != "before the open" for each in answer.standings):
        raise CierreError(
            f"The {answer.source} has gone on past {day}. Give an export of `cierre record`, with --date."
        )
    coming = [each for each in answer.actions if day is None or day < each.takes_effect]
    coming.sort(key=lambda each: (each.takes_effect, each.action.underlying))
    for each in coming:
        if each.notice and each.notice.note:
            say(f"{each.action.underlying}, {each.action.action_id}: {each.notice.note}")
    for caveat in answer.recording_caveats():
        say(caveat)
    if not coming:
        say("No corporate action is to come.")
    if output:
        documents.write(Notice(coming, answer.now, language, answer.trial_caveats()), output)
        say(f"Wrote the notice to {output}. Actions in it: {len(coming)}.")
    else:
        write_lines(action_lines(coming, form, language))
