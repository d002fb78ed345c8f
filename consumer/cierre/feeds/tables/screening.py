"""Looks, before any row is read, for what would change a row's meaning: an error, a status, an unread column."""

import re
from collections.abc import Callable, Sequence

from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.blocks import Block
from cierre.feeds.tables.cancellations import STATUS_FIELDS, drop_cancelled
from cierre.feeds.tables.competing_columns import refuse_rivals
from cierre.feeds.tables.formats.cells import ERROR, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import NUMBER_FIELDS, Table
from cierre.text import shown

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
        table.keep(sound, "for an error", "every row has an error")
    else:
        for block in table.blocks():
            sound(block)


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
        drop_cancelled(table)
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
