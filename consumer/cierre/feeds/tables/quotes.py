"""A table of best bids and offers."""

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.recording import Recording
from cierre.feeds.tables.blocks import Block
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import recorded, symbols_of
from cierre.feeds.tables.screening import STATUS_FIELDS, refuse_unread, screen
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

    def side(block: Block, name: str) -> list[list[object]]:
        """The prices and the quantities. Whatever stands beside no price is not read."""
        prices = table.each(block, [name], lambda row: numbers.price(row, name) or None)
        field = f"{name}_quantity"
        priced = block.only(prices)
        counts = iter(table.each(priced, [field], lambda row: numbers.count(row, field)) if priced.lines else ())
        return [[*prices], [price and next(counts) for price in prices]]

    def convert(block: Block) -> list[Input]:
        return [*map(schemas.Quote, times.timestamps(block), symbols(block), *side(block, "bid"), *side(block, "ask"))]

    recording = recorded(table, convert)
    table.report()
    return recording
