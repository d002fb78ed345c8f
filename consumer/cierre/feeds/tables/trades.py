"""A table of trades."""

import re
from functools import cache
from itertools import pairwise, product, repeat
from operator import attrgetter

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.recording import Recording
from cierre.feeds.tables import undoing, words
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.competing_columns import prefer_fix_fill, refuse_order_price
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import HEADERS, key, rank
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.references import References
from cierre.feeds.tables.rows import names_in, needed, recorded, symbols_of, yes_or_no
from cierre.feeds.tables.screening import refuse_unread, screen, screen_exchanges, unread_with, warn_of_classes
from cierre.feeds.tables.table import TICKS_MAX, Table
from cierre.feeds.tables.times import Times
from cierre.feeds.tables.trade_kinds import adopt_marks, kinds_of
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input

_FIELDS = ("date", "time", "symbol", "class", "trade_id", "price", "quantity", "kind", "buyer", "seller")
_OF_AN_ID = "Delete a cancelled row, and any that it reverses or corrects. If this one stands, take the word out"
_CLOSES = ("buyer_closes", "seller_closes")


def _check_unread(table: Table) -> None:
    _check_matches(table)
    for column in table.unread_headed("openclose positioneffect aperturacierre"):
        flags = " or ".join(f"--column {field}={table.flag_name(column)}" for field in _CLOSES)
        table.warn(
            f"{table.label(column)} does not say whose side it is, and is not read. For a gross account, pass {flags}"
        )
    amounts = (
        table.unread_headed("importe monto amount notional nocional value valor") if not _side_columns(table) else []
    )
    for column in amounts:
        if row := next((row for row, cell in table.distinct(column) if unmarked(cell).startswith(("-", "("))), None):
            table.warn(f"line {row.line} has a negative {table.label(column)}. If it reverses a row, delete both")
    refuse_unread(table, unread_with(table, ("quote",)), lambda cell: key(cell) == "quote", "is not a trade")
    if not table.columns.keys() & {"buyer", "seller"} and table.unread_headed(" ".join(HEADERS["account"])):
        refuse_unread(
            table,
            table.spare_columns(lambda cell: key(cell) in words.LONG | words.SHORT),
            lambda cell: True,
            "makes the row one account's side of a trade",
            "--where {}=VALUE with --column buyer=HEADER or seller=HEADER",
        )


def _side_columns(table: Table) -> list[int]:
    spare = {*range(table.width)} - {*table.columns.values()}
    return [column for column in sorted(spare) if rank("side", table.heading(column)) is not None]


def _warn_of_twins(table: Table, side: int) -> None:
    """Where most purchases have a sale of the same time and terms, each trade probably has a row for each side."""
    terms = [table.columns[field] for field in ("date", "time", "symbol", "price") if field in table.columns]
    block = next(table.blocks())
    rows = [*zip(map(key, block.cells(side)), *map(block.cells, terms), strict=True)]
    bought, sold = ({tuple(rest) for said, *rest in rows if said in each} for each in (words.LONG, words.SHORT))
    if bought and 2 * len(bought & sold) > len(bought | sold):
        table.warn(
            f"most purchases in {table.label(side)} have a sale of the same time and price. If those are one trade, "
            f"it counts twice: take one side, with --where {table.flag_name(side)}=VALUE"
        )


def _check_matches(table: Table) -> None:
    """A purchase and a sale with one match id are one trade."""
    sides = _side_columns(table)
    for side in sides:
        _warn_of_twins(table, side)
    for column, side in product(table.unread_headed("matchid trdmatchid matchnumber matchno"), sides):
        for block in table.blocks():
            pairs = [*zip(block.cells(column), map(key, block.cells(side)), strict=True)]
            bought = {match for match, said in pairs if match and said in words.LONG}
            if any(match in bought for match, said in pairs if said in words.SHORT):
                raise CierreError(
                    f"{table.name}: a purchase and a sale share {table.label(column)}, so their trade would count "
                    f"twice. Take one side, with --where {table.flag_name(side)}=VALUE."
                )


def _check_volume(table: Table) -> None:
    """A volume that only ever rises is probably the day's so far."""
    column = table.columns["quantity"]
    cells = [unmarked(cell) for cell in table.sampled(column)]
    rises = all(each.isdecimal() for each in cells) and all((len(a), a) < (len(b), b) for a, b in pairwise(cells))
    if rises and len(cells) > 4 and key(table.heading(column)) in ("volume", "volumen"):
        table.warn(f"{table.label(column)} rises on each of the first rows. If it is a running total, this is wrong")


def _ids(table: Table, block: Block) -> list[str]:
    if "" in (ids := names_in(table, block, "trade_id")):
        needed(table, block.row(ids.index(""), ()), "trade_id", None)
    _check_id_words(table, block, ids)
    return ids


def _check_id_words(table: Table, block: Block, ids: list[str]) -> None:
    text = block.text(table.columns["trade_id"]).lower()
    for line, name in zip(block.lines, ids, strict=True) if any(stem in text for stem in undoing.STEMS) else ():
        if undoing.says_so(name):
            raise table.error(Row(line, {}), f"the id {shown(name)} may undo or amend a row. {_OF_AN_ID}")


