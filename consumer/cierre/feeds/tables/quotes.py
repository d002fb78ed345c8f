"""A table of best bids and offers."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial

import cierre_schemas as schemas
from cierre.feeds.book_sides import is_empty
from cierre.feeds.options import ImportOptions
from cierre.feeds.recording import Recording
from cierre.feeds.tables import spelling
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import recorded, symbols_of
from cierre.feeds.tables.screening import refuse_unread, screen
from cierre.feeds.tables.table import TICKS_MAX
from cierre.feeds.tables.times import Times
from cierre.rules.terms import Rules
from cierre_schemas import Input

_SIDES = ("bid", "bid_quantity", "ask", "ask_quantity")


def read(path: str, options: ImportOptions, rules: Rules) -> Recording:
    table = read_table(path, options, ("date", "time", "symbol", "class", *_SIDES, *STATUS_FIELDS), _SIDES, TICKS_MAX)
    table.require(*_SIDES)
    screen(table)
    for column in table.unread_headed("level nivel depth profundidad"):
        top = min(map(key, table.sampled(column)))
        refuse_unread(table, [column], lambda cell, top=top: key(cell) != top, "is not the top of the book")  # type: ignore[misc]
    refuse_unread(
        table,
        table.unread_headed("type tipo event evento"),
        lambda cell: key(cell) in ("trade", "hecho"),
        "is not a quote",
    )
    symbols = symbols_of(table)
    times = Times(table)
    numbers = Numbers(table)

    def side(row: Row, name: str) -> tuple[Decimal | None, int | None]:
        """The price and the quantity. Whatever stands beside no price, or beside a size of 0, is not read."""
        field = f"{name}_quantity"
        price = None if spelling.number(table.cell(row, field), False) == 0 else numbers.price(row, name)
        quantity = None if is_empty(price, None) else numbers.count(row, field)
        if not is_empty(price, quantity):
            return price, quantity
        if not spelling.is_absent(cell := table.cell(row, name)) and spelling.number(cell, False) != 0:
            table.changed(row, name, f"no {name}", "since a side needs a price and a size above 0")
        return None, None

    def sides(block: Block, name: str) -> Iterator[tuple[object, ...]]:
        return zip(*table.each(block, [name, f"{name}_quantity"], partial(side, name=name)), strict=True)

    def convert(block: Block) -> list[Input]:
        return [
            *map(schemas.Quote, times.timestamps(block), symbols(block), *sides(block, "bid"), *sides(block, "ask"))
        ]

    recording = recorded(table, convert)
    times.check_second_times()
    table.report(recording.count)
    return recording
