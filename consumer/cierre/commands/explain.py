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
    from cierre.desk.questions import Answer
    from cierre.streaming.kafka.connection import KafkaSettings


COLUMNS = ("symbol", "expiry", "date", "price", "method", "status", "revision", "ts", "steps")


@uses_kafka
def explain(
    kafka: "KafkaSettings",
    symbol: Annotated[str | None, flag("--symbol", "The series, such as 'AXL JN26'.")] = None,
    files: Sources = None,
    date: LatestDate = None,
    form: Form = Format.table,
    config: ConfigFile = None,
    account: Annotated[str | None, flag("--account", "Explain this account's amounts, in place of a price.")] = None,
) -> None:
    """Print, step by step, the arithmetic of each revision of one price, or of an account's amounts for a day."""
    from cierre.commands.support.asking import ask
    from cierre.desk.questions import ACCOUNT_TOPICS, Question

    day = parse_date(date) if date else None
    if account:
        answer = ask(kafka, files, config, Question(ACCOUNT_TOPICS, day, final=True, symbol=symbol))
        _explain_account(answer, account, symbol, form)
    elif symbol:
        _explain_price(ask(kafka, files, config, Question(("settlement-prices",), day, symbol=symbol)), symbol, form)
    else:
        raise CierreError("Give --symbol to explain a price, or --account to explain an account's amounts.")


def _explain_account(answer: "Answer", account: str, symbol: str | None, form: Format) -> None:
    from cierre.commands.support.asking import check_final
    from cierre.reports import formats
    from cierre.reports.account_explanation import explain_account, explained_lines
    from cierre.reports.statement import Line, statement_of
    from cierre.rules.symbols import tidy
    from cierre.text import printable, shown

    if not (day := answer.day):
        raise answer.lacks("final day")
    check_final(answer, day)
    lines = statement_of(answer.outputs, day, None, account, answer.memberships).lines
    if not (lines := [line for line in explained_lines(lines) if not symbol or line.symbol == tidy(symbol)]):
        where = f" in {tidy(symbol)}" if symbol else ""
        raise CierreError(f"Account {shown(account)} has no amount to explain{where} on {day}.")
    if form == Format.table:
        write_lines(printable(line).encode() for line in (f"Account {account}, {day}", *explain_account(lines)))
    else:
        write_lines(formats.lines(Line._fields, lines, form))


def _explain_price(answer: "Answer", symbol: str, form: Format) -> None:
    from cierre.commands.support.asking import check_priced
    from cierre.reports import formats
    from cierre.reports.explanation import explain as steps_of
    from cierre.rules.symbols import tidy
    from cierre.text import printable
    from cierre_schemas import SettlementPrice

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
