"""Rows that are marked as cancelled. One that reverses another row must not leave that row standing."""

from collections.abc import Iterator

from cierre.feeds.tables import spelling, undoing, words
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import Table
from cierre.text import shown

#: Every kind of table can have these.
STATUS_FIELDS = ("status", "cancelled")
#: A reversal may have an id and a time of its own, and its sides the other way round.
_MAY_DIFFER = (*STATUS_FIELDS, "trade_id", "date", "time", "buyer", "seller")
_WHEN = ("date", "time", "symbol")


def is_cancelled(table: Table, row: Row) -> bool:
    status, flag = (key(table.cell(row, field)) for field in STATUS_FIELDS)
    for field, is_known in (
        ("status", not status or status in words.STANDING | words.CANCELLED),
        ("cancelled", flag in words.YES_OR_NO or flag in words.CANCELLED),
    ):
        if not is_known:
            name = table.flag_name(table.columns[field])
            what = f"{shown(table.text(row, field))} in {table.label(table.columns[field])}"
            if undoing.is_word_or_code(table.cell(row, field)):
                raise table.error(row, f"{what} may undo or amend another row. {undoing.REMEDY}")
            raise table.error(
                row,
                f"{what} does not say whether the row stands. Unless it reverses or corrects another, pass "
                f"--where {name}=VALUE for each value that does, or --ignore {name} if every row stands",
            )
    return status in words.CANCELLED or words.YES_OR_NO.get(flag, True)


def _marks(table: Table, block: Block) -> Iterator[tuple[int, object, object]]:
    """Each row's line, what names it, and what a reversal would share with it."""

    def cells(*fields: str) -> Iterator[tuple[str, ...]]:
        return zip(*(block.cells(table.columns.get(field)) for field in fields), strict=True)

    shared = cells(*(field for field in table.columns if field not in _MAY_DIFFER))
    terms = (tuple(unmarked(cell).lstrip("-") for cell in row) for row in shared)
    for line, named, when, alike in zip(
        block.lines, cells("trade_id", "symbol", "date"), cells("date", "time"), terms, strict=True
    ):
        yield line, named if named[0] else (when, alike), alike


def _refuse_negative(table: Table, row: Row) -> None:
    if "price" in table.columns and (spelling.number(table.cell(row, "quantity"), False) or 0) < 0:
        raise table.error(
            row,
            f"with a quantity of {table.text(row, 'quantity')}, this cancelled row reverses another, which would "
            "stand. Delete both rows, and cancel the trade if it was sent before",
        )


def _check_notices(table: Table, notices: dict[object, int]) -> None:
    for block in table.blocks():
        for line, *when in zip(block.lines, *(block.cells(table.columns.get(each)) for each in _WHEN), strict=True):
            if (notice := notices.get(tuple(when))) is not None:
                raise table.error(
                    Row(notice, {}),
                    f"this cancelled row has no price, and has the series and time of line {line}, which would stand. "
                    "Delete it, and that line too if it is the trade that is cancelled",
                )
    table.warn(f"line {min(notices.values())} is cancelled and has no price. If it cancels another row, delete both")


def drop_cancelled(table: Table) -> None:
    by_name: dict[object, int] = {}
    by_terms: dict[object, int] = {}
    #: The lines of cancelled trades that have no price. They may be notices of other rows, or orders never filled.
    notices: dict[object, int] = {}

    def standing(block: Block) -> list[bool]:
        kept = table.each(block, STATUS_FIELDS, lambda row: not is_cancelled(table, row))
        if not all(kept):
            gone = block.only([not stands for stands in kept])
            for index, (line, name, terms) in enumerate(_marks(table, gone)):
                _refuse_negative(table, gone.row(index))
                table.note(Row(line, {}), "passed over as cancelled")
                by_name[name] = by_terms[terms] = line
                if "price" in table.columns and not table.cell(gone.row(index), "price"):
                    notices[tuple(table.cell(gone.row(index), field) for field in _WHEN)] = line
        return kept

    table.keep(standing, "as cancelled", "every row is cancelled")
    if notices:
        _check_notices(table, notices)
    may_warn = "price" in table.columns or "bid" in table.columns
    for block in table.blocks() if by_name else ():
        for index, (line, name, terms) in enumerate(_marks(table, block)):
            if name in by_name:
                status = table.flag_name(table.columns.get("status", table.columns.get("cancelled", 0)))
                trade_id = unmarked(table.cell(block.row(index), "trade_id"))
                raise table.error(
                    Row(line, {}),
                    f"{f'trade {shown(trade_id)}' if trade_id else 'this row'} stands here and is cancelled on line "
                    f"{by_name[name]}. Delete both rows or, if this one is its correction, pass --where {status}=VALUE",
                )
            if may_warn and terms in by_terms:
                may_warn = False
                table.warn(
                    f"line {line} is imported, and has the series, price and quantity of line {by_terms[terms]}, "
                    "which is cancelled. If a cancelled row reverses another, delete both"
                )
