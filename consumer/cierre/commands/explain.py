"""`cierre explain`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    LatestDate,
    Sources,
    flag,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


COLUMNS = ("symbol", "expiry", "date", "price", "method", "status", "revision", "ts", "steps")


@uses_kafka
def explain(
    kafka: "KafkaSettings",
    symbol: Annotated[str, flag("--symbol", "The series, such as 'AXL JN26'.")],
    files: Sources = None,
    date: LatestDate = None,
    form: Form = Format.table,
    config: ConfigFile = None,
) -> None:
    """Print one price's arithmetic, step by step, for each of its revisions."""
    from cierre.commands.support.asking import ask, check_priced
    from cierre.desk.questions import Question
    from cierre.reports import formats
    from cierre.reports.explanation import explain as steps_of
    from cierre.rules.symbols import tidy
    from cierre.text import printable
    from cierre_schemas import SettlementPrice

    answer = ask(
        kafka, files, config, Question(("settlement-prices",), parse_date(date) if date else None, symbol=symbol)
    )
    day = check_priced(answer)
    symbol = tidy(symbol)
    revisions = {
        price.revision: price
        for price in answer.outputs
        if isinstance(price, SettlementPrice) and price.symbol == symbol
    }
    if not revisions:
        raise CierreError(f"The {answer.source} has no price of {symbol} for {day}. Check --symbol and --date.")
    if form != Format.table:
        rows = [
            (*(getattr(price, name) for name in COLUMNS[:-1]), steps if form == Format.json else "\n".join(steps))
            for price in revisions.values()
            if (steps := steps_of(price))
        ]
        write_lines(formats.lines(COLUMNS, rows, form))
        return
    for price in revisions.values():
        title = (
            f"{symbol} (expires {price.expiry}) for {day}: {'no price' if price.price is None else price.price}, "
            f"revision {price.revision}, {price.status} at {price.ts:%Y-%m-%d %H:%M:%S}"
        )
        write_lines(printable(line).encode() for line in [title, *(f"  {step}" for step in steps_of(price))])
