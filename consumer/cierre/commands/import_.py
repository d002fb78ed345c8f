"""`cierre import`."""

import sys
from decimal import Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cierre.commands.support.feed_flags import FixCodes, FixLocalTags, parse_zone
from cierre.commands.support.flags import ConfigFile, flag, parse_date, parse_time
from cierre.commands.support.terminal import progress_bar, say, tune_collector, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.feeds.options import ImportOptions
    from cierre.feeds.recording import Recording

NOTES_SHOWN_MAX = 10
TIME_FORMATS = ("hhmmss", "hhmmsscc", "hhmmssmmm", "s", "ms", "us", "ns")


class Kind(StrEnum):
    board = "board"
    closes = "closes"
    curve = "curve"
    trades = "trades"
    quotes = "quotes"
    positions = "positions"
    accounts = "accounts"
    instructions = "instructions"
    actions = "actions"
    fix = "fix"
    intra = "intra"


class _Remarks:
    """What an import has to say on standard error."""

    def __init__(self) -> None:
        #: How the file was read, and any warnings.
        self.report: list[str] = []
        #: Only the first few are kept, since a file can earn one on every row.
        self.notes: list[str] = []
        self.note_count = 0
        self.has_gap = False

    def gap(self) -> None:
        self.has_gap = True

    def note(self, text: str) -> None:
        self.note_count += 1
        if self.note_count <= NOTES_SHOWN_MAX:
            self.notes.append(text)


def _choice(name: str, value: str | None, *choices: str) -> Any:
    if value is not None and value not in choices:
        raise CierreError(f"{name} takes {' or '.join(choices)}, not {value!r}.")
    return value


def _pairs(values: list[str] | None, usage: str) -> list[tuple[str, str]]:
    """The two halves of each value of a flag such as `--where Type=Trade`."""
    parts = [value.partition("=") for value in values or ()]
    if not all(sign for _, sign, _ in parts):
        raise CierreError(usage)
    return [(name, value) for name, _, value in parts]


def _read(kind: Kind, file: str, options: "ImportOptions", config: Path | None, remarks: _Remarks) -> "Recording":
    from cierre.config.loading import load_config
    from cierre.feeds.readers import record
    from cierre.recordings.lines import display_name

    try:
        recording = record(kind, file, options, load_config(config).rules)
        if not recording.count:
            why = remarks.notes[-1] if remarks.notes else f"Check that it holds {kind}, and the flags that choose rows."
            raise CierreError(f"There is nothing to import from {display_name(file)}. {why}")
    except CierreError:
        if sys.stderr.isatty():  # A script gets the error alone, on one line.
            for line in remarks.report:
                say(line)
        raise
    return recording


def _print(recording: "Recording", remarks: _Remarks) -> None:
    for line in (*remarks.report, *remarks.notes):
        say(line)
    write_lines(recording.pages())
    hidden = remarks.note_count - len(remarks.notes)
    more = f" {hidden} more notes are not shown." if hidden else ""
    say(f"Imported {recording.count} records.{more}")


