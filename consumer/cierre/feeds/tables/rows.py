"""What the readers of all kinds of table do with their rows."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import TypeVar

from cierre.errors import CierreError
from cierre.feeds.tables.cells import Row
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import Table
from cierre.rules.money import plain
from cierre.rules.symbols import name_key, tidy
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input

Value = TypeVar("Value")
#: Curves, positions and notices that carry only a date are stamped before the open.
MORNING = dt.time(7)
YES_OR_NO = {
    **dict.fromkeys(("true", "yes", "si", "verdadero", "1", "x"), True),
    **dict.fromkeys(("", "false", "no", "falso", "0"), False),
}


def one_of(table: Table, row: Row, field: str, choices: Mapping[str, Value]) -> Value:
    if key(text := table.text(row, field)) not in choices:
        known = ", ".join(sorted({str(choice).lower() for choice in choices.values()}))
        raise table.error(row, f"the {field} {shown(text)} is none of {known}. Correct it, or name another --column")
    return choices[key(text)]


def needed(table: Table, row: Row, field: str, value: Value | None) -> Value:
    if value is None or value == "":
        raise table.error(row, f"there is no {field}. Fill it in, or delete the row")
    return value


def priced(value: Decimal | None) -> Decimal | None:
    return None if value is None else plain(value, 2)


def with_underlyings(table: Table, rules: Rules) -> Iterator[tuple[Row, str]]:
    """--underlying names a file's only share, and chooses among several."""

    def known(name: str) -> str:
        return rules.aliases.get(name_key(name), tidy(name))

    names = {known(table.text(row, "underlying")) for row in table.rows}
    asked = known(table.options.underlying or "")
    if not asked and "" in names:
        raise CierreError(f"{table.name} does not name the share of every row. Pass --underlying.")
    if asked and len(names) > 1 and asked not in names:
        raise CierreError(f"{table.name} holds {sorted(names)[:5]}, and not {asked}. Check --underlying.")
    if unknown := ({asked} if asked else names) - set(rules.aliases.values()):
        table.options.note(
            f"No class has the underlying {shown(min(unknown))}: a replay will need a --config that adds one."
        )
    for row in table:
        name = known(table.text(row, "underlying"))
        if not asked or len(names) == 1 or name == asked:
            yield row, asked or name


def with_symbols(table: Table) -> Iterator[tuple[Row, str]]:
    names = table.options.symbol_names({table.text(row, "symbol") for row in table.rows}, table.name)
    return ((row, symbol) for row in table if (symbol := names.get(table.text(row, "symbol"))))


def oldest_first(messages: list[Value], time: Callable[[Value], dt.datetime]) -> list[Value]:
    """A file that runs newest first is turned round, so that rows with one time keep their true order."""
    return sorted(messages[::-1] if messages and time(messages[0]) > time(messages[-1]) else messages, key=time)


def in_order(messages: list[Input]) -> list[Input]:
    return oldest_first(messages, lambda message: message.ts)
