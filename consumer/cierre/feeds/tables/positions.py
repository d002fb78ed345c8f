"""A table of accounts' positions."""

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.cells import Row
from cierre.feeds.tables.rows import MORNING, in_order, needed, with_symbols
from cierre.feeds.tables.table import Table
from cierre.rules.terms import Rules
from cierre_schemas import Input


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    fields = ("date", "time", "account", "member", "symbol", "long", "short", "net")
    table = Table(path, options, fields, ("account",))
    gross = "net" not in table.columns or "long" in table.columns
    table.require("account", *(("long", "short") if gross else ()))

    def held(row: Row, side: str) -> int:
        """A blank or a dash is none. "n/a" is not known, which is not the same."""
        return 0 if table.text(row, side) in ("", "-") else needed(table, row, side, table.count(row, side))

    found: dict[object, schemas.Position] = {}
    for row, symbol in with_symbols(table):
        net = 0 if gross else needed(table, row, "position", table.count(row, "net"))
        long, short = (held(row, "long"), held(row, "short")) if gross else (max(net, 0), max(-net, 0))
        if long < 0:
            raise table.error(row, f"a long position cannot be {long}. Correct it")
        ts, account = (
            table.timestamp(row, MORNING),
            needed(table, row, "account", table.text(row, "account")),
        )
        position = schemas.Position(ts, account, symbol, long, abs(short), table.text(row, "member") or None)
        if found.setdefault((ts, account, symbol), position) != position:
            raise table.error(row, f"this account has two positions in {symbol} at one time. Add them into one row")
    return in_order(list(found.values()))
