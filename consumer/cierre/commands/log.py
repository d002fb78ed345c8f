"""`cierre log`."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import ConfigFile, Form, Format, Sources, flag, parse_date, uses_kafka
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.desk.log_entries import DayLog
    from cierre.streaming.kafka.connection import KafkaSettings


async def _read_deployment(kafka: "KafkaSettings", date: dt.date) -> "DayLog":
    from cierre.commands.support.event_loop import open_log
    from cierre.desk.log_from_deployment import log_of_deployment

    async with open_log(kafka) as opened:
        return await log_of_deployment(opened, date)


@uses_kafka
def log(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: Annotated[str | None, flag("--date", "The day, as YYYY-MM-DD. For a deployment, today if not given.")] = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show the messages that people sent: who, when, and the verdict.

    A message shows on the day of its `ts` and on the day that it arrived. Exits with 1 if the list may be short.
    """
    from cierre.desk.log_entries import LogRow, TableRow, log_rows, table_rows
    from cierre.reports import formats
    from cierre.rules.calendar import MEXICO_CITY

    if files and not date:
        raise CierreError("The log of a recording needs a day. Pass --date.")
    day = parse_date(date) if date else dt.datetime.now(MEXICO_CITY).date()
    tune_collector()
    if files:
        from cierre.desk.log_from_recordings import log_of_recordings

        with progress_bar("Replaying", size_of(files), prints=False) as progress:
            found = log_of_recordings(files, config, day, progress)
    else:
        from cierre.commands.support.event_loop import run_async

        found = run_async(_read_deployment(kafka, day))
    if form == Format.table:
        write_lines(formats.lines(TableRow._fields, table_rows(found.entries), form))
    else:
        write_lines(formats.lines(LogRow._fields, log_rows(found.entries), form))
    for note in (*found.notes, *(f"This list may be short. {gap}" for gap in found.gaps)):
        say(note)
    raise typer.Exit(1 if found.gaps else 0)
