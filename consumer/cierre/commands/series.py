"""`cierre series`."""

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
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def series(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "Those listed on this day, as YYYY-MM-DD, in place of now.")] = None,
    underlying: Share = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show the series that are listed, with their terms."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import Question
    from cierre.reports import formats, lookups
    from cierre.rules.calendar import Calendar

    day = parse_date(date) if date else None
    answer = ask(
        kafka, files, config, Question(("settlement-prices",) if day else (), day, underlying=underlying, series=True)
    )
    if day and day not in answer.priced_days and not Calendar(answer.rules.hours, answer.rules.sessions).timetable(day):
        raise CierreError(f"{day} is not a business day. Check --date.")
    if day and all(each.date < day for each in answer.standings):
        say(f"{day} has not begun. These are the series listed now that reach it.")
    if day and (adjusted := [each.underlying for each in answer.standings if each.actions_to_come(day)]):
        say(f"Those of {', '.join(adjusted)} are as the actions to come would leave them. See `cierre actions`.")
    if not (rows := lookups.series_rows(answer.standings, answer.series, answer.outputs, day)) and day:
        raise answer.lacks("series")
    write_lines(formats.lines(lookups.SeriesRow._fields, rows, form))