def _check_ids(table: Table, block: Block, trades: list[schemas.Trade]) -> None:
    """The engine would keep one trade of those that share an id. Rows far apart are left for it to reject."""
    seen: dict[object, schemas.Trade] = {}
    for line, trade in zip(block.lines, trades, strict=True):
        first = seen.setdefault((trade.trade_id, trade.symbol, trade.ts.date()), trade)
        if (first.ts, first.price, first.quantity) != (trade.ts, trade.price, trade.quantity):
            raise table.error(
                Row(line, {}),
                f"two different trades have the id {shown(trade.trade_id)}. If one corrects the other, delete the "
                "old row. If both stand, pass --column trade_id=HEADER, "
                f"or --ignore {table.flag_name(table.columns['trade_id'])} to have them numbered",
            )


def _warn_of_mirrors(table: Table, block: Block, trades: list[schemas.Trade]) -> bool:
    """A contra entry has its original's terms, with the buyer and the seller the other way round."""
    if len({*map(attrgetter("ts"), trades)}) == len(trades):
        return False
    seen = set[object]()
    for line, each in zip(block.lines, trades, strict=True):
        terms = each.ts, each.symbol, each.price, each.quantity
        if each.buyer != each.seller and (terms, each.seller, each.buyer) in seen:
            table.warn(f"line {line} mirrors an earlier row, and both count. If it reverses that row, delete both")
            return True
        seen.add((terms, each.buyer, each.seller))
    return False


def _closes(table: Table, block: Block, field: str) -> list[bool | None]:
    """Under a header such as `Buyer Open/Close`, a yes could mean either."""
    is_question = not re.search("open|apertura|effect", key(table.heading(table.columns[field])))
    choices = words.CLOSE_OR_OPEN | (words.YES_OR_NO if is_question else {})
    return table.each(block, [field], lambda row: yes_or_no(table, row, field, choices, "open or close") or None)


def _signs_are_sides(table: Table) -> bool:
    """Whether a column of sides calls every negative row a sale and no other, so that none is a reversal."""
    return any(
        all(
            key(side) in (words.SHORT if is_negative else words.LONG)
            for block in table.blocks()
            for side, is_negative in {
                (side, unmarked(quantity).startswith("-"))
                for side, quantity in zip(block.cells(column), block.cells(table.columns["quantity"]), strict=True)
            }
        )
        for column in _side_columns(table)
    )


def _converted(table: Table) -> Recording:
    kinds = kinds_of(table)
    symbols = symbols_of(table)
    times = Times(table)
    numbers = Numbers(table)

    is_signed = cache(lambda: _signs_are_sides(table))

    def quantity(row: Row) -> int:
        if (count := needed(table, row, "quantity", numbers.count(row, "quantity"))) < 0:
            if not is_signed():
                raise table.error(
                    row,
                    f"the quantity {count} may be a sale or a reversal. Take the sign off a sale, and delete a "
                    "reversal together with the row that it reverses",
                )
            table.changed(row, "quantity", -count, "since every sale, and no purchase, is negative")
        return abs(count)

    may_mirror = {"buyer", "seller"} <= table.columns.keys()

    def convert(block: Block) -> list[Input]:
        nonlocal may_mirror
        ids = _ids(table, block) if "trade_id" in table.columns else None
        trades = [
            *map(
                schemas.Trade,
                times.timestamps(block),
                ids or repeat(""),
                symbols(block),
                table.each(block, ["price"], lambda row: needed(table, row, "price", numbers.price(row, "price"))),
                table.each(block, ["quantity"], quantity),
                kinds(block),
                *(
                    [name or None for name in names_in(table, block, side)] if side in table.columns else repeat(None)
                    for side in ("buyer", "seller")
                ),
                *(_closes(table, block, field) if field in table.columns else repeat(None) for field in _CLOSES),
            )
        ]
        if ids and len(set(ids)) < len(ids) and "trade_id" not in table.asked:
            _check_ids(table, block, trades)
        may_mirror = may_mirror and not _warn_of_mirrors(table, block, trades)
        return [*trades]

    recording = recorded(table, convert, numbered="trade_id" not in table.columns)
    times.check_second_times()
    return recording


def read(path: str, options: ImportOptions, rules: Rules) -> Recording:
    table = read_table(path, options, (*_FIELDS, *_CLOSES, *STATUS_FIELDS), ("price", "quantity"), TICKS_MAX)
    prefer_fix_fill(table)
    table.require("price", "quantity")
    references = References(table)
    screen(table, exchanges=False)
    references.check()
    refuse_order_price(table)
    adopt_marks(table)
    screen_exchanges(table)  # Only now, since a column of venues may mark blocks.
    _check_unread(table)
    _check_volume(table)
    recording = _converted(table)
    warn_of_classes(table, "If a value keeps a trade out of the closing price, pass --code {}:VALUE=block")
    table.report(recording.count)
    return recording
