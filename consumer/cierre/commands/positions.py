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
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def positions(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those at the end of this day, as YYYY-MM-DD.")] = None,
    member: Annotated[str | None, flag("--member", "Only this clearing member's accounts.")] = None,
    account: Annotated[str | None, flag("--account", "Only this account.")] = None,
    underlying: Share = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show each account's open contracts, as the last final run or adjustment reported them."""
    from cierre.commands.support.asking import Question, ask
    from cierre.reports import formats, lookups

    day = parse_date(date) if date else None
    question = Question(("positions",), day, lookups.reported_days, underlying, series=day is None)
    answer = ask(kafka, files, config, question)
    if day:
        answer.check_final(day)
    elif any(each.stage != "final" for each in answer.standings):
        say("Positions are reported at the final run. What has happened since the last one is not here.")
    rows = lookups.position_rows(answer.standings, answer.series, answer.outputs, day)
    rows = [row for row in rows if member in (None, row.member) and account in (None, row.account)]
    write_lines(formats.lines(lookups.PositionRow._fields, rows, form))
