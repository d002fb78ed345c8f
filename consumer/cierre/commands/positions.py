"""`cierre positions`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    OfAccount,
    OfMember,
    Share,
    Sources,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def positions(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those at the end of this day, as YYYY-MM-DD, in place of now.")] = None,
    member: OfMember = None,
    account: OfAccount = None,
    underlying: Share = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show each account's open contracts, now or at the end of a day."""
    from cierre.commands.support.asking import ask, check_final
    from cierre.desk.questions import Question
    from cierre.engine.state.standing import OpenPosition
    from cierre.reports import formats, lookups

    day = parse_date(date) if date else None
    only = None if member else account  # With --member, the accounts that have none are counted.
    question = Question(("positions",) if day else (), day, underlying=underlying, positions=not day, account=only)
    answer = ask(kafka, files, config, question)
    if day:
        check_final(answer, day)
    held = lookups.reported_positions(answer.outputs, answer.memberships) if day else answer.positions
    every = lookups.position_rows(held, answer.memberships)
    rows = [row for row in every if member in (None, row.member) and account in (None, row.account)]
    if not rows and (member or account):
        say("There is no open position under that name. Members and accounts are matched exactly, case included.")
    if member and (unowned := {row.account for row in every if row.member is None}):
        say(f"Accounts that hold positions and have no member: {len(unowned)}. Leave out --member to see them.")
    write_lines(formats.lines(OpenPosition._fields, rows, form))
