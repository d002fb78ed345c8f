"""A table of best bids and offers."""

from decimal import Decimal

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.cells import Row
from cierre.feeds.tables.rows import in_order, priced, with_symbols
from cierre.feeds.tables.table import Table
from cierre.rules.terms import Rules
from cierre_schemas import Input


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    sides = ("bid", "bid_quantity", "ask", "ask_quantity")
    table = Table(path, options, ("date", "time", "symbol", *sides), sides)
    table.require(*sides)

    def side(row: Row, name: str) -> tuple[Decimal | None, int | None]:
        price = table.price(row, name)
        return (priced(price), table.count(row, f"{name}_quantity")) if price else (None, None)

    return in_order(
        [
            schemas.Quote(table.timestamp(row), symbol, *side(row, "bid"), *side(row, "ask"))
            for row, symbol in with_symbols(table)
        ]
    )
