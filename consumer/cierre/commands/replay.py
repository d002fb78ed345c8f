"""`cierre replay`."""

import datetime as dt
from enum import StrEnum
from itertools import chain
from typing import Annotated

import typer

from cierre.commands.support.flags import ConfigFile, Recordings, flag
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector, write_lines
from cierre.errors import CierreError


class Format(StrEnum):
    jsonl = "jsonl"
    table = "table"


def _parse_until(text: str) -> dt.datetime:
    from cierre.intake.decoding import YEARS
    from cierre.rules.calendar import MEXICO_CITY

    try:
        until = dt.datetime.fromisoformat(text if len(text) > 10 else f"{text}T23:59:59.999999")
    except ValueError:
        until = None
    if until is None or until.year not in YEARS:
        raise CierreError(f"--until takes a date, or a time such as 2026-06-19T17:00:00-06:00, not {text!r}.")
    return until if until.tzinfo else until.replace(tzinfo=MEXICO_CITY)


def replay(
    files: Recordings,
    output_format: Annotated[Format, flag("--format", "JSON Lines, or a table to read.")] = Format.jsonl,
    until: Annotated[
        str | None, flag("--until", "Run time to here, and no further. Mexico City's, with no offset.")
    ] = None,
    strict: Annotated[bool, flag("--strict", "Exit with 1 if any record is rejected.")] = False,
    config: ConfigFile = None,
) -> None:
    """Run recordings through the engine, with no server, and print every output."""
    from cierre.recordings.replaying import Replay
    from cierre.reports import tables
    from cierre_schemas import encode

    tune_collector()
    with progress_bar("Replaying", size_of(files)) as progress:
        run = Replay(*files, config=config, until=_parse_until(until) if until else None, progress=progress)
        table = map(str.encode, chain([tables.HEADER], map(tables.row, run)))
        write_lines(table if output_format == Format.table else map(encode, run))
    counts = run.counts
    rest = " Records after --until were not read." if run.stopped_early else ""
    say(f"{counts.read} records, {counts.repeated} repeats, {counts.rejected} rejects.{rest}")
    if strict and counts.rejected:
        raise typer.Exit(1)
