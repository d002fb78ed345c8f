"""`cierre replay`."""

from enum import StrEnum
from itertools import chain
from typing import Annotated

import typer

from cierre.commands.support.flags import ConfigFile, Recordings, flag
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector, write_lines


class Format(StrEnum):
    jsonl = "jsonl"
    table = "table"


def replay(
    files: Recordings,
    output_format: Annotated[Format, flag("--format", "JSON Lines, or a table to read.")] = Format.jsonl,
    until: Annotated[
        str | None, flag("--until", "Run time to here, and no further. Mexico City's, with no offset.")
    ] = None,
    strict: Annotated[bool, flag("--strict", "Exit with 1 if any record is rejected.")] = False,
    config: ConfigFile = None,
    earlier: Annotated[
        bool, flag("--earlier", "First print the outputs that a backup keeps of its last days.")
    ] = False,
    use_config: Annotated[
        bool, flag("--use-config", "Try an export or a backup under the configured rules, in place of its own.")
    ] = False,
) -> None:
    """Run recordings through the engine, with no server, and print every output."""
    from cierre.recordings.replaying import CUT_SHORT, Replay
    from cierre.reports import tables
    from cierre_schemas import encode

    tune_collector()
    with progress_bar("Replaying", size_of(files)) as progress:
        run = Replay(
            *files,
            config=config,
            until=until or None,
            progress=progress,
            earlier=earlier,
            rules="configured" if use_config else "both",
        )
        table = map(str.encode, chain([tables.HEADER], map(tables.row, run)))
        write_lines(table if output_format == Format.table else map(encode, run))
    counts = run.counts
    rest = " Records after --until were not read." if run.stopped_early else ""
    say(f"{counts.read} records, {counts.repeated} repeats, {counts.rejected} rejects.{rest}")
    for note in run.notes:
        say(note)
    if run.lacks_end:
        say(CUT_SHORT)
    if strict and counts.rejected:
        raise typer.Exit(1)
