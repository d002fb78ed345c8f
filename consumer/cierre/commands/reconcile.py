"""`cierre reconcile`."""

from collections import Counter
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import ConfigFile, Date, flag, parse_date, uses_kafka
from cierre.commands.support.terminal import progress_bar, say, size_of, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.reports.reconciliation import Reconciliation
    from cierre.streaming.kafka.connection import KafkaSettings


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


@uses_kafka
def reconcile(
    kafka: "KafkaSettings",
    date: Date,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="Recordings. With none, it reads the deployment.")
    ] = None,
    ticks: Annotated[
        int | None, flag("--ticks", "The largest gap that agrees. The term official_price_ticks if not given.", min=0)
    ] = None,
    underlying: Annotated[str | None, flag("--underlying", "Only this share, such as 'AMX B'.")] = None,
    form: Annotated[Format, flag("--format", "json is one object to a line.")] = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show one day's prices beside the official ones. Exits with 1 if any differs, or is on one side only."""
    from cierre.commands.support.event_loop import run_async
    from cierre.config.loading import load_config
    from cierre.recordings.replaying import Replay
    from cierre.reports import formats, reconciliation
    from cierre.rules.symbols import name_key

    day, loaded = parse_date(date), load_config(config)
    if (name := loaded.rules.aliases.get(name_key(underlying or ""))) is None and underlying:
        raise CierreError(f"No class has the underlying {underlying!r}. Check --underlying and --config.")
    both = reconciliation.Reconciliation(day, loaded.rules)
    if files:
        with progress_bar("Replaying", size_of(files), prints=False) as progress:
            both.take(Replay(*files, config=loaded, progress=progress, watch=both.take))
    else:
        run_async(_read_deployment(kafka, both, date=day.isoformat().encode()))
    if not (rows := [row for row in both.comparisons(ticks) if name in (None, row.underlying)]):
        raise CierreError(f"Neither Cierre nor the exchange has a price for {day}. Check --date.")
    write_lines(formats.lines(reconciliation.Comparison._fields, rows, form))
    counts = Counter(row.verdict for row in rows)
    exact = sum(row.gap == 0 for row in rows)
    say(
        f"{len(rows)} series on {day}: {counts[reconciliation.AGREES]} agree ({exact} exactly), "
        f"{counts[reconciliation.DIFFERS]} differ, {counts[reconciliation.ONLY_OURS]} only in Cierre, "
        f"{counts[reconciliation.ONLY_OFFICIAL]} only official."
    )
    if all(row.official is None for row in rows):
        say(f"There is no official price for that day. Send the output of `cierre import board FILE --date {day}`.")
    if counts.keys() != {reconciliation.AGREES}:
        raise typer.Exit(1)


async def _read_deployment(kafka: "KafkaSettings", both: "Reconciliation", date: bytes) -> None:
    from cierre.commands.support.event_loop import open_log
    from cierre.intake.decoding import decode
    from cierre.streaming.subscriber import read_topic
    from cierre_schemas import decode_output

    async with open_log(kafka) as log:
        async for values in read_topic(log, "operations"):
            both.take(decode(value) for value in values if date in value)
        async for values in read_topic(log, "settlement-prices"):
            both.take(decode_output(value) for value in values if date in value)
