"""`cierre positions`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    Share,
    Sources,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def positions(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those at the end of this day, as YYYY-MM-DD, in place of now.")] = None,
    member: Annotated[str | None, flag("--member", "Only this clearing member's accounts.")] = None,
    account: Annotated[str | None, flag("--account", "Only this account.")] = None,
    underlying: Share = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show each account's open contracts, now or at the end of a day."""
    from cierre.commands.support.asking import Question, ask
    from cierre.engine.state.standing import OpenPosition
    from cierre.reports import formats, lookups

    day = parse_date(date) if date else None
    answer = ask(
        kafka, files, config, Question(("positions",) if day else (), day, underlying=underlying, positions=not day)
    )
    if day:
        answer.check_final(day)
    rows = lookups.position_rows(lookups.reported_positions(answer.outputs) if day else answer.positions)
    rows = [row for row in rows if member in (None, row.member) and account in (None, row.account)]
    write_lines(formats.lines(OpenPosition._fields, rows, form))
