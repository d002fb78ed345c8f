"""`cierre statement`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    LatestDate,
    OutputFile,
    Sources,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def statement(
    kafka: "KafkaSettings",
    files: Sources = None,
    member: Annotated[str | None, flag("--member", "The clearing member.")] = None,
    account: Annotated[str | None, flag("--account", "Only this account.")] = None,
    date: LatestDate = None,
    output: OutputFile = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show a member's positions, exercises, assignments, deliveries and cash for a day, netted by due date."""
    from cierre.commands.support.asking import ask, check_final
    from cierre.desk.questions import Question
    from cierre.reports import documents
    from cierre.reports.statement import statement_lines, statement_of, write_statement

    if not (member or account):
        raise CierreError("A statement needs --member, --account or both.")
    if output:
        documents.check_suffix(output)
    topics = ("positions", "exercise-notices", "obligations")
    answer = ask(kafka, files, config, Question(topics, parse_date(date) if date else None, final=True))
    if not (day := answer.day):
        raise answer.lacks("final day")
    made = statement_of(answer.outputs, day, member, account, answer.memberships, check_final(answer, day))
    if output:
        write_statement(made, output)
        say(f"Wrote the statement of {day} to {output}.")
    else:
        write_lines(statement_lines(made, form))
    for note in made.notes:
        say(note)
