"""A table of best bids and offers."""

import re
from collections.abc import Callable
from decimal import Decimal

import cierre_schemas as schemas
from cierre.feeds.book_sides import is_empty
from cierre.feeds.options import ImportOptions
from cierre.feeds.recording import Recording
from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import recorded, symbols_of
from cierre.feeds.tables.screening import refuse_titles, refuse_unread, screen, unread_with, warn_of_classes
from cierre.feeds.tables.table import TICKS_MAX, Table, Value
from cierre.feeds.tables.times import Times
from cierre.rules.terms import Rules
from cierre_schemas import Input

_SIDES = ("bid", "bid_quantity", "ask", "ask_quantity")
_CONDITION = re.compile(
    r"(quote|qu|bid|ask|offer|md)?(cond(ition|icion)?(s|es|codes?)?|firm(ness)?|firme)|condicionde(la)?(postura|cotizacion)"
    r"|(is)?(trade?able|executable)|(md)?quotetype|tipode(postura|cotizacion)"
)
#: `A` is FIX's open and active, and `R` the consolidated tape's regular.
_FIRM = {"firm", "firme", "enfirme", "regular", "normal", "open", "active", "activa", "tradeable", "tradable", "a", "r"}
_NOT_FIRM = re.compile(
    r"\b(indicativ[aeo]s?|(non|not)[- _]?trade?able|(non|not|no)[- _]?firme?|halt(ed)?|suspen(ded|did[ao]))\b"
)
_WHY_FIRM = "may say that the quote is not firm. A row that is left out leaves the one before it standing"


def _figure(table: Table, row: Row, field: str) -> Decimal | None:
    """The cell's number by either decimal mark, which is enough to tell whether it is 0."""
    cell = table.cell(row, field)
    return spelling.number(cell, False) if "," not in cell or "." in cell else spelling.number(cell, True)


def _where(
    table: Table, block: Block, wanted: list[bool], field: str, read: Callable[[Row, str], Value]
) -> list[Value | None]:
    """The field of the `wanted` rows, and None for the others."""
    rows = block.only(wanted)
    values = iter(table.each(rows, [field], lambda row: read(row, field)) if rows.lines else ())
    return [next(values) if is_wanted else None for is_wanted in wanted]


def _side(table: Table, numbers: Numbers, block: Block, name: str) -> tuple[list[Decimal | None], list[int | None]]:
    """The prices and the quantities. Whatever stands beside no price, or beside a size of 0, is not read."""
    field = f"{name}_quantity"
    sized = table.each(block, [field, "is not 0"], lambda row: _figure(table, row, field) != 0)
    prices = _where(table, block, sized, name, numbers.price)
    filled = [not is_empty(price, None) for price in prices]
    if not all(filled):
        written = table.each(block, [name, "is written"], lambda row: _figure(table, row, name))
        changed = (index for index, is_filled in enumerate(filled) if not is_filled and written[index])
        if (index := next(changed, None)) is not None:
            table.changed(block.row(index), name, f"no {name}", "since a side needs a price and a size above 0")
        prices = [price if is_filled else None for price, is_filled in zip(prices, filled, strict=True)]
    return prices, _where(table, block, filled, field, numbers.count)


def _check_conditions(table: Table) -> None:
    """Futures terms IV.4.b: only firm quotes count. A vendor's own codes cannot be known."""
    for column in table.unread():
        if _CONDITION.fullmatch(name := key(table.heading(column))):
            firm = _FIRM | {word for word, is_yes in words.YES_OR_NO.items() if is_yes and re.search("firm|able", name)}
            refuse_unread(table, [column], lambda cell, firm=firm: key(cell) not in firm, _WHY_FIRM)  # type: ignore[misc]
    worded = unread_with(table, ("indicativ", "firm", "halt", "suspen"))
    refuse_unread(table, worded, lambda cell: _NOT_FIRM.search(spelling.folded(cell[:300])), _WHY_FIRM)
    refuse_titles(
        table,
        lambda text: bool(_NOT_FIRM.search(spelling.folded(text[:300]))),
        "may say that the quotes under it are not firm. Delete it, and empty the prices of any that is not",
        "Empty the prices of any quote that is not firm",
    )
    flags = table.unread_headed("indicative isindicative indicativa nonfirm halted")
    refuse_unread(table, flags, lambda cell: words.YES_OR_NO.get(key(cell), True), _WHY_FIRM)


def read(path: str, options: ImportOptions, rules: Rules) -> Recording:
    table = read_table(path, options, ("date", "time", "symbol", "class", *_SIDES, *STATUS_FIELDS), _SIDES, TICKS_MAX)
    table.require(*_SIDES)
    screen(table)
    _check_conditions(table)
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

    def convert(block: Block) -> list[Input]:
        sides = (*_side(table, numbers, block, "bid"), *_side(table, numbers, block, "ask"))
        return [*map(schemas.Quote, times.timestamps(block), symbols(block), *sides)]

    recording = recorded(table, convert)
    times.check_second_times()
    warn_of_classes(table, "If a value says that a quote is not firm, empty the prices of its rows")
    table.report(recording.count)
    return recording
