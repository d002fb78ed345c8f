"""`cierre import intra`, which prints as it reads, since a day's capture can be larger than memory."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
import typer

from cierre.codes import RejectCode
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector, write_lines
from cierre.config.loading import load_config
from cierre.feeds.intra import importing
from cierre.feeds.intra.settings import load_settings
from cierre.intake.faults import FeedFault


def import_captures(files: list[str], map_file: Path | None, config: Path | None, strict: bool) -> None:
    settings = load_settings(map_file)
    rules = load_config(config).rules
    records = gaps = faults = 0

    def lines() -> Iterator[bytes]:
        nonlocal records, gaps, faults
        with progress_bar("Importing", size_of(files)) as progress:
            for message in importing.read(files, settings, rules, say, progress):
                records += 1
                faults += isinstance(message, FeedFault)
                gaps += isinstance(message, FeedFault) and message.reject_code == RejectCode.FEED_GAP
                yield msgspec.json.encode(message)

    tune_collector()
    write_lines(lines())
    say(f"Imported {records} records." + (f" Messages are missing: see the {gaps} GAP lines above." if gaps else ""))
    if strict and faults:
        raise typer.Exit(1)
