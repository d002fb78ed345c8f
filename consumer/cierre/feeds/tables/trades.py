"""A table of trades."""

from typing import get_args

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.rows import needed, oldest_first, one_of, priced, with_symbols
from cierre.feeds.tables.table import Table
from cierre.rules.terms import Rules
from cierre_schemas import Input
from cierre_schemas.fields import TradeKind

_TRADE_KINDS: dict[str, TradeKind] = {
    **{key(kind): kind for kind in get_args(TradeKind)},
    **dict.fromkeys(("", "normal", "ordinaria"), "regular"),
    **dict.fromkeys(("bloque", "enbloque"), "block"),
    **dict.fromkeys(("apreciodeliquidacion", "liquidacion"), "at_settlement"),
}


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    fields = ("date", "time", "symbol", "trade_id", "price", "quantity", "kind", "buyer", "seller")
    table = Table(path, options, fields, ("price", "quantity"))
    table.require("price", "quantity")
    rows = oldest_first(
        [(table.timestamp(row), row, symbol) for row, symbol in with_symbols(table)], lambda each: each[0]
    )
    return [
        schemas.Trade(
            ts,
            needed(table, row, "trade_id", table.text(row, "trade_id")) if "trade_id" in table.columns else str(serial),
            symbol,
            needed(table, row, "price", priced(table.price(row, "price"))),
            needed(table, row, "quantity", table.count(row, "quantity")),
            one_of(table, row, "kind", _TRADE_KINDS),
            table.text(row, "buyer") or None,
            table.text(row, "seller") or None,
        )
        for serial, (ts, row, symbol) in enumerate(rows, 1)
    ]
