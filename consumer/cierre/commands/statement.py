"""`cierre statement`."""

import datetime as dt
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    InLanguage,
    Language,
    LatestDate,
    Sources,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings

_OUTPUT = "Write this file and print nothing: .html, .csv or .xlsx. With --all-members, a folder."


class FileType(StrEnum):
    html = "html"
    csv = "csv"
    xlsx = "xlsx"


@uses_kafka
def statement(
    kafka: "KafkaSettings",
    files: Sources = None,
    member: Annotated[str | None, flag("--member", "The clearing member.")] = None,
    account: Annotated[str | None, flag("--account", "Only this account.")] = None,
    date: LatestDate = None,
    output: Annotated[Path | None, flag("--output", _OUTPUT)] = None,
    form: Form = Format.table,
    config: ConfigFile = None,
    due: Annotated[str | None, flag("--due", "All that falls due on this date, in place of one day's.")] = None,
    all_members: Annotated[bool, flag("--all-members", "Write a file for each member, and control totals.")] = False,
    file_type: Annotated[FileType, flag("--file-type", "With --all-members: the kind of file.")] = FileType.html,
    language: InLanguage = Language.en,
) -> None:
    """Show a member's positions, exercises, deliveries and cash, netted by due date, and how each was worked out."""
    from cierre.commands.support.asking import ask, check_final
    from cierre.desk.questions import ACCOUNT_TOPICS, Question
    from cierre.reports.all_members import write_all
    from cierre.reports.statement import Books, statement_lines, statement_of, write_statement

    _check_flags(bool(member or account), all_members, output)
    answer = ask(kafka, files, config, Question(ACCOUNT_TOPICS, _day(date, due), final=True, due=bool(due)))
    if not (day := answer.day):
        raise answer.lacks("final day")
    caveats = answer.trial_caveats() + check_final(answer, day, bool(due))
    when = f"due on {day}" if due else f"of {day}"
    if is_partial := bool(answer.missing_days):
        say("Do not pay from this: earlier days may be missing too. Give the command an earlier backup and its export.")
    if all_members and output:
        books = Books(answer.outputs, day, answer.memberships, bool(due))
        totals = write_all(books, day, output, file_type, caveats, bool(due), language)
        write_lines(totals.lines(form))
        say(f"Wrote the members' statements {when}, and their control totals, to {output}.")
        notes = books.left_out(when) + books.settled_perhaps()
        if not totals.is_balanced and all(each.on(day).check_open_interest for each in answer.rules.classes.values()):
            notes.append("A control total is not zero: a position, or one side of a trade, is missing.")
        for note in notes:
            say(note)
        raise typer.Exit(1 if notes or is_partial else 0)
    made = statement_of(
        answer.outputs, day, member, account, answer.memberships, caveats, bool(due), language, is_partial
    )
    if output:
        write_statement(made, output)
        say(f"Wrote the statement {when} to {output}.")
    else:
        write_lines(statement_lines(made, form))
    for note in made.notes:
        say(note)
    raise typer.Exit(1 if is_partial else 0)


def _check_flags(names_one: bool, all_members: bool, output: Path | None) -> None:
    from cierre.reports import documents

    if not (names_one or all_members):
        raise CierreError("A statement needs --member, --account or both, or else --all-members.")
    if all_members and names_one:
        raise CierreError("--all-members takes neither --member nor --account.")
    if all_members and (not output or output.suffix.lower() in documents.SUFFIXES):
        raise CierreError("--all-members needs a folder as --output. --file-type chooses html, csv or xlsx.")
    if output and not all_members:
        documents.check_suffix(output)


def _day(date: str | None, due: str | None) -> dt.date | None:
    from cierre.intake.decoding import YEARS

    if not due:
        return parse_date(date) if date else None
    if date:
        raise CierreError("Give --date for what arose on a day, or --due for what falls due on one, but not both.")
    if (day := parse_date(due, "--due")).year not in YEARS:
        raise CierreError(f"--due must be in the years {YEARS[0]} to {YEARS[-1]}, not {day}.")
    return day