def import_file(
    kind: Annotated[Kind, typer.Argument(help="What the file holds.")],
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="A table or a FIX log, or captures of INTRA; - is standard input."),
    ],
    underlying: Annotated[str | None, flag("--underlying", "The share, such as 'AMX B'.")] = None,
    symbol: Annotated[
        list[str] | None, flag("--symbol", "The series; or FROM=TO, repeated, to choose and rename.")
    ] = None,
    date: Annotated[str | None, flag("--date", "The date, for a file that has none.")] = None,
    time_zone: Annotated[
        str | None, flag("--time-zone", "The zone of times that have no offset, if not Mexico City.")
    ] = None,
    time_format: Annotated[
        str | None,
        flag("--time-format", "For bare numbers: hhmmss, hhmmsscc, hhmmssmmm, or s, ms, us or ns since midnight."),
    ] = None,
    column: Annotated[list[str] | None, flag("--column", "FIELD=HEADER or FIELD=NUMBER. May be repeated.")] = None,
    day_first: Annotated[bool | None, flag("--day-first/--month-first", "How to read 03/04/2019.")] = None,
    decimal_comma: Annotated[bool | None, flag("--decimal-comma/--decimal-point", "How to read 1,234.")] = None,
    percent: Annotated[bool | None, flag("--percent/--fraction", "How rates and volatilities are written.")] = None,
    price_scale: Annotated[int, flag("--price-scale", "Divide prices by this.", min=1)] = 1,
    applies_to: Annotated[str | None, flag("--applies-to", "A curve's use: futures or options.")] = None,
    encoding: Annotated[str | None, flag("--encoding", "If not UTF-8, UTF-16 or Windows-1252.")] = None,
    sheet: Annotated[str | None, flag("--sheet", "A workbook's sheet, or a zip file's member.")] = None,
    config: ConfigFile = None,
    at: Annotated[str | None, flag("--at", "Stamp rows that have no time of day with this time, or `now`.")] = None,
    ignore: Annotated[
        list[str] | None, flag("--ignore", "A column to ignore: HEADER or NUMBER. May be repeated.")
    ] = None,
    where: Annotated[list[str] | None, flag("--where", "HEADER=VALUE: import only such rows. May be repeated.")] = None,
    term_unit: Annotated[str | None, flag("--term-unit", "A curve's terms: days, months or years.")] = None,
    skip_errors: Annotated[bool, flag("--skip-errors", "Pass over rows in which a cell is an error.")] = False,
    map_file: Annotated[Path | None, flag("--map", "For intra: a TOML file that changes what is assumed.")] = None,
    as_written: Annotated[bool, flag("--as-written", "Do not round a price such as 16.129999.")] = False,
    code: FixCodes = None,
    local_tag: FixLocalTags = None,
    strict: Annotated[bool, flag("--strict", "For intra and fix: exit with 1 if messages are missing.")] = False,
) -> None:
    """Print a vendor's or back office's file as a recording."""
    if kind != Kind.fix and (local_tag or (code and kind != Kind.trades)):
        raise CierreError("--local-tag is for `import fix`, and --code for `import fix` and `import trades`.")
    if kind == Kind.intra:
        from cierre.commands.support.captures import import_captures

        if underlying or symbol or date or at or where or price_scale != 1:
            raise CierreError("`import intra` reads all that from the capture. It takes --map, --config and --strict.")
        return import_captures(files, map_file, config, strict)
    file, *others = files
    if others and kind == Kind.fix:  # Imported apart, a trade that two logs tell of would count twice.
        raise CierreError("`import fix` takes one log. Join them, oldest first: cat A B | cierre import fix -")
    if others:
        raise CierreError(f"`import {kind}` takes one file. Run it once for each.")
    from cierre.feeds.options import ImportOptions

    zone = parse_zone(time_zone or "America/Mexico_City")
    columns = _pairs(column, "--column takes FIELD=HEADER or FIELD=NUMBER, such as close=PX_LAST.")
    filters = _pairs(where, "--where takes HEADER=VALUE, such as Type=Trade.")
    remarks = _Remarks()
    tune_collector()
    with progress_bar("Importing", 1000, prints=False) as progress:
        options = ImportOptions(
            underlying=underlying,
            symbols=symbol or (),
            date=parse_date(date) if date else None,
            at=parse_time(at, "--at", zone) if at else None,
            time_zone=zone,
            time_format=_choice("--time-format", time_format, *TIME_FORMATS),
            columns=dict(columns),
            day_first=day_first,
            decimal_comma=decimal_comma,
            percent=percent,
            price_scale=Decimal(price_scale),
            applies_to=_choice("--applies-to", applies_to, "futures", "options"),
            encoding=encoding,
            sheet=sheet,
            note=remarks.note,
            report=remarks.report.append,
            time_zone_given=time_zone is not None,
            ignored=ignore or (),
            where=filters,
            term_unit=_choice("--term-unit", term_unit, "days", "months", "years"),
            skip_errors=skip_errors,
            as_written=as_written,
            codes=code or (),
            local_tags=local_tag or (),
            on_gap=remarks.gap,
            progress=progress,
        )
        recording = _read(kind, file, options, config, remarks)
    _print(recording, remarks)
    if strict and remarks.has_gap:
        raise typer.Exit(1)
