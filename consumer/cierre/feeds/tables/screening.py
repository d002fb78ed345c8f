"""Looks, before any row is read, for what would change a row's meaning: an error, a status, an unread column."""

import re
from collections.abc import Callable, Sequence

from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.competing_columns import refuse_rivals
from cierre.feeds.tables.formats.cells import ERROR, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import NUMBER_FIELDS, Table
from cierre.text import shown

#: Every kind of table can have these.
STATUS_FIELDS = ("status", "cancelled")
#: Vendors write #N/A for a day with no price. Such a row is passed over with a note.
_MAY_BE_UNKNOWN = ("close", "rate", "settlement", "volatility", "pay_date")
_EXCHANGE_HEADERS = "exchange exch exchangecode exchangename bolsa mercado market venue mic plaza lastmkt"
_UNDOING_STEMS = (
    "cancel",
    "cxl",
    "anula",
    "bust",
    "void",
    "delet",
    "elimin",
    "rejec",
    "rechaz",
    "revers",
    "corre",
    "amend",
)


def _address(column: int, line: int) -> str:
    letters = ""
    column += 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{line}"


def _screen_errors(table: Table) -> None:
    def sound(block: Block) -> list[bool]:
        kept = [True] * len(block.lines)
        for field, column in table.columns.items():
            if "#" not in (text := block.text(column)) and ERROR not in text:
                continue
            for index, cell in enumerate(block.cells(column)):
                if spelling.ERRORS.match(cell) and not (
                    field.split()[0] in _MAY_BE_UNKNOWN and spelling.is_absent(cell)
                ):
                    row = block.row(index, ())
                    kept[index] = False
                    what = f"cell {_address(column, row.line)}, the {table.called(field)}, "
                    what += f"is the error {shown(unmarked(cell))}"
                    what += " and not a number" if field in NUMBER_FIELDS else ""
                    if not table.options.skip_errors:
                        raise table.error(row, f"{what}. Correct it, or pass --skip-errors to leave out such rows")
                    table.note(row, f"{what}, and the row was passed over")
        return kept

    if table.options.skip_errors:
        table.keep(sound, "every row has an error")
    else:
        for block in table.blocks():
            sound(block)


def is_cancelled(table: Table, row: Row) -> bool:
    status, flag = (key(table.cell(row, field)) for field in STATUS_FIELDS)
    for field, is_known in (
        ("status", not status or status in words.STANDING | words.CANCELLED),
        ("cancelled", flag in words.YES_OR_NO or flag in words.CANCELLED),
    ):
        if not is_known:
            name = table.flag_name(table.columns[field])
            raise table.error(
                row,
                f"{shown(table.text(row, field))} in {table.label(table.columns[field])} does not say whether the row "
                f"stands. Pass --where {name}=VALUE for each value that does, or --ignore {name}",
            )
    return status in words.CANCELLED or words.YES_OR_NO.get(flag, True)


def _drop_cancelled(table: Table) -> None:
    """A row that cancels another row is not the same as a row that is cancelled."""
    gone: dict[tuple[str, ...], int] = {}

    def names(block: Block) -> list[tuple[str, ...]]:
        return [*zip(*(block.cells(table.columns.get(field)) for field in ("trade_id", "symbol", "date")), strict=True)]

    def standing(block: Block) -> list[bool]:
        kept = table.each(block, STATUS_FIELDS, lambda row: not is_cancelled(table, row))
        for line, stands, name in zip(block.lines, kept, names(block), strict=True) if not all(kept) else ():
            if not stands:
                table.note(Row(line, {}), "passed over as cancelled")
                if name[0]:
                    gone[name] = line
        return kept

    table.keep(standing, "every row is cancelled")
    for block in table.blocks() if gone else ():
        for line, name in zip(block.lines, names(block), strict=True):
            if name in gone:
                status = table.flag_name(table.columns.get("status", table.columns.get("cancelled", 0)))
                raise table.error(
                    Row(line, {}),
                    f"trade {shown(unmarked(name[0]))} stands here and is cancelled on line {gone[name]}. Delete both "
                    f"rows or, if this one is its correction, pass --where {status}=VALUE",
                )


def refuse_unread(
    table: Table, columns: Sequence[int], matters: Callable[[str], object], why: str, flag: str = ""
) -> None:
    """Stops at a cell that `matters`. In `flag`, {} stands for the column."""
    for column in columns:
        for row, cell in table.distinct(column):
            if cell and matters(cell):
                name = table.flag_name(column)
                raise table.error(
                    row,
                    f"{shown(unmarked(cell))} in {table.label(column)}, which is not read, {why}. "
                    f"Pass {(flag or '--where {}=VALUE').format(name)}, or --ignore {name}",
                )


def unread_with(table: Table, stems: Sequence[str]) -> list[int]:
    """The unread columns in which any of these occurs: a quick search, before cells are looked at one by one."""
    unread = table.unread()
    found = set[int]()
    for block in table.blocks() if unread else ():
        everything = "\0".join(map(block.text, unread)).lower()
        for stem in (stem for stem in stems if stem in everything):
            found.update(column for column in unread if stem in block.text(column).lower())
    return sorted(found)


def _screen_exchanges(table: Table) -> None:
    """Refuses rows of another exchange. A vendor's own code for a file's only exchange is accepted."""
    for column in table.unread_headed(_EXCHANGE_HEADERS):
        said = {key(cell) for _, cell in table.distinct(column)} - {""}
        mixed = len(said) > 1 and (
            said & words.HOME_EXCHANGES or key(table.heading(column)) not in ("mercado", "market")
        )
        others = said - words.HOME_EXCHANGES if mixed else said & words.OTHER_EXCHANGES
        refuse_unread(table, [column], lambda cell, others=others: key(cell) in others, "may be another exchange")  # type: ignore[misc]


def screen(table: Table, keep_cancelled: bool = False) -> None:
    if not keep_cancelled and table.columns.keys() & set(STATUS_FIELDS):
        _drop_cancelled(table)
    _screen_errors(table)
    refuse_rivals(table)
    refuse_unread(
        table,
        unread_with(table, _UNDOING_STEMS),
        lambda cell: words.UNDOING.search(spelling.folded(cell[:300])),
        "may undo or amend its row",
    )
    flags = [
        column
        for column in table.unread()
        if re.search("cancel|anulad|bust|correcti|correccion|corregid|status|estatus", key(table.heading(column)))
    ]
    refuse_unread(
        table,
        flags,
        lambda cell: words.YES_OR_NO.get(key(cell), key(cell) not in words.STANDING | {"00"}),
        "may undo or amend its row",
    )
    refuse_unread(
        table,
        table.unread_headed("active activa activo vigente valid valida valido isvalid isactive"),
        lambda cell: words.YES_OR_NO.get(key(cell)) is False,
        "may undo its row",
    )
    if table.columns.keys() & {"close", "settlement", "quantity", "bid"}:
        _screen_exchanges(table)
    if table.columns.keys() & {"close", "settlement"}:
        refuse_unread(
            table,
            unread_with(table, ("prelim", "provisional", "indicativ", "estima", "unofficial")),
            lambda cell: words.NOT_FINAL.search(spelling.folded(cell[:300])),
            "says that the price is not final",
        )
    if "account" not in table.columns:
        refuse_unread(
            table,
            table.unread_headed("currency moneda divisa ccy crncy"),
            lambda cell: key(cell) not in {"", *words.PESOS},
            "is not pesos",
        )
