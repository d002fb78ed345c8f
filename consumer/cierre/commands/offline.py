"""The commands that need no server: replay, bulletin, explain and sample."""

import datetime as dt
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from cierre.commands.flags import ConfigFile, Recordings, flag, parse_date
from cierre.commands.terminal import progress_bar, say, size_of, tune_collector, write_lines
from cierre.errors import CierreError

Date = Annotated[str, flag("--date", "The business day, as YYYY-MM-DD.")]


class Format(StrEnum):
    jsonl = "jsonl"
    table = "table"


def _parse_until(text: str) -> dt.datetime:
    from cierre.engine.records import YEARS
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
    from cierre.files import tables
    from cierre.files.replaying import Replay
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


def bulletin(
    files: Recordings,
    date: Date,
    output: Annotated[Path, flag("--output", "The file to write: .html, .csv or .xlsx.")],
    config: ConfigFile = None,
) -> None:
    """Write one day's prices, in the order of MexDer's bulletin."""
    from cierre.files.bulletin import write_bulletin
    from cierre.files.replaying import Replay

    with progress_bar("Replaying", size_of(files), prints=False) as progress:
        run = Replay(*files, config=config, progress=progress)
        series = write_bulletin(run, parse_date(date), output)
    say(f"Wrote {series} series to {output}. The recording has {run.counts.rejected} rejects.")


def explain(
    files: Recordings,
    symbol: Annotated[str, flag("--symbol", "The series, such as 'AXL JN26'.")],
    date: Date,
    config: ConfigFile = None,
) -> None:
    """Print one price's arithmetic, step by step, for each of its revisions."""
    from cierre.files.explain import explain as steps_of
    from cierre.files.replaying import Replay
    from cierre.files.tables import printable
    from cierre.rules.symbols import tidy
    from cierre_schemas import SettlementPrice

    day, symbol = parse_date(date), tidy(symbol)
    with progress_bar("Replaying", size_of(files), prints=False) as progress:
        revisions = {
            price.revision: price
            for price in Replay(*files, config=config, progress=progress)
            if isinstance(price, SettlementPrice) and (price.symbol, price.date) == (symbol, day)
        }
    if not revisions:
        raise CierreError(f"The recording has no price of {symbol} for {day}. Check --symbol and --date.")
    for price in revisions.values():
        title = (
            f"{symbol} (expires {price.expiry}) for {day}: {'no price' if price.price is None else price.price}, "
            f"revision {price.revision}, {price.status} at {price.ts:%Y-%m-%d %H:%M:%S}"
        )
        write_lines(printable(line).encode() for line in [title, *(f"  {step}" for step in steps_of(price))])


def sample(config: ConfigFile = None) -> None:
    """Print the sample: a generated recording of four days around an expiry."""
    from cierre.files.sample import sample as messages
    from cierre_schemas import encode

    write_lines(map(encode, messages()))
