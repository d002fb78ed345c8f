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
) -> None:
    """Show a day's settlement prices: the last revision of each."""
    from cierre.commands.support.asking import ask, check_priced
    from cierre.desk.questions import Question
    from cierre.reports import formats, lookups
    from cierre.rules.symbols import tidy

    question = Question(
        ("settlement-prices",), parse_date(date) if date else None, underlying=underlying, symbol=symbol
    )
    answer = ask(kafka, files, config, question)
    rows = lookups.price_rows(answer.outputs, day := check_priced(answer))
    if symbol and not (rows := [row for row in rows if row.symbol == tidy(symbol)]):
        raise CierreError(f"The {answer.source} has no price of {tidy(symbol)} for {day}. Check --symbol and --date.")
    write_lines(formats.lines(lookups.PriceRow._fields, rows, form))
