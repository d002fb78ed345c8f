"""`cierre reconcile`."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    LatestDate,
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
def reconcile(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: LatestDate = None,
    ticks: Annotated[
        int | None, flag("--ticks", "The largest gap that agrees. The term official_price_ticks if not given.", min=0)
    ] = None,
    underlying: Share = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Show one day's prices beside the official ones. Exits with 1 if any differs, or is on one side only."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import Question
    from cierre.reports import formats, reconciliation

    question = Question(
        ("settlement-prices",), parse_date(date) if date else None, underlying=underlying, official_prices=True
    )
    answer = ask(kafka, files, config, question)
    if not (day := answer.day):
        raise answer.lacks("prices")
    both = reconciliation.Reconciliation(day, answer.rules)
    both.take([*answer.official_prices, *answer.outputs])
    if not (rows := [row for row in both.comparisons(ticks) if answer.share in (None, row.underlying)]):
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
