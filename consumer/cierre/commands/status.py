"""`cierre status`."""

from typing import TYPE_CHECKING

import typer

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    Share,
    Sources,
    UntilTime,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def status(
    kafka: "KafkaSettings",
    files: Sources = None,
    underlying: Share = None,
    until: UntilTime = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show what is priced, what is missing and what was raised, for each share. Exits with 1 if a person is needed."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import Question
    from cierre.reports.member_concerns import member_concerns
    from cierre.reports.status import needs_a_person, status_lines

    topics = "positions", "obligations"
    question = Question(topics, final=True, checks_members=True, underlying=underlying, until=until)
    answer = ask(kafka, files, config, question)
    if answer.day:
        answer.strays += member_concerns(answer.outputs, answer.day)
    write_lines(status_lines(answer.standings, answer.strays, form))
    if not answer.standings:
        say(f"The {answer.source} has applied no record of {answer.share or 'any share'}.")
    if answer.workers_unknown:
        say(f"It is not known whether a worker is running. Give this user Describe on the group {kafka.prefix}.cierre.")
    if answer.problems or needs_a_person(answer.standings, answer.strays):
        raise typer.Exit(1)
