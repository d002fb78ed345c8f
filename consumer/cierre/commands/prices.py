"""`cierre prices`."""

from typing import TYPE_CHECKING, Annotated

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
from cierre.commands.support.terminal import write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def prices(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: LatestDate = None,
    underlying: Share = None,
    symbol: Annotated[str | None, flag("--symbol", "Only this series, such as 'AXL JN26'.")] = None,
    form: Form = Format.table,
    config: ConfigFile = None,
    since: Annotated[str | None, flag("--from", "Every day from this one, as YYYY-MM-DD, in place of --date.")] = None,
    to: Annotated[str | None, flag("--to", "With --from: the last day. The latest if not given.")] = None,
) -> None:
    """Show the settlement prices of a day, or of a range of days: the last revision of each."""
    from cierre.commands.support.asking import ask, check_priced, check_priced_days
    from cierre.desk.questions import Question
    from cierre.reports import formats, lookups
    from cierre.rules.symbols import tidy

    if date and (since or to):
        raise CierreError("Give --date for one day, or --from and --to for several, but not both.")
    if to and not since:
        raise CierreError("--to needs --from.")
    first = parse_date(since, "--from") if since else None
    last = parse_date(to, "--to") if to else parse_date(date) if date else None
    if first and last and first > last:
        raise CierreError(f"--from {first} is after --to {last}.")
    question = Question(("settlement-prices",), last, since=first, underlying=underlying, symbol=symbol)
    answer = ask(kafka, files, config, question)
    days = check_priced_days(answer, first) if first else {check_priced(answer): answer.outputs}
    rows = [row for day, outputs in days.items() for row in lookups.price_rows(outputs, day)]
    if symbol and not (rows := [row for row in rows if row.symbol == tidy(symbol)]):
        when = f"from {first} to {answer.day}. Check --symbol, --from and --to"
        when = when if first else f"for {answer.day}. Check --symbol and --date"
        raise CierreError(f"The {answer.source} has no price of {tidy(symbol)} {when}.")
    write_lines(formats.lines(lookups.PriceRow._fields, rows, form))
